package roaring_test

import (
	"context"
	"crypto/rand"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
)

// peer is a database of the test's own with pg_roaringbitmap in it.
type peer struct{ conn *pgx.Conn }

func connectPeer(t *testing.T) peer {
	t.Helper()
	url := os.Getenv("PGBITMAP_PEER_URL")
	if url == "" {
		t.Skip("set PGBITMAP_PEER_URL to a server that has pg_roaringbitmap 1.2")
	}
	ctx := context.Background() // t.Context ends before the clean-up runs
	connect := func(config *pgx.ConnConfig) *pgx.Conn {
		conn, err := pgx.ConnectConfig(ctx, config)
		checkEqual(t, "connecting", err, nil)
		t.Cleanup(func() { _ = conn.Close(ctx) })
		return conn
	}
	exec := func(conn *pgx.Conn, sql string) {
		_, err := conn.Exec(ctx, sql)
		checkEqual(t, sql, err, nil)
	}
	config, err := pgx.ParseConfig(url)
	checkEqual(t, "PGBITMAP_PEER_URL", err, nil)
	admin := connect(config)
	config.Database = "roaring_" + strings.ToLower(rand.Text())
	exec(admin, "CREATE DATABASE "+config.Database)
	t.Cleanup(func() { exec(admin, "DROP DATABASE "+config.Database+" WITH (FORCE)") })
	p := peer{connect(config)}
	exec(p.conn, "CREATE EXTENSION roaringbitmap")
	return p
}

// check compares got with the extension's bytes. In the expression, @n is the
// bitmap whose bytes are argument n.
func (p peer) check(t *testing.T, got *roaring.Bitmap, expression string, args ...any) {
	t.Helper()
	sql := strings.NewReplacer("@1", "roaringbitmap($1::bytea)", "@2", "roaringbitmap($2::bytea)").Replace(expression)
	var want []byte
	checkEqual(t, expression, p.conn.QueryRow(t.Context(), "SELECT ("+sql+")::bytea", args...).Scan(&want), nil)
	checkBytes(t, expression, got, want)
}

func edited(s sample, edit func(b *roaring.Bitmap)) *roaring.Bitmap {
	b := s.bitmap.Clone()
	edit(b)
	return b
}

func TestPairwiseBytesDoNotDifferFromTheExtension(t *testing.T) {
	p := connectPeer(t)
	forSeeds(t, 250, func(t *testing.T, g generator) {
		a := g.sample(t)
		b := g.sample(t, a)
		for _, op := range pairwise {
			p.check(t, op.build(a.bitmap, b.bitmap), "rb_"+op.name+"(@1, @2)", a.stored, b.stored)
		}
	})
}

func TestAggregateBytesDoNotDifferFromTheExtension(t *testing.T) {
	p := connectPeer(t)
	forSeeds(t, 100, func(t *testing.T, g generator) {
		samples, bitmaps := g.samples(t, 1+g.IntN(oneOf(g, 3, 10)))
		var stored [][]byte
		for _, s := range samples {
			stored = append(stored, s.stored)
		}
		for i, op := range manyWay {
			p.check(t, op.build(bitmaps...), "SELECT rb_"+pairwise[i].name+"_agg(roaringbitmap(b)) FROM unnest($1::bytea[]) b", stored)
		}
	})
}

func TestEditedBytesDoNotDifferFromTheExtension(t *testing.T) {
	p := connectPeer(t)
	forSeeds(t, 150, func(t *testing.T, g generator) {
		s := g.sample(t)
		x, _ := s.bitmap.Select(g.Uint64N(s.bitmap.Cardinality() + 1))
		x = oneOf(g, x, x+1, g.member())
		p.check(t, edited(s, func(b *roaring.Bitmap) { b.Add(x) }), "rb_add(@1, $2::int)", s.stored, int32(x))
		p.check(t, edited(s, func(b *roaring.Bitmap) { b.Remove(x) }), "rb_remove(@1, $2::int)", s.stored, int32(x))
		p.check(t, edited(s, (*roaring.Bitmap).RunOptimize), "rb_runoptimize(@1)", s.stored)
		lo, hi := g.span()
		for _, op := range rangeEdits {
			p.check(t, edited(s, func(b *roaring.Bitmap) { op.edit(b, lo, hi) }), "rb_"+op.name+"(@1, $2, $3)", s.stored, lo, hi)
		}
		p.check(t, s.bitmap.Range(lo, hi), "rb_range(@1, $2, $3)", s.stored, lo, hi)
		// At distance 0 the extension returns its argument, runs and all.
		if distance := g.distance(); distance != 0 && distance > -1<<32 {
			p.check(t, s.bitmap.Shift(distance), "rb_shiftright(@1, $2)", s.stored, distance)
		}
	})
}

func TestDamagedBytesAreNotJudgedDifferentlyFromTheExtension(t *testing.T) {
	p := connectPeer(t)
	compare := func(t *testing.T, stored []byte) {
		t.Helper()
		_, _, ours := roaring.View(stored)
		_, theirs := p.conn.Exec(t.Context(), "SELECT roaringbitmap($1::bytea)", stored)
		if _, refused := errors.AsType[*pgconn.PgError](theirs); refused != (ours != nil) {
			t.Fatalf("%.40x: we say %v, the extension says %v", stored, ours, theirs)
		}
	}
	for _, bad := range badInputs {
		t.Run(bad.name, func(t *testing.T) { compare(t, bad.stored) })
	}
	forSeeds(t, 150, func(t *testing.T, g generator) {
		stored := slices.Clone(g.sample(t).stored)
		if at := 8 + g.IntN(oneOf(g, 60, len(stored))); at < len(stored) {
			stored[at] ^= 1 << g.IntN(8)
		}
		compare(t, stored)
	})
}

package catalog_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pgbitmap/pgbitmap/sqlfuncs"
	"github.com/pgbitmap/pgbitmap/structures/treemap"
	"github.com/pgbitmap/pgbitmap/types"
)

func TestSharedOperatorsDoNotMistakeTheType(t *testing.T) {
	t.Parallel()
	c := installed(t)
	c.run(`CREATE DOMAIN own AS roaringbitmap64;
		CREATE TABLE t AS SELECT b, b::treemap AS alias, b::own AS own, rb_build('{4,-1}') AS narrow, NULL::roaringbitmap AS absent, ba_set(ba_empty(8), 4) AS bits
		FROM rb64_build('{4,-1,5000000000}') AS b`)
	operands := []string{"b", "alias", "own", "coalesce(b, '{}')"}
	for _, left := range operands {
		for _, right := range append(operands, "'{5000000000,4,-1}'") {
			c.expect(fmt.Sprintf("SELECT %[1]s @> %[2]s, %[2]s && %[1]s, rb64_rank(%[1]s | %[2]s, -2), rb64_min(%[2]s - %[1]s) FROM t", left, right), "t|t|2|NULL")
		}
		for _, n := range []string{"(-1)::int2", "(-1)", "(-1)::int8"} {
			c.expect(fmt.Sprintf("SELECT %[1]s @> %[2]s, %[2]s <@ %[1]s, rb64_max(%[1]s - %[2]s), rb64_max(%[2]s | %[1]s), rb64_min(%[1]s >> %[2]s) FROM t", left, n),
				"t|t|5000000000|-1|3")
		}
		c.expect("SELECT 5000000000 <@ "+left+", 4294967295 <@ "+left+" FROM t", "t|f")
	}
	c.expect("SELECT 5 <@ '{1,5}', '{5000000000}' @> 5000000000, -1 <@ coalesce(narrow, '{}'), rb_max(coalesce(narrow, '{}') >> 1) FROM t", "t|t|t|5")
	c.expect("SELECT ba_width(coalesce(bits, '{}') | coalesce(bits, '{}')), ba_cardinality(coalesce(NULL, '{1-3}/8'::bitarray, '{}') # '{3}/8') FROM t", "8|2")

	// Two plain lists do not tell their type, so any type must be able to read the result.
	const lists = "(coalesce(absent, '{1}') | coalesce(absent, '{2}'))"
	c.expect("SELECT rb_max"+lists+", rb64_max"+lists+", ba_cardinality"+lists+" FROM t", "2|2|2")
}

func TestNoFallbackReadsOneTypeAsAnother(t *testing.T) {
	t.Parallel()
	c := installed(t)
	values := map[string]string{
		"roaringbitmap": "rb_build('{1}')", "roaringbitmap64": "rb64_build('{1}')", "bitarray": "ba_empty()", "imap": "imap_build('{1}', '{1}')",
	}
	refuses := func(sql, given, wanted string) {
		if _, err := c.outcome(sql); err == nil || !strings.Contains(err.Error(), given+" ") || !strings.Contains(err.Error(), wanted+" ") {
			t.Errorf("%s: %v", sql, err)
		}
	}
	for given, value := range values {
		for wanted, other := range values {
			if given != wanted {
				refuses("SELECT "+value+"::"+wanted, given, wanted)
				refuses("SELECT "+other+" = "+value, given, wanted)
			}
		}
	}
	refuses("SELECT rb_build('{1}') | rb64_build('{1}')", "roaringbitmap64", "roaringbitmap")
	// This bucket count spells the cookie of a 32-bit bitmap, and the rest of it that the bitmap is empty.
	refuses(`SELECT rb_cardinality('\x3a30000000000000'::bytea || string_agg(pgbitmap.write32(n) || rb_build('{}'), ''))
		FROM generate_series(1, 12346) AS n`, "roaringbitmap64", "roaringbitmap")
}

func TestHugeTreemapsAreRefusedAndLargeOnesAreNot(t *testing.T) {
	t.Parallel()
	c := installed(t)
	large := treemap.New()
	large.AddRange(0, 2*bucket+chunk)
	for _, call := range []struct {
		name string
		args []int64
		set  *treemap.Bitmap
	}{
		{"rb64_fill", []int64{0, 1 << 60}, treemap.New()},
		{"rb64_flip", []int64{0, 0}, treemap.New()},
		{"rb64_build_range", []int64{0, 1<<38 + 1, 1}, nil},
		{"rb64_build_range", []int64{0, 1 << 60, 1 << 37}, nil},
		{"rb64_build_range", []int64{0, 1 << 32, 2}, nil},
		{"rb64_to_array", nil, large},
		{"rb64_range", []int64{0, 0}, large},
		{"rb64_shiftright", []int64{1}, large},
	} {
		var args []types.Value
		if call.set != nil {
			args = append(args, types.TreemapValue{Bitmap: call.set})
		}
		for _, n := range call.args {
			args = append(args, types.Int8Value(n))
		}
		f, rows := sqlfuncs.Named(call.name)[0], [][]types.Value{args}
		if inGo := evaluate(f, rows); inGo != "ERROR 54000" {
			t.Errorf("%s%v gives %.40s in Go", call.name, call.args, inGo)
		}
		// The fallback takes seconds to read so many containers.
		if call.set != large {
			if inSQL := c.call(callSQL(f), f, rows); inSQL != "ERROR 54000" {
				t.Errorf("%s%v gives %.40s in SQL", call.name, call.args, inSQL)
			}
		}
	}
	c.expect("SELECT rb64_to_array(rb64_fill('{}', 0, 134217728))", "ERROR 54000")
	c.expect("SELECT rb64_to_array(rb64_clear('{1,5000000000,-1}', 2, -1)), rb64_contains_range('{1}', 1, 0)", "{1,-1}|f")

	// Canonical forms keep their runs once all buckets together are too large without them.
	spread := treemap.New()
	spread.AddRange(bucket-1100*chunk, bucket+1100*chunk+2)
	f, rows := sqlfuncs.Named("rb64_canonical")[0], [][]types.Value{{types.TreemapValue{Bitmap: spread}}}
	if got, want := c.call(callSQL(f), f, rows), evaluate(f, rows); got != want || len(want) > 100_000 {
		t.Errorf("got %d digits, want %d", len(got), len(want))
	}
}

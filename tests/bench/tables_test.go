package bench

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/pgbitmap/pgbitmap/internal/testdata"
	"github.com/pgbitmap/pgbitmap/structures/roaring"
)

// table is one of bitmaps, with the columns id and b.
type table struct {
	name string
	rows func(b *testing.B) [][]uint32
}

func realTable(name string) table {
	return table{name, func(b *testing.B) (rows [][]uint32) {
		set := testdata.Load(b, name)
		if !set.Real {
			b.Fatal("set PGBITMAP_TESTDATA to the folder of the real sets")
		}
		for _, row := range set.Rows {
			rows = append(rows, row.Members)
		}
		return rows
	}}
}

func drawnTable(name string, count, draws int, below uint32) table {
	return table{name, func(*testing.B) [][]uint32 {
		random, rows := rand.New(rand.NewPCG(1, 2)), make([][]uint32, count)
		for i := range rows {
			rows[i] = make([]uint32, draws)
			for j := range rows[i] {
				rows[i][j] = random.Uint32N(below)
			}
		}
		return rows
	}}
}

var tables = []table{
	realTable(testdata.Census1881), realTable(testdata.CensusIncome), realTable(testdata.Wikileaks),
	drawnTable("sparse", 100, 100_000, 1e7), drawnTable("dense", 50, 2_000_000, 1e7), drawnTable("tiny", 200_000, 10, 1e6),
}

// load makes the table t in both databases, and returns its bytes and members.
func (s *stand) load(b *testing.B, t table) (size, members int) {
	var data bytes.Buffer
	for id, row := range t.rows(b) {
		bitmap := roaring.Of(row...)
		size, members = size+bitmap.SerializedSize(), members+int(bitmap.Cardinality())
		fmt.Fprintf(&data, "%d\t\\\\x%x\n", id, bitmap.Bytes())
	}
	for _, c := range s.both(b) {
		c.must("DROP TABLE IF EXISTS t", "CREATE TABLE t (id int PRIMARY KEY, b roaringbitmap)")
		_, err := c.CopyFrom(context.Background(), bytes.NewReader(data.Bytes()), "COPY t FROM STDIN")
		check(b, err)
		c.must("VACUUM ANALYZE", "CHECKPOINT")
	}
	return size, members
}

// query is a read of the table t, and a query for the bytes that it needs.
type query struct{ name, sql, bytes string }

const unionSQL = "SELECT rb_or_cardinality_agg(b) FROM t"

func queriesOn(peer *client) []query {
	const everything = "SELECT id, b FROM t"
	largest := peer.column("SELECT id FROM t ORDER BY rb_cardinality(b) DESC, id LIMIT 3")
	row := func(i int) string { return "(SELECT b FROM t WHERE id = " + largest[i] + ")" }
	third := func(i int) string { return fmt.Sprintf("(SELECT rb_or_agg(b) FROM t WHERE id %% 3 = %d)", i) }
	segments := func(set func(int) string) string {
		return "SELECT rb_cardinality((" + set(0) + " & " + set(1) + ") - " + set(2) + ")"
	}
	facets := "SELECT id, rb_and_cardinality(b, " + row(0) + ") AS n FROM t"
	return []query{
		{"union", unionSQL, everything},
		{"facets", facets, everything},
		{"top 5", facets + " ORDER BY n DESC, id LIMIT 5", everything},
		{"rolling", "SELECT id, rb_or_cardinality_agg(b) OVER (ORDER BY id ROWS 6 PRECEDING) FROM t", everything},
		{"three rows", segments(row), "SELECT " + row(0) + ", " + row(1) + ", " + row(2)},
		{"three unions", segments(third), everything},
	}
}

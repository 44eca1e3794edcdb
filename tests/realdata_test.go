package tests

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/pgbitmap/pgbitmap/internal/testdata"
)

func TestRealSetsLoadByCopyAndCombineCorrectly(t *testing.T) {
	t.Parallel()
	for _, name := range testdata.Names() {
		t.Run(name, func(t *testing.T) {
			set := testdata.Load(t, name)
			db := newDatabase(t, "CREATE TABLE sets (id int PRIMARY KEY, b roaringbitmap)")
			checkLines(t, db.psql(t, "COPY sets FROM STDIN;\n"+string(set.CopyText())+"\\.\n", noFallback), "")
			checkLines(t, db.psql(t, `
				SELECT rb_or_cardinality_agg(b), rb_xor_cardinality_agg(b), rb_and_cardinality_agg(b), sum(rb_cardinality(b)) FROM sets;
				SELECT rb_or_agg(b) FROM sets;`, noFallback, arrayOutput), manyWayAnswers(set.Rows))
			checkLines(t, db.psql(t, `
				SELECT rb_and_cardinality(x.b, y.b), rb_or_cardinality(x.b, y.b), rb_xor_cardinality(x.b, y.b),
				       rb_andnot_cardinality(x.b, y.b), x.b && y.b, x.b @> y.b, x.b & y.b,
				       rb_max(x.b | y.b), rb_min(x.b # y.b), rb_min(x.b - y.b)
				FROM sets x JOIN sets y ON y.id = x.id + 1 ORDER BY x.id;`, noFallback, arrayOutput), pairwiseAnswers(set.Rows))
		})
	}
}

// manyWayAnswers counts how many rows hold each member, with no bitmap library.
func manyWayAnswers(rows []testdata.Row) string {
	counts, total := map[uint32]int{}, 0
	for _, row := range rows {
		total += len(row.Members)
		for _, member := range row.Members {
			counts[member]++
		}
	}
	var union []uint32
	odd, everywhere := 0, 0
	for member, count := range counts {
		union = append(union, member)
		odd += count % 2
		everywhere += count / len(rows)
	}
	slices.Sort(union)
	return fmt.Sprintf("%d|%d|%d|%d\n%s\n", len(union), odd, everywhere, total, arrayText(union))
}

func pairwiseAnswers(rows []testdata.Row) string {
	letter := map[bool]string{true: "t", false: "f"}
	var answers strings.Builder
	for i := range len(rows) - 1 {
		onlyX, both, onlyY := partition(rows[i].Members, rows[i+1].Members)
		differing := slices.Concat(onlyX, onlyY)
		fmt.Fprintf(&answers, "%d|%d|%d|%d|%s|%s|%s|%s|%s|%s\n", len(both), len(both)+len(differing), len(differing), len(onlyX),
			letter[len(both) > 0], letter[len(onlyY) == 0], arrayText(both),
			extreme(slices.Max, slices.Concat(both, differing)), extreme(slices.Min, differing), extreme(slices.Min, onlyX))
	}
	return answers.String()
}

// partition merges two ascending lists.
func partition(x, y []uint32) (onlyX, both, onlyY []uint32) {
	for len(x) > 0 && len(y) > 0 {
		switch {
		case x[0] < y[0]:
			onlyX, x = append(onlyX, x[0]), x[1:]
		case x[0] > y[0]:
			onlyY, y = append(onlyY, y[0]), y[1:]
		default:
			both, x, y = append(both, x[0]), x[1:], y[1:]
		}
	}
	return append(onlyX, x...), both, append(onlyY, y...)
}

func extreme(pick func([]uint32) uint32, members []uint32) string {
	if len(members) == 0 {
		return "NULL"
	}
	return strconv.Itoa(int(pick(members)))
}

func arrayText(members []uint32) string {
	text := []byte("{")
	for _, member := range members {
		text = append(strconv.AppendInt(text, int64(int32(member)), 10), ',')
	}
	return strings.TrimSuffix(string(text), ",") + "}"
}

func TestFormatVectorsComeBackByteForByte(t *testing.T) {
	db := newDatabase(t, "CREATE TABLE vectors (b roaringbitmap)")
	for _, vector := range testdata.Vectors32(t) {
		t.Run(vector.Name, func(t *testing.T) {
			hex, members := fmt.Sprintf(`\x%x`, vector.Bytes), arrayText(vector.Members)
			for _, load := range []string{
				"INSERT INTO vectors VALUES ('" + hex + "');",
				"INSERT INTO vectors VALUES ('" + hex + "'::bytea::roaringbitmap);",
				"COPY vectors FROM STDIN;\n\\" + hex + "\n\\.",
			} {
				checkLines(t, db.psql(t, "TRUNCATE vectors;\n"+load+`
					SELECT b, b::bytea, rb_cardinality(b) FROM vectors;
					SET roaringbitmap.output_format = 'array';
					SELECT b FROM vectors;`, noFallback), fmt.Sprintf("%s|%s|%d\n%s\n", hex, hex, len(vector.Members), members))
			}
			rebuilt := "$1::roaringbitmap"
			if vector.HasRuns {
				rebuilt = "rb_runoptimize($1)"
			}
			check(t, "rebuilt from its members", db.connect(t, noFallback).extended("SELECT "+rebuilt, members), hex)
		})
	}
}

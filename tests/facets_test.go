package tests

import (
	"fmt"
	"testing"
)

// An argument that repeats is prepared, and must be dropped when it changes, whether values are small or large.
func TestARepeatedArgumentDoesNotOutliveItsRows(t *testing.T) {
	c := newDatabase(t, `CREATE TABLE m AS
			SELECT id, array(SELECT DISTINCT n * (id / 6 + 1) * 97 FROM generate_series(0, CASE WHEN id < 24 THEN id / 6 ELSE 400 END) n) AS a
			FROM generate_series(0, 35) id;
		CREATE TABLE t (id int PRIMARY KEY, b roaringbitmap);
		INSERT INTO t SELECT id, rb_build(a) FROM m`).connect(t)
	const common = "(SELECT count(*) FROM (SELECT unnest(%[1]s) INTERSECT SELECT unnest(%[2]s)) i)"
	for _, pair := range [][4]string{
		{"x.b", "y.b", "x.a", "y.a"},
		{"y.b", "x.b", "y.a", "x.a"},
		{"x.b", "roaringbitmap('{0,97,194}')", "x.a", "'{0,97,194}'::int[]"},
		{"(SELECT b FROM t WHERE id = 30)", "x.b", "(SELECT a FROM m WHERE id = 30)", "x.a"},
	} {
		const rows = " FROM %[3]s x, %[3]s y WHERE y.id %% 3 = 0 ORDER BY x.id, y.id"
		got := c.simple(fmt.Sprintf("SELECT rb_andnot_cardinality(%[1]s, %[2]s), %[1]s @> %[2]s"+rows, pair[0], pair[1], "t"))
		want := c.simple(fmt.Sprintf("SELECT cardinality(%[1]s) - "+common+", %[1]s @> %[2]s"+rows, pair[2], pair[3], "m"))
		if want.err != nil {
			t.Fatal(want.err)
		}
		check(t, pair[0]+" against "+pair[1], got, want.String())
	}
}

package tests

import (
	"strings"
	"testing"
)

// parallelPlans makes a table that workers read. From version 16 on, each then builds a part of a string_agg.
const parallelPlans = "CREATE TABLE many AS SELECT n, rb_build(ARRAY[n]) AS b FROM generate_series(1, 20000) n; ANALYZE many; " +
	"SET LOCAL parallel_setup_cost = 0; SET LOCAL parallel_tuple_cost = 0; SET LOCAL min_parallel_table_scan_size = 0; "

// Syntax that the parser lacks goes to the server as written, so it needs the fallback.
func TestFeaturesOfNewerServersGiveRightAnswers(t *testing.T) {
	beyondExtension(t)
	db := newDatabase(t, largeTable, insertLarge(1, 1), "INSERT INTO t VALUES (2, '{2,1}')")
	for _, feature := range []struct {
		since         int
		needsFallback bool
		sql, want     string
	}{
		{15, false, "MERGE INTO t USING (VALUES (2)) v (id) ON t.id = v.id WHEN MATCHED THEN UPDATE SET b = b | 3; SELECT b FROM t WHERE id = 2", "{1,2,3}"},
		{16, false, "SELECT rb_cardinality(b | 1_000) FROM (TABLE t) ORDER BY 1", "3\n2001"},
		{16, false, "SELECT any_value(b) | 0x10 FROM t WHERE id = 2", "{1,2,16}"},
		{16, false, parallelPlans + "SELECT n % 2, rb_cardinality(rb_build_agg(n)), rb_or_cardinality_agg(b) FROM many GROUP BY 1 ORDER BY 1", "0|10000|10000\n1|10000|10000"},
		{17, true, "MERGE INTO t USING (VALUES (2)) v (id) ON t.id = v.id WHEN MATCHED THEN UPDATE SET b = b | 3 RETURNING merge_action(), b", "UPDATE|{1,2,3}"},
		{17, false, "SELECT b | j.n FROM t, JSON_TABLE('[7]', '$[*]' COLUMNS (n int PATH '$')) j WHERE id = 2", "{1,2,7}"},
		{18, true, "UPDATE t SET b = b | 3 WHERE id = 2 RETURNING old.b, new.b, new.b - old.b", "{1,2}|{1,2,3}|{3}"},
		{18, true, "UPDATE t SET b = b - 1 WHERE id = 1 RETURNING rb_min(old.b), rb_min(new.b), rb_min(b)", "1|3|3"},
		{18, true, "UPDATE t SET b = '{4}' WHERE id = 2 RETURNING old.*, new.*", "2|{1,2}|2|{4}"},
		{18, true, "INSERT INTO t VALUES (2, '{5}'), (3, '{6}') ON CONFLICT (id) DO UPDATE SET b = t.b | excluded.b RETURNING old.b, new.b", "{1,2}|{1,2,5}\nNULL|{6}"},
		{18, true, "DELETE FROM t WHERE id = 2 RETURNING rb_cardinality(old.b), rb_cardinality(new.b)", "2|NULL"},
		{18, true, "UPDATE t SET b = b | 3 WHERE id = 2 RETURNING WITH (OLD AS o, NEW AS n) rb_cardinality(o.b), rb_to_array(n.b)", "2|{1,2,3}"},
		{18, false, "ALTER TABLE t ADD n int GENERATED ALWAYS AS (id * 2); UPDATE t SET b = b | n; SELECT n, rb_cardinality(b) FROM t ORDER BY 1", "2|2001\n4|3"},
		{18, true, "CREATE TABLE v (id int, n int GENERATED ALWAYS AS (id * 2) VIRTUAL, b roaringbitmap DEFAULT '{2,1}'); INSERT INTO v VALUES (3) RETURNING b | n", "{1,2,6}"},
	} {
		if server.Major() < feature.since {
			continue
		}
		settings := []string{arrayOutput, noFallback}
		if feature.needsFallback {
			settings = settings[:1]
		}
		c := db.connect(t, settings...)
		statements := strings.Split(feature.sql, "; ")
		for _, send := range []func(string) result{c.simple, func(sql string) result { return c.extended(sql) }} {
			c.must("BEGIN")
			c.must(statements[:len(statements)-1]...)
			check(t, feature.sql, send(statements[len(statements)-1]), feature.want)
			c.must("ROLLBACK")
		}
		c.close()
	}
}

package tests

import "testing"

// usesNoSequentialScan checks a query's result, and that it reads the table t only through indexes.
func usesNoSequentialScan(c *client, sql, want string) {
	c.t.Helper()
	const scans = "SELECT seq_scan FROM pg_stat_xact_user_tables WHERE relname = 't'"
	c.must("BEGIN")
	defer c.must("COMMIT")
	before := c.simple(scans).String()
	c.expectEverywhere(sql, want)
	check(c.t, "sequential scans after "+sql, c.simple(scans), before)
}

func TestFilterByABitmapUsesTheColumnsIndex(t *testing.T) {
	beyondExtension(t)
	c := newDatabase(t, `CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t SELECT generate_series(1, 50000);
		CREATE TABLE segment (b roaringbitmap); INSERT INTO segment VALUES ('{3,40000,70000}'); ANALYZE`).connect(t, noFallback)
	usesNoSequentialScan(c, "SELECT sum(id) FROM t WHERE id <@ (SELECT b FROM segment)", "40003")
	usesNoSequentialScan(c, "SELECT sum(id) FROM t WHERE rb_contains('{3,4}', id)", "7")
	usesNoSequentialScan(c, "SELECT sum(id) FROM t WHERE id <@ '{3,4}'", "7")
	check(t, "a parameter", c.prepared("SELECT sum(id) FROM t WHERE id <@ $1 AND $2 @> id::bigint", "{3,4}", "{4,5}"), "4")
}

func TestGinIndexServesOverlapAndContainment(t *testing.T) {
	beyondExtension(t)
	c := newDatabase(t, `CREATE TABLE t AS SELECT id, rb_build(ARRAY[id, id + 1, -id]) AS b FROM generate_series(1, 3000) id;
		INSERT INTO t VALUES (0, '{}'), (-1, NULL)`, "CREATE INDEX ON t USING gin (b)", "ANALYZE").connect(t, "enable_seqscan=off")
	usesNoSequentialScan(c, "SELECT id FROM t WHERE b && '{10,-20}' ORDER BY id", "9\n10\n20")
	usesNoSequentialScan(c, "SELECT id FROM t WHERE b @> '{10,11}'", "10")
	usesNoSequentialScan(c, "SELECT id FROM t WHERE b @> -7", "7")
	c.expectEverywhere("SELECT count(*) FILTER (WHERE id = 0), count(*) FROM t WHERE b @> '{}'", "1|3001")
}

func TestEqualSetsWithDifferentBytesFormOneGroup(t *testing.T) {
	beyondExtension(t)
	const table = `CREATE TABLE t (b roaringbitmap);
		INSERT INTO t VALUES ('{2,3,4,5,6}'), (rb_runoptimize('{2,3,4,5,6}')), ('{1}'), (NULL)`
	c := newDatabase(t, table).connect(t, noFallback, arrayOutput)
	c.expectEverywhere("SELECT count(DISTINCT b::bytea), count(DISTINCT b) FROM t", "3|2")
	c.expectEverywhere("SELECT count(*) FROM (SELECT DISTINCT b FROM t) s", "3")
	c.expectEverywhere("SELECT b, count(*) FROM t GROUP BY b HAVING count(*) > 1", "{2,3,4,5,6}|2")
	c.expectEverywhere("SELECT count(*) FROM (SELECT b FROM t UNION SELECT b FROM t) s", "3")
}

func TestFallbackSettingIsEnforced(t *testing.T) {
	beyondExtension(t)
	db := newDatabase(t, threeRowTable)
	const sql = "SELECT rb_cardinality(b) FROM t WHERE id = 1"
	db.direct().connect(t).expect(sql, "2")
	if r := db.connect(t, plannerOff, noFallback).simple(sql); r.err == nil {
		t.Errorf("the fallback ran although it was forbidden, and gave %s", r)
	}
	c := db.connect(t, plannerOff, "pgbitmap.sql_fallback=notice")
	if c.expect(sql, "2"); len(c.notices) == 0 {
		t.Error("the fallback ran without a notice")
	}
}

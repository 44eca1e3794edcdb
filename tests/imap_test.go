package tests

import (
	"encoding/hex"
	"fmt"
	"regexp"
	"strings"
	"testing"
)

const (
	imapTables = `CREATE TABLE t (id int PRIMARY KEY, m imap DEFAULT '{0=>0}');
		INSERT INTO t VALUES (1, '{1=>10,2=>20,3=>30}'), (2, '{2=>5,-1=>-7}'), (3, '{}'), (4, NULL);
		CREATE VIEW sized AS SELECT id, imap_size(m) AS size, imap_top(m, 1) AS best FROM t`
	imapRows = "1|{1=>10,2=>20,3=>30}\n2|{2=>5,-1=>-7}\n3|{}\n4|NULL"
	// storedImap is {1=>10,2=>20}.
	storedImap = "5047494d0101010000000201020a14"
)

func TestImapIsReadInEveryPosition(t *testing.T) {
	beyondExtension(t)
	eachPlannerMode(t, imapTables, func(_ *testing.T, c *client) {
		for _, read := range [][2]string{
			{"SELECT * FROM t ORDER BY id", imapRows},
			{"SELECT m -> 2, m -> -1::bigint, m -> 3::smallint, imap_contains(m, id) FROM t ORDER BY id", "20|NULL|30|t\n5|-7|NULL|t\nNULL|NULL|NULL|f\nNULL|NULL|NULL|NULL"},
			{"SELECT '{1=>1}' || m || '{2=>0}', m::text, m::bytea::imap = m FROM t WHERE id = 2", "{1=>1,2=>0,-1=>-7}|{2=>5,-1=>-7}|t"},
			{"SELECT coalesce(m, '{9=>9}') || '{1=>1}', coalesce(m, '{9=>9}') -> 9 FROM t WHERE id = 4", "{1=>1,9=>9}|9"},
			{"SELECT coalesce(m, '{9=>9}') || coalesce(m, '{1=>1}') FROM t WHERE id = 4", "{1=>1,9=>9}"},
			{"SELECT ('{1=>' || id || '}')::imap, ARRAY[m, NULL] FROM t WHERE id = 2", `{1=>2}|{"{2=>5,-1=>-7}",NULL}`},
			{"SELECT id FROM t WHERE m -> 2 > 6 OR imap_size(m) = 0 ORDER BY id", "1\n3"},
			{"SELECT id FROM t WHERE m = '{-1=>-7, 2=>5}' AND m <> '{}' AND m IN ('{}', imap_put(m, 2, 5))", "2"},
			{"SELECT id FROM t ORDER BY imap_sum(m) DESC NULLS LAST LIMIT imap_size('{1=>1,2=>2}')", "1\n3"},
			{"SELECT a.id, b.id FROM t a JOIN t b ON imap_contains(a.m, b.id) ORDER BY 1, 2", "1|1\n1|2\n1|3\n2|2"},
			{"SELECT imap_sum(m) / 8, imap_min_key(m), imap_max_key(m) FROM t WHERE id = 2", "-0.25000000000000000000|2|-1"},
			{"SELECT imap_sum_agg(m), imap_sum(imap_sum_agg(m)), imap_sum_agg(m) FILTER (WHERE id > 3) FROM t", "{1=>10,2=>25,3=>30,-1=>-7}|58|NULL"},
			{"SELECT id % 2, imap_sum_agg(m) FROM t GROUP BY ROLLUP (1) HAVING imap_sum_agg(m) -> 2 < 21 ORDER BY 1", "0|{2=>5,-1=>-7}\n1|{1=>10,2=>20,3=>30}"},
			{"SELECT imap_sum_agg(m) OVER (ORDER BY id ROWS 1 PRECEDING) -> 2 FROM t ORDER BY id", "20\n25\n5\nNULL"},
			{"SELECT imap_build_agg(id % 2, id ORDER BY id), imap_build_agg(id % 2, id ORDER BY id DESC) FROM t", "{0=>4,1=>3}|{0=>2,1=>1}"},
			{"SELECT imap_build_agg(DISTINCT id % 2, -id) FROM t", "{0=>-2,1=>-1}"},
			{"SELECT imap_build_agg(id, m -> 2), imap_build_agg(id, NULL) IS NULL FROM t", "{1=>20,2=>5}|t"},
			{"SELECT imap_build_agg(0, id) OVER (ORDER BY id DESC) FROM t ORDER BY id", "{0=>1}\n{0=>2}\n{0=>3}\n{0=>4}"},
			{"SELECT imap_build(array_agg(id), array_agg(-id)) FROM t", "{1=>-1,2=>-2,3=>-3,4=>-4}"},
			{"SELECT imap_sum_agg(DISTINCT imap_range(m, 2, 3) || '{2=>1}'), count(DISTINCT imap_range(m, 1, 2)) FROM t", "{2=>1}|2"},
			{"SELECT imap_range(m, 1, 2), count(*) FROM t GROUP BY 1 ORDER BY 2 DESC LIMIT 1", "{}|2"},
			{"SELECT m FROM t INTERSECT SELECT imap_remove('{7=>7}', 7)", "{}"},
			{"SELECT id, key, value FROM t, imap_each(m) WHERE value < 15 ORDER BY 1, 2", "1|1|10\n2|-1|-7\n2|2|5"},
			{"SELECT * FROM imap_each('{-1=>1,5=>2}') WITH ORDINALITY", "5|2|1\n-1|1|2"},
			{"SELECT id, e.k FROM t LEFT JOIN imap_each(m) e(k, v) ON v = 5 ORDER BY 1", "1|NULL\n2|2\n3|NULL\n4|NULL"},
			{"SELECT imap_each(m) FROM t WHERE id = 2", "(2,5)\n(-1,-7)"},
			{"SELECT (imap_each(m)).* FROM t WHERE id = 2", "2|5\n-1|-7"},
			{"SELECT * FROM sized WHERE size > 1 ORDER BY id", "1|3|{3=>30}\n2|2|{2=>5}"},
			{"WITH total AS (SELECT imap_sum_agg(m) AS m FROM t) SELECT (SELECT m FROM total) -> id FROM t ORDER BY id", "10\n25\n30\nNULL"},
			{"SELECT imap_keys(m), imap_keys_between(m, -7, 4), rb64_cardinality(imap_keys(m)) FROM t WHERE id = 2", "{2,-1}|{-1}|2"},
			{"SELECT imap_sum(imap_filter(m, '{2,3}')) FROM t ORDER BY id", "50\n5\n0\nNULL"},
			{"SELECT imap_filter(m, rb64_fill('{}', 2, 100000000)) FROM t WHERE id = 1", "{2=>20,3=>30}"},
		} {
			c.expectEverywhere(read[0], read[1])
		}
		check(c.t, "parameters", c.prepared("SELECT imap_put(m || $1, $2, $3) FROM t WHERE id = 3", "{1=>2}", "-5", "6"), "{1=>2,-5=>6}")
		c.expect("SET roaringbitmap.output_format = bytea; SELECT m, m::text FROM t WHERE id = 3", "{}|{}")
	})
}

func TestImapIsWrittenInEveryPosition(t *testing.T) {
	beyondExtension(t)
	eachPlannerMode(t, imapTables, func(t *testing.T, c *client) {
		for _, write := range [][2]string{
			{"INSERT INTO t VALUES (5, DEFAULT), (6, imap_build('{1}', '{2}')) RETURNING m", "{0=>0}\n{1=>2}"},
			{"UPDATE t SET m = imap_put(m, 2, (m -> 2) + 1) WHERE imap_contains(m, -1) RETURNING m", "{2=>6,-1=>-7}"},
			{"INSERT INTO t SELECT 7, imap_build_agg(id, imap_size(m)) FROM t WHERE id < 4 RETURNING m", "{1=>3,2=>2,3=>0}"},
			{"INSERT INTO t VALUES (6, '{1=>5,4=>4}') ON CONFLICT (id) DO UPDATE SET m = imap_add(t.m, excluded.m) RETURNING m", "{1=>7,4=>4}"},
			{"DELETE FROM t WHERE imap_sum(m) > 10 AND id < 6 RETURNING imap_top(m, 2)", "{2=>20,3=>30}"},
			{"CREATE TABLE u AS SELECT imap_sum_agg(m) AS m FROM t; SELECT m, pg_typeof(m) FROM u", "{0=>0,1=>10,2=>8,3=>0,4=>4,-1=>-7}|imap"},
		} {
			c.expect(write[0], write[1])
		}
		check(t, "COPY in", c.copyIn("COPY t FROM STDIN", "8\t{2=>20, 1=>10}\n"), "")
		if data, r := c.copyOut("COPY (SELECT m FROM t WHERE id = 8) TO STDOUT"); data != "{1=>10,2=>20}\n" {
			t.Errorf("COPY out gave %q (%v)", data, r.err)
		}
		stored, _ := hex.DecodeString(storedImap)
		read := c.PgConn().ExecParams(c.ctx, "SELECT m || $1 FROM t WHERE id = 8", [][]byte{stored}, nil, []int16{1}, []int16{1}).Read()
		if read.Err != nil || len(read.Rows) != 1 || string(read.Rows[0][0]) != string(stored) {
			t.Errorf("the binary form came back as %x (%v)", read.Rows, read.Err)
		}
	})
}

func TestImapWorksInsideTheServer(t *testing.T) {
	beyondExtension(t)
	db := newDatabase(t, `CREATE TABLE t (m imap CHECK (imap_size(m) < 3), total numeric GENERATED ALWAYS AS (imap_sum(m)) STORED);
		CREATE INDEX ON t ((m -> 1))`)
	direct, c := db.direct().connect(t), db.connect(t)
	direct.must("INSERT INTO t VALUES ('{2=>20, 1=>10}')")
	c.must("INSERT INTO t VALUES ('{1=>10,2=>20}')")
	c.expect("INSERT INTO t VALUES ('{1=>1,2=>2,3=>3}')", refused("23514"))
	c.expectEverywhere("SELECT m, total, count(*) FROM t WHERE m -> 1 = 10 GROUP BY 1, 2", "{1=>10,2=>20}|30|2")
	direct.expect("SELECT DISTINCT m || '{}' FROM t", `\x`+storedImap)
}

func TestConcurrentImapUpsertsLoseNothing(t *testing.T) {
	beyondExtension(t)
	db := newDatabase(t, "CREATE TABLE t (id int PRIMARY KEY, counts imap, seen imap)")
	race(t, db, "read committed", func(round, unique int) string {
		return fmt.Sprintf(`INSERT INTO t VALUES (%d, '{0=>1,%d=>1}', '{%d=>1}')
			ON CONFLICT (id) DO UPDATE SET counts = imap_add(t.counts, excluded.counts), seen = t.seen || excluded.seen`, round/2, 1+unique%2, unique)
	})
	const calls = clientCount * roundCount
	db.connect(t).expect("SELECT imap_sum_agg(counts), imap_size(imap_sum_agg(seen)) FROM t", fmt.Sprintf("{0=>%d,1=>%d,2=>%[2]d}|%[1]d", calls, calls/2))
}

func TestImapTotalsDoNotWrapAround(t *testing.T) {
	beyondExtension(t)
	const table = `CREATE TABLE t (id int, m imap);
		INSERT INTO t VALUES (1, '{1=>9223372036854775807,2=>9223372036854775807}'), (2, '{1=>1}'), (3, '{1=>-2}')`
	eachPlannerMode(t, table, func(_ *testing.T, c *client) {
		c.expectEverywhere("SELECT imap_sum(m) FROM t WHERE id = 1", "18446744073709551614")
		c.expectEverywhere("SELECT imap_sum_agg(m) FROM t WHERE id < 3", refused("22003"))
		c.expectEverywhere("SELECT imap_add('{1=>-9223372036854775808}', '{1=>-1}')", refused("22003"))
		c.expectEverywhere("UPDATE t SET m = imap_add(m, m)", refused("22003"))
		c.expectEverywhere("SELECT imap_sum_agg(m ORDER BY id) -> 1 FROM t", "9223372036854775806")
	})
}

func TestBadImapsAreRefusedAndStoreNothing(t *testing.T) {
	beyondExtension(t)
	bad := map[string]string{
		"{1=>2": "22P02", "{1,2}": "22P02", "{1=>9223372036854775808}": "22003",
		`\x` + storedImap + "00": "22P03", `\x` + strings.Replace(storedImap, "01020a", "02010a", 1): "22P03",
	}
	for size := 0; size < len(storedImap); size += 2 {
		bad[`\x`+storedImap[:size]] = "22P03"
	}
	eachPlannerMode(t, imapTables, func(t *testing.T, c *client) {
		for text, code := range bad {
			c.expect("SELECT imap_get('"+text+"', 1)", refused(code))
			c.expect("UPDATE t SET m = '"+text+"'::bytea", refused(code))
			check(t, text, c.extended("INSERT INTO t VALUES (9, $1)", text), refused(code))
			check(t, text, c.copyIn("COPY t FROM STDIN (FORMAT csv)", "8,{}\n9,\""+text+"\"\n"), refused(code))
		}
		c.expect("SELECT imap_build('{1,2}', '{1}')", refused("22023"))
		c.expect("SELECT imap_build('{1}', '{NULL}')", refused("22004"))
		c.expect("SELECT imap_top('{}', -1)", refused("22023"))
		c.expect("SELECT * FROM t ORDER BY id", imapRows)
	})
}

func TestAnotherTypeForAnImapIsAnErrorThatNamesBoth(t *testing.T) {
	beyondExtension(t)
	names := func(err error, name string) bool {
		return regexp.MustCompile(`\b` + name + `\b`).MatchString(fmt.Sprint(err))
	}
	eachPlannerMode(t, imapTables, func(t *testing.T, c *client) {
		for sql, other := range map[string]string{
			"SELECT imap_size(rb_build('{1}'))":        "roaringbitmap",
			"SELECT m || rb_build('{1}') FROM t":       "roaringbitmap",
			"SELECT rb_cardinality(m) FROM t":          "roaringbitmap",
			"SELECT imap_filter(m, m) FROM t":          "roaringbitmap64",
			"SELECT imap_sum_agg(imap_keys(m)) FROM t": "roaringbitmap64",
			"UPDATE t SET m = imap_keys(m)":            "roaringbitmap64",
		} {
			if err := c.simple(sql).err; !names(err, "imap") || !names(err, other) {
				t.Errorf("%s: %v", sql, err)
			}
		}
		c.expect("SELECT * FROM t ORDER BY id", imapRows)
	})
}

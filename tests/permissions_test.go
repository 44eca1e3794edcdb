package tests

import "testing"

// The second row is large enough to be worth caching, and only it holds the member 666.
const guardedTable = `CREATE TABLE t (id int PRIMARY KEY, b roaringbitmap, secret roaringbitmap);
	INSERT INTO t VALUES (1, '{1,2}', '{5}');
	INSERT INTO t SELECT 2, rb_build_agg(n * 2) | 666, rb_build_agg(n * 3) FROM generate_series(100, 50099) n`

const insufficientPrivilege = "42501"

// eachGuard runs a test as a role that has only what grants give to PUBLIC, with the planner on and off.
func eachGuard(t *testing.T, grants string, test func(owner, stranger *client)) {
	template := newDatabase(t, guardedTable, grants)
	for _, setting := range []string{"pgbitmap.planner=on", plannerOff} {
		t.Run(setting, func(t *testing.T) {
			db := template.clone(t)
			owner := db.connect(t, setting, arrayOutput)
			owner.expectEverywhere("SELECT rb_or_cardinality_agg(b), rb_or_cardinality_agg(secret) FROM t", "50002|50001")
			test(owner, db.stranger(t, setting, arrayOutput))
		})
	}
}

func TestRowLevelSecurityHolds(t *testing.T) {
	const policies = `GRANT ALL ON t TO PUBLIC; ALTER TABLE t ENABLE ROW LEVEL SECURITY;
		CREATE POLICY harmless ON t USING (NOT b @> 666)`
	eachGuard(t, policies, func(owner, c *client) {
		c.expectEverywhere("SELECT rb_or_cardinality_agg(b), rb_or_cardinality_agg(secret) FROM t", "2|1")
		c.expectEverywhere("SELECT id FROM t WHERE b @> 200", "")
		c.expectEverywhere("SELECT id FROM t WHERE 1 / (rb_cardinality(b) - 50000) = 0", "1")
		c.expectEverywhere("UPDATE t SET b = b | 3 RETURNING id, b", "1|{1,2,3}")
		c.expectEverywhere("DELETE FROM t WHERE b @> 200 RETURNING id", "")
		for _, sql := range []string{
			"UPDATE t SET b = b | 666",
			"INSERT INTO t VALUES (3, '{666}')",
			"INSERT INTO t VALUES (2, '{7}') ON CONFLICT (id) DO UPDATE SET b = t.b & excluded.b RETURNING b",
		} {
			c.expectEverywhere(sql, refused(insufficientPrivilege))
		}
		if data, r := c.copyOut("COPY t TO STDOUT"); data != "1\t{1,2,3}\t{5}\n" {
			c.t.Errorf("COPY gave %.100q, %v", data, r.err)
		}
		owner.expect("SELECT rb_cardinality(b) FROM t ORDER BY id", "3\n50000")
	})
}

func TestColumnGrantsHoldAndSuffice(t *testing.T) {
	eachGuard(t, "GRANT SELECT (id, b) ON t TO PUBLIC", func(owner, c *client) {
		const allowed = "SELECT rb_or_cardinality_agg(b) FROM t WHERE b @> 2 OR b @> 666"
		c.expectEverywhere(allowed, "50002")
		for _, sql := range []string{
			"SELECT rb_or_cardinality_agg(secret) FROM t", "SELECT id FROM t WHERE secret @> 5", "SELECT * FROM t WHERE b @> 1",
			"SELECT CASE WHEN b @> 99 THEN rb_min(secret) END FROM t", "UPDATE t SET b = b | 3 WHERE b @> 99",
		} {
			c.expectEverywhere(sql, refused(insufficientPrivilege))
		}
		owner.must("GRANT DELETE ON t TO PUBLIC")
		c.expectEverywhere("DELETE FROM t WHERE b @> 99", "")
		owner.must("GRANT UPDATE (b), INSERT (id, b) ON t TO PUBLIC")
		c.expectEverywhere("UPDATE t SET b = b | 3 WHERE b @> 1 RETURNING b", "{1,2,3}")
		c.expectEverywhere("INSERT INTO t (id, b) VALUES (1, '{4}') ON CONFLICT (id) DO UPDATE SET b = t.b | excluded.b RETURNING b", "{1,2,3,4}")
		c.expectEverywhere("UPDATE t SET b = b | secret", refused(insufficientPrivilege))
		owner.must("REVOKE ALL ON t FROM PUBLIC")
		c.expectEverywhere(allowed, refused(insufficientPrivilege))
	})
}

func TestViewPermissionsHold(t *testing.T) {
	const views = `CREATE VIEW sizes AS SELECT id, rb_cardinality(secret) AS n FROM t;
		CREATE VIEW barrier WITH (security_barrier) AS SELECT id, b | 9 AS b FROM t WHERE NOT b @> 666;
		CREATE VIEW checked AS SELECT id, b FROM t WHERE NOT b @> 666 WITH CHECK OPTION;
		CREATE VIEW hidden AS SELECT rb_cardinality(b) FROM open;
		GRANT SELECT ON sizes, barrier, open TO PUBLIC; GRANT ALL ON checked TO PUBLIC`
	eachGuard(t, "CREATE TABLE open AS SELECT b FROM t;"+views, func(owner, c *client) {
		const sizes = "SELECT sum(n) FROM sizes"
		owner.expectEverywhere(sizes, "50001")
		c.expectEverywhere(sizes, "50001")
		c.expectEverywhere("SELECT b FROM barrier WHERE 1 / (rb_cardinality(b) - 50001) = 0", "{1,2,9}")
		c.expectEverywhere("UPDATE checked SET b = b | 3 RETURNING b", "{1,2,3}")
		c.expectEverywhere("UPDATE checked SET b = b | 666", refused("44000"))
		owner.must("TABLE hidden")
		c.expectEverywhere("TABLE hidden", refused(insufficientPrivilege))
		c.expectEverywhere("SELECT rb_cardinality(secret) FROM t", refused(insufficientPrivilege))
		owner.must("REVOKE SELECT ON sizes FROM PUBLIC", "GRANT SELECT ON t TO PUBLIC")
		c.expectEverywhere(sizes, refused(insufficientPrivilege))
	})
}

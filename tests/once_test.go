package tests

import "testing"

const countingSchema = `CREATE SEQUENCE calls MINVALUE 0;
	CREATE FUNCTION tick(n int) RETURNS int VOLATILE LANGUAGE plpgsql AS 'BEGIN PERFORM nextval(''calls''); RETURN n; END';
	CREATE TABLE t (id int PRIMARY KEY, b roaringbitmap, stamp int DEFAULT tick(0));
	INSERT INTO t VALUES (1, '{1,2}'), (2, '{2,3}'), (3, '{4}')`

// eachProtocol runs a statement in each way that a client can send it, and calls verify before it rolls back.
func eachProtocol(c *client, sql string, verify func()) {
	for _, send := range []func(string, ...string) result{
		func(sql string, _ ...string) result { return c.simple(sql) }, c.extended, c.prepared,
	} {
		c.must("BEGIN")
		if err := send(sql).err; err != nil {
			c.t.Errorf("%s: %v", sql, err)
		} else {
			verify()
		}
		c.must("ROLLBACK")
	}
}

func TestVolatileFunctionsRunAsOftenAsInPostgreSQL(t *testing.T) {
	c := newDatabase(t, countingSchema).connect(t)
	for _, test := range [][2]string{
		{"3", "SELECT b | tick(id) FROM t"},
		{"6", "SELECT b | tick(id), b | tick(id) FROM t"},
		{"3", "SELECT id FROM t WHERE b @> tick(2)"},
		{"2", "SELECT tick(id) FROM t WHERE b @> 2"},
		{"6", "SELECT tick(rb_min(b)), tick(n => 1 + rb_max(b)) FROM t"},
		{"6", "SELECT tick(rb_min(b) + tick(1)) FROM t"},
		{"2", "SELECT id FROM t WHERE CASE WHEN b @> 2 THEN tick(id) > 0 END"},
		{"1", "SELECT CASE WHEN rb_cardinality(b) = 1 THEN b | tick(id) END FROM t"},
		{"0", "SELECT coalesce(b, rb_build(ARRAY[tick(id)])) FROM t"},
		{"1", "SELECT tick(id) FROM t ORDER BY rb_cardinality(b) LIMIT 1"},
		{"3", "SELECT rb_cardinality(b | tick(id)) AS n FROM t ORDER BY n"},
		{"3", "SELECT rb_build_agg(tick(id)) FROM t HAVING rb_or_cardinality_agg(b) > 0"},
		{"3", "SELECT rb_min(x), rb_max(x) + 1 FROM (SELECT b | tick(id) AS x FROM t) s WHERE x @> 2"},
		{"3", "WITH w AS (SELECT b | tick(id) AS x FROM t) SELECT 1 FROM w, w v WHERE w.x && v.x"},
		{"1", "SELECT id FROM t WHERE b && (SELECT rb_build(ARRAY[tick(2)]))"},
		{"5", "SELECT tick(m) FROM t, rb_iterate(b) m"},
		{"3", "INSERT INTO t VALUES (4, rb_build(ARRAY[tick(1)])), (5, '{}')"},
		{"2", "INSERT INTO t SELECT id + 10, b | 9 FROM t WHERE b @> 2"},
		{"4", "UPDATE t SET b = b | tick(9), stamp = DEFAULT WHERE b @> 2"},
		{"3", "DELETE FROM t WHERE b @> tick(2) RETURNING rb_cardinality(b)"},
		{"5", "INSERT INTO t VALUES (tick(1), '{7}'), (tick(4), '{8}') ON CONFLICT (id) DO UPDATE SET b = t.b | excluded.b | tick(9)"},
	} {
		want, sql := test[0], test[1]
		c.must("SELECT setval('calls', 0)")
		eachProtocol(c, sql, func() {
			check(t, "calls made by "+sql, c.simple("SELECT last_value FROM calls"), want)
			c.must("SELECT setval('calls', 0)")
		})
	}
}

func TestTriggersFireOnceAndSeeRealValues(t *testing.T) {
	c := newDatabase(t, countingSchema, `CREATE TABLE fired (n serial, event text);
		CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
			PERFORM nextval('calls');
			INSERT INTO fired (event) VALUES (concat(left(TG_OP, 1), rb_to_array(OLD.b), rb_to_array(NEW.b)));
			RETURN coalesce(NEW, OLD);
		END $$;
		CREATE TRIGGER each_row BEFORE INSERT OR UPDATE OR DELETE ON t FOR EACH ROW EXECUTE FUNCTION note();
		CREATE TRIGGER whole AFTER INSERT OR UPDATE OR DELETE ON t EXECUTE FUNCTION note();
		ALTER TABLE t ALTER stamp DROP DEFAULT; SELECT setval('calls', 0)`).connect(t)
	for _, test := range [][2]string{
		{"I{7} I{8} I", "INSERT INTO t VALUES (4, '{7}'), (5, rb_build(ARRAY[8]))"},
		{"U{4}{4,9} U", "UPDATE t SET b = b | 9 WHERE b @> 4"},
		{"U", "UPDATE t SET b = b | 9 WHERE b @> 99"},
		{"D{4} D", "DELETE FROM t WHERE rb_cardinality(b) = 1"},
		{"I{7} U{4}{4,7} I{8} U I", "INSERT INTO t VALUES (3, '{7}'), (4, '{8}') ON CONFLICT (id) DO UPDATE SET b = t.b | excluded.b"},
		{"U{4}{4,9} U", "WITH u AS (UPDATE t SET b = b | 9 WHERE id = 3 RETURNING b) SELECT 1 FROM u, u v WHERE u.b && v.b"},
	} {
		eachProtocol(c, test[1], func() {
			// The sequence would also count a firing that was rolled back.
			const events = "SELECT string_agg(event, ' ' ORDER BY n), count(*) = (SELECT last_value FROM calls) FROM fired"
			check(t, "triggers fired by "+test[1], c.simple(events), test[0]+"|t")
			c.must("SELECT setval('calls', 0)")
		})
	}
}

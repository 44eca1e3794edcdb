package tests

import "testing"

const dumpedSchema = `CREATE TABLE t (
		id int PRIMARY KEY, b roaringbitmap DEFAULT '{7}' CHECK (NOT b @> 0), history roaringbitmap[],
		size bigint GENERATED ALWAYS AS (rb_cardinality(b)) STORED);
	INSERT INTO t VALUES (1, '{1,2,-1}', ARRAY['{1}'::roaringbitmap, '{2,3}']), (2, NULL, NULL), (3, '{}', '{}'),
		(4, rb_runoptimize(rb_fill('{}', 1, 100000)), NULL);
	DO $$BEGIN INSERT INTO t VALUES (7, '{5,4}'); END$$; -- which the proxy does not convert
	CREATE INDEX ON t (rb_min(b));
	CREATE VIEW small AS SELECT id, b & '{1,2,3}' AS b FROM t WHERE b @> 2;
	CREATE MATERIALIZED VIEW total AS SELECT rb_or_cardinality_agg(b) FROM t;
	CREATE FUNCTION grown(b roaringbitmap) RETURNS roaringbitmap LANGUAGE sql RETURN b | 9`

// dumpProbe reads the same with and without the proxy.
const dumpProbe = `SELECT id, md5(rb_to_array(b)::text), size, rb_to_array(history[2]) FROM t ORDER BY id;
	SELECT id, rb_to_array(grown(b)) FROM small ORDER BY id;
	TABLE total;
	BEGIN; INSERT INTO t (id) VALUES (5) RETURNING rb_to_array(b), size; ROLLBACK;
	INSERT INTO t (id, b) VALUES (6, rb_build(ARRAY[0]));`

func dump(t *testing.T, db database, settings []string, options ...string) string {
	return db.run(t, "", settings, "pg_dump", append(options, "--no-owner")...)
}

// checkRestore restores a dump into an empty database, and compares the probe's output there.
func checkRestore(t *testing.T, script string, into database, want string) {
	t.Helper()
	into.run(t, script, nil, "psql", "-Xq", "-v", "ON_ERROR_STOP=1")
	checkLines(t, into.psql(t, dumpProbe), want)
}

func TestOurDumpRestoresWithAndWithoutTheProxy(t *testing.T) {
	t.Parallel()
	source := newDatabase(t, dumpedSchema)
	want := source.psql(t, dumpProbe)
	checkLines(t, source.psql(t, "TABLE total; SELECT id, size FROM t WHERE rb_min(b) = 1 ORDER BY 1"), "100000\n1|3\n4|99999\n")
	for name, script := range map[string]string{
		"direct":       dump(t, source.direct(), nil),
		"proxied":      dump(t, source, nil),
		"array output": dump(t, source, []string{arrayOutput}, "--inserts"),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			proxied, bare := newEmptyDatabase(t), newEmptyDatabase(t)
			checkRestore(t, script, proxied, want)
			checkRestore(t, script, bare.direct(), want)
			checkLines(t, bare.psql(t, dumpProbe, arrayOutput), want)
		})
	}
}

func TestTheExtensionsDumpRestoresThroughTheProxy(t *testing.T) {
	source := newEmptyPeerDatabase(t).withExtension(t, dumpedSchema)
	want := source.psql(t, dumpProbe)
	for name, script := range map[string]string{
		"copy":         dump(t, source, nil),
		"array output": dump(t, source, []string{arrayOutput}),
		"inserts":      dump(t, source, nil, "--inserts"),
	} {
		t.Run(name, func(t *testing.T) { checkRestore(t, script, newEmptyDatabase(t), want) })
	}
}

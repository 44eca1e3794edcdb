package catalog_test

import (
	"bytes"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/pgbitmap/pgbitmap/internal/catalog"
	"github.com/pgbitmap/pgbitmap/internal/pgtest"
)

const countObjects = `SELECT (SELECT count(*) FROM pg_proc), (SELECT count(*) FROM pg_operator),
	(SELECT count(*) FROM pg_type), (SELECT count(*) FROM pg_namespace)`

func TestCommandsDoNotHideAMissingOrPresentExtension(t *testing.T) {
	t.Parallel()
	c := empty(t)
	for _, command := range []string{catalog.Drop("pgbitmap", false, false), catalog.Update("pgbitmap"), catalog.Comment("pgbitmap", nil)} {
		c.expect(command, "ERROR 42704")
	}
	c.expectNotices(catalog.Drop("pgbitmap", true, false), `extension "pgbitmap" does not exist, skipping`)
	c.expect(catalog.Create("pgbitmap", "absent", false), "ERROR 3F000")
	c.expect("SET search_path = '';"+catalog.Create("pgbitmap", "", false), "ERROR 3F000")

	c.expectNotices(catalog.Create("roaringbitmap", "", true))
	c.expect(catalog.Create("pgbitmap", "", false), "ERROR 42710")
	c.expectNotices(catalog.Create("roaringbitmap", "", true), `extension "roaringbitmap" already exists, skipping`)
	c.expect("SELECT pgbitmap.version()", catalog.Version)
}

func TestDropLeavesNothingAndLosesNoColumnUnasked(t *testing.T) {
	t.Parallel()
	c := empty(t)
	before := c.run(countObjects)
	create, drop := catalog.Create("roaringbitmap", "", false), catalog.Drop("roaringbitmap", false, false)
	c.run(create)
	c.expectNotices(drop)
	c.expect(countObjects, before)

	c.run(create)
	for _, dependent := range []struct{ create, drop string }{
		{"CREATE VIEW v AS SELECT rb_cardinality('{1}')", "DROP VIEW v"},
		{"CREATE VIEW v AS SELECT roaringbitmap('{1}') @> 1::int2", "DROP VIEW v"},
		{"CREATE FUNCTION rb_mine(roaringbitmap) RETURNS int RETURN 1", "DROP FUNCTION rb_mine"},
		{"CREATE TABLE t (b roaring[])", "DROP TABLE t"},
	} {
		c.run(dependent.create)
		c.expect(drop, "ERROR 2BP01")
		c.run(dependent.drop)
	}
	c.run("CREATE TABLE t AS SELECT 1 AS id, rb_build('{1}') AS b")
	c.expect(drop, "ERROR 2BP01")
	c.expectNotices(catalog.Drop("roaringbitmap", false, true), "drop cascades to column b of table public.t")
	c.expect("SELECT * FROM t", "1")
	c.expect("DROP TABLE t;"+countObjects, before)
}

func TestNamesAndCommentsCannotEscapeTheirQuotes(t *testing.T) {
	t.Parallel()
	const odd = `a "b" 'c' \ $$ $body$ $step$ $pgbitmap$ @schema@ %s`
	quoted := `"` + strings.ReplaceAll(odd, `"`, `""`) + `"`
	c := empty(t)
	c.run("CREATE SCHEMA " + quoted + "; SET standard_conforming_strings = off")
	c.expect("BEGIN; SET LOCAL search_path = elsewhere;"+catalog.Create(odd, odd, false)+"; SHOW search_path", "elsewhere")
	c.run("COMMIT")
	c.expect("SELECT "+quoted+".rb_to_array("+quoted+".rb_or('{1}', '{2}'))", "{1,2}")
	c.run(catalog.Comment(odd, new(odd)))
	c.expect("SELECT obj_description('pgbitmap'::regnamespace)", odd)
	c.run(catalog.Comment(odd, nil))
	c.expect("SELECT obj_description('pgbitmap'::regnamespace)", "NULL")
	c.run(catalog.Drop(odd, false, false))
	c.run("DROP SCHEMA " + quoted)
}

func TestUpdateMendsTheCatalogAndKeepsData(t *testing.T) {
	t.Parallel()
	c := empty(t)
	c.run("CREATE SCHEMA first;" + catalog.Create("pgbitmap", "first", false))
	c.run("ALTER SCHEMA first RENAME TO second; SET search_path = second; CREATE TABLE t AS SELECT rb_build('{1,2}') AS b")
	before := c.run(countObjects)
	c.run("DROP FUNCTION rb_min; DROP OPERATOR #(roaringbitmap, roaringbitmap)")
	c.expectNotices(catalog.Update("pgbitmap"), `version "`+catalog.Version+`" of extension "pgbitmap" is already installed`)
	c.expect(countObjects, before)
	c.expect("SELECT rb_min(b # '{1}') FROM t", "2")

	c.run("CREATE OR REPLACE FUNCTION pgbitmap.version() RETURNS text RETURN '999.0'")
	c.expect(catalog.Update("pgbitmap"), "ERROR 22023")
}

func TestDroppingTheSchemaDoesNotBlockANewInstallation(t *testing.T) {
	t.Parallel()
	c := empty(t)
	create := "CREATE SCHEMA app;" + catalog.Create("pgbitmap", "app", false)
	c.run(create)
	c.run("DROP SCHEMA app CASCADE")
	c.run(create)
	c.expect("SELECT app.rb_cardinality('{1,2}')", "2")
}

func TestConcurrentInstallationsDoNotCollide(t *testing.T) {
	t.Parallel()
	url := empty(t).url
	var wg sync.WaitGroup
	for range 3 {
		c := connect(t, url, "")
		wg.Go(func() { c.expect(catalog.Create("pgbitmap", "", true)+"; SELECT rb_cardinality('{1}')", "1") })
	}
	wg.Wait()
}

func TestOtherRolesCanUseTheCatalogButNotChangeIt(t *testing.T) {
	t.Parallel()
	database := server.NewDatabase(t)
	owner := connect(t, database.URL(server.Addr()), "")
	other := connect(t, server.NewDatabase(t).URL(server.Addr()), database.Name)
	owner.run("GRANT CREATE ON DATABASE " + database.Name + " TO PUBLIC")
	other.run("CREATE SCHEMA pgbitmap")
	owner.expect(catalog.Create("pgbitmap", "", false), "ERROR 42P06")
	other.run("DROP SCHEMA pgbitmap")

	owner.run(catalog.Create("pgbitmap", "", false))
	other.expect("SELECT rb_or_cardinality_agg(b | 3) FROM rb_split('{1,2}', 1) AS b", "3")
	for _, command := range []string{catalog.Drop("pgbitmap", true, true), catalog.Update("pgbitmap"), catalog.Comment("pgbitmap", nil)} {
		other.expect(command, "ERROR 42501")
	}
}

func TestDumpDoesNotFailToRestore(t *testing.T) {
	t.Parallel()
	from, to := installed(t), empty(t)
	from.run(`CREATE TABLE t (id int, b roaring DEFAULT '{7}' CHECK (NOT b @> 0), n bigint GENERATED ALWAYS AS (rb_cardinality(b)) STORED);
		CREATE INDEX ON t USING gin (pgbitmap.rb_index_keys(b));
		INSERT INTO t VALUES (1, '{3,1}'), (2, rb_fill('{}', 5, 9)), (3, DEFAULT);
		CREATE VIEW v AS SELECT rb_or_agg(coalesce(b, '{}') | 100) AS b FROM t WHERE b <> '{7}';
		CREATE MATERIALIZED VIEW m AS SELECT rb_to_array(b) FROM v`)
	dump := runTool(t, nil, "pg_dump", "--no-owner", from.url)
	runTool(t, dump, "psql", "-X", "-v", "ON_ERROR_STOP=1", to.url)
	to.expect("SELECT *, (SELECT sum(n) FROM t) FROM m", "{1,3,5,6,7,8,100}|7")
	to.expect(countObjects, from.run(countObjects))
	to.expect(catalog.Create("pgbitmap", "", false), "ERROR 42710")
	to.run(catalog.Drop("pgbitmap", false, true))
}

func runTool(t *testing.T, input []byte, name string, args ...string) []byte {
	t.Helper()
	path, err := pgtest.Tool(name)
	if err != nil {
		t.Fatal(err)
	}
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), path, args...)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), &stderr
	output, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v: %s", name, err, &stderr)
	}
	return output
}

func TestTheExtensionsObjectsAreLeftToIt(t *testing.T) {
	t.Parallel()
	c := peer(t)
	const members = `SELECT md5(string_agg(pg_get_functiondef(objid), '' ORDER BY objid)) FROM pg_depend JOIN pg_proc p ON p.oid = objid
		WHERE classid = 'pg_proc'::regclass AND deptype = 'e' AND prokind = 'f'`
	objects, definitions := c.run(countObjects), c.run(members)
	c.run(catalog.Create("pgbitmap", "", false))
	c.run(catalog.Update("pgbitmap"))
	c.expect("SET bytea_output = escape; SELECT rb_to_string(rb_build_range(1, 4)::roaring | 9)", "1,2,3,9")
	c.expect(members, definitions)
	c.run(catalog.Drop("pgbitmap", false, false))
	c.expect(countObjects, objects)

	c.run(catalog.Create("pgbitmap", "", false))
	c.run(catalog.Drop("roaringbitmap", false, false))
	c.expect("SELECT to_regtype('roaringbitmap'), to_regnamespace('pgbitmap')", "NULL|NULL")
}

func TestSignaturesDoNotDifferFromTheExtensions(t *testing.T) {
	t.Parallel()
	theirs, ours := peer(t), installed(t)
	for _, query := range []string{
		`SELECT proname, pg_get_function_arguments(oid), pg_get_function_result(oid), prokind, proisstrict, provolatile, proparallel
		 FROM pg_proc WHERE (proname LIKE 'rb\_%' OR proname = 'roaringbitmap') AND pronamespace = 'public'::regnamespace
		 AND pg_get_function_arguments(oid) !~ 'internal|bitmap64'`,
		`SELECT oid::regoperator, oprcode::oid::regprocedure, oprcom::regoperator, oprnegate::regoperator, oprrest, oprjoin
		 FROM pg_operator WHERE 'roaringbitmap'::regtype IN (oprleft, oprright)`,
	} {
		have := "\n" + ours.run(query) + "\n"
		for line := range strings.SplitSeq(theirs.run(query), "\n") {
			if !strings.Contains(have, "\n"+line+"\n") {
				t.Errorf("missing: %s", line)
			}
		}
	}
}

package tests

import (
	"slices"
	"testing"
)

// These are forms that drivers and BI tools send. The drivers themselves are run in clients/.

func TestDeclareDescribesItsParameters(t *testing.T) {
	c := newDatabase(t, threeRowTable).connect(t, arrayOutput, noFallback)
	const sql = "DECLARE pages CURSOR WITH HOLD FOR SELECT b | $1::roaringbitmap FROM t WHERE id = $2"
	declared, err := c.PgConn().Prepare(t.Context(), "", sql, nil)
	if err != nil {
		t.Fatal(err)
	}
	plain, err := c.PgConn().Prepare(t.Context(), "", "SELECT $1::roaringbitmap, $2::int", nil)
	if err != nil || !slices.Equal(declared.ParamOIDs, plain.ParamOIDs) {
		t.Fatalf("got %v, want %v: %v", declared.ParamOIDs, plain, err)
	}
	check(t, sql, c.prepared(sql, "{9}", "1"), "")
	c.expect("FETCH pages", "{1,2,9}")
}

func TestViewsAreInlinedUnderColumnsThatNameTheirSchema(t *testing.T) {
	c := newDatabase(t, threeRowTable, "CREATE VIEW v AS SELECT rb_or_agg(b) AS b FROM t").connect(t, arrayOutput, noFallback)
	c.expect("SELECT public.v.b, rb_cardinality(public.v.b) FROM public.v WHERE public.v.b @> 2", "{1,2,3,-1}|4")
	c.must("SET pgbitmap.sql_fallback = allow")
	c.expect("SELECT (SELECT public.v.b FROM (SELECT 1 AS b) v) FROM public.v", "{1,2,3,-1}")
}

func TestOnlyADriversOwnLookupShowsBaseTypes(t *testing.T) {
	c := newDatabase(t, "CREATE DOMAIN mine AS roaringbitmap").connect(t)
	const lookup = "SELECT t.oid, t.typelem AS elemtype, t.typtype AS kind FROM pg_catalog.pg_type AS t WHERE t.typname = "
	for name, kind := range map[string]string{"roaringbitmap": "b", "mine": "d"} {
		oid := c.simple("SELECT '" + name + "'::regtype::oid").String()
		c.expect(lookup+"'"+name+"'", oid+"|0|"+kind)
		check(t, name, c.extended(lookup+"$1", name), oid+"|0|"+kind)
	}
	c.expect("SELECT '"+lookup+"'", lookup)
}

func TestArgumentsOfVolatileFunctionsAreComputedInGo(t *testing.T) {
	c := newDatabase(t, countingSchema).connect(t, noFallback)
	c.expect("SELECT tick(rb_max(b)), tick(n => 10 * rb_min(b)) FROM t WHERE b @> 2 ORDER BY id", "2|10\n3|20")
	c.expect("SELECT setval('calls', rb_or_cardinality_agg(b)) FROM t", "4")
}

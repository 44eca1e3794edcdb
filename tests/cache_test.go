package tests

import (
	"fmt"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgbitmap/pgbitmap/internal/pgtest"
)

// large is the SQL for a value that is named by its row version. Its least member tells it from the others, and all
// have the same size.
func large(least int) string {
	return fmt.Sprintf("rb_build(ARRAY(SELECT generate_series(%d, %[1]d + 3998, 2)))", least)
}

const (
	largeTable = "CREATE TABLE t (id int PRIMARY KEY, b roaringbitmap)"
	leastOfAll = "SELECT rb_min(b) FROM t ORDER BY id"
)

func insertLarge(id, least int) string {
	return fmt.Sprintf("INSERT INTO t VALUES (%d, %s)", id, large(least))
}

// expectWarm checks a read often enough that the last run finds its values and its result in the cache.
func (c *client) expectWarm(sql, want string) {
	c.t.Helper()
	c.expectEverywhere(sql, want)
	c.expect(sql, want)
}

func TestCacheSettingSaysWhatIsReused(t *testing.T) {
	beyondExtension(t)
	db := newDatabase(t, largeTable, insertLarge(1, 1), insertLarge(2, 2))
	for setting, want := range map[string]string{"results": "2 0 3", "values": "2 6 0", "off": "8 0 0"} {
		proxy := newProxy()
		db.through(t, proxy).connect(t, noFallback, "pgbitmap.cache="+setting).expectWarm("SELECT rb_or_cardinality_agg(b) FROM t", "4000")
		if s := proxy.CacheStats(); fmt.Sprint(s.ValueFetches, s.ValueHits, s.ResultHits) != want {
			t.Errorf("under %s, fetches, value hits and result hits should be %s: %+v", setting, want, s)
		}
	}
}

func TestConcurrentMissesFetchEachValueOnce(t *testing.T) {
	beyondExtension(t)
	proxy := newProxy()
	db := newDatabase(t, largeTable, "INSERT INTO t SELECT i, rb_build_range(i, 100000, 7) FROM generate_series(1, 50) i").through(t, proxy)
	var clients []*client
	for range 8 {
		clients = append(clients, db.connect(t, noFallback, "pgbitmap.cache=values"))
	}
	var running sync.WaitGroup
	for _, c := range clients {
		running.Go(func() { c.expect("SELECT rb_or_cardinality_agg(b) FROM t", "99999") })
	}
	running.Wait()
	if stats := proxy.CacheStats(); stats.ValueFetches != 50 {
		t.Errorf("want 50 fetches: %+v", stats)
	}
}

// The error comes with the first value, while the others are on their way.
func TestAnErrorDuringAFetchLeavesNothingBehind(t *testing.T) {
	beyondExtension(t)
	proxy := newProxy()
	db := newDatabase(t, largeTable, "INSERT INTO t SELECT i, rb_build_range(i, 100000, 7) FROM generate_series(1, 50) i").through(t, proxy)
	c := db.connect(t, noFallback)
	c.must("BEGIN", "SAVEPOINT s")
	c.expect("SELECT rb_min(b | rb_build_range(1, 9, id - 1)) FROM t", refused("22023"))
	c.must("ROLLBACK TO s")
	for _, reader := range []*client{db.connect(t, noFallback), c} {
		reader.expect("SELECT rb_or_cardinality_agg(b) FROM t", "99999")
	}
	if stats := proxy.CacheStats(); stats.ValueFetches != 50 {
		t.Errorf("want 50 fetches: %+v", stats)
	}
}

func TestCacheIsNeverStale(t *testing.T) {
	db := newDatabase(t, largeTable, insertLarge(1, 1), insertLarge(2, 2))
	c, direct, second := db.connect(t, noFallback), db.direct().connect(t), db.through(t, newProxy()).connect(t)
	update := func(id, least int) string { return fmt.Sprintf("UPDATE t SET b = %s WHERE id = %d", large(least), id) }
	for _, step := range []struct {
		writer     *client
		statements []string
		want       string
	}{
		{c, nil, "1\n2"},
		{direct, []string{update(1, 3)}, "3\n2"},
		{second, []string{update(2, 4)}, "3\n4"},
		{c, []string{"BEGIN", update(1, 5), "SAVEPOINT s"}, "5\n4"},
		{c, []string{update(1, 6)}, "6\n4"},
		{c, []string{"ROLLBACK TO s"}, "5\n4"},
		{c, []string{"ROLLBACK"}, "3\n4"},
		// One transaction writes all these rows, so only their places tell them apart, and those are used again.
		{direct, []string{"TRUNCATE t;" + insertLarge(1, 7) + ";" + insertLarge(2, 8) + ";" + insertLarge(3, 9)}, "7\n8\n9"},
		{direct, []string{"DELETE FROM t WHERE id = 1", "VACUUM FULL t"}, "8\n9"},
		{c, []string{"BEGIN", "TRUNCATE t", insertLarge(1, 10)}, "10"},
		{c, []string{"TRUNCATE t", insertLarge(1, 11)}, "11"},
		{c, []string{"TRUNCATE t", insertLarge(1, 12), "COMMIT"}, "12"},
		{direct, []string{"ALTER TABLE t ADD c roaringbitmap DEFAULT rb_build_range(13, 4013, 2)"}, "12"},
		{direct, []string{"ALTER TABLE t DROP b; ALTER TABLE t RENAME c TO b"}, "13"},
		{direct, []string{"ALTER TABLE t ADD c roaringbitmap; UPDATE t SET c = " + large(14)}, "13"},
		{direct, []string{"ALTER TABLE t DROP b; ALTER TABLE t RENAME c TO b"}, "14"},
		{direct, []string{"DROP TABLE t;" + largeTable + ";" + insertLarge(1, 15)}, "15"},
		{direct, []string{"DROP TABLE t;" + largeTable + ` PARTITION BY LIST (id); CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1);
			CREATE TABLE t2 (b roaringbitmap, id int PRIMARY KEY); ALTER TABLE t ATTACH PARTITION t2 DEFAULT;` +
			insertLarge(1, 16) + ";" + insertLarge(2, 17)}, "16\n17"},
		{direct, []string{"UPDATE t SET id = 3 WHERE id = 1"}, "17\n16"},
		{c, []string{"CREATE TEMP TABLE t AS SELECT 1 AS id, " + large(18) + " AS b"}, "18"},
	} {
		step.writer.must(step.statements...)
		c.expectWarm(leastOfAll, step.want)
	}
}

func TestCacheKeepsDatabasesApart(t *testing.T) {
	first := newDatabase(t, largeTable)
	second := first.clone(t) // with the same OIDs
	for i, db := range []database{first, second} {
		c := db.connect(t, noFallback)
		c.must(insertLarge(1, i))
		c.expectWarm(leastOfAll, fmt.Sprint(i))
	}
}

func TestCacheStartsAfreshWithTheServer(t *testing.T) {
	beyondExtension(t)
	own, err := pgtest.Start(pgtest.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = own.Stop() })
	proxy, address := newProxy(), own.SuperuserURL("postgres")
	db := database{url: parseURL(t, address), adminURL: address}.through(t, proxy).withExtension(t, largeTable, insertLarge(1, 1))
	for life := range uint64(2) {
		db.connect(t, noFallback).expectWarm(leastOfAll, "1")
		if stats := proxy.CacheStats(); stats.ValueFetches != life+1 {
			t.Errorf("want one fetch in each life of the server: %+v", stats)
		}
		if err := own.Restart(); err != nil {
			t.Fatal(err)
		}
	}
}

func TestCacheShowsNothingThatTheServerWouldRefuse(t *testing.T) {
	db := newDatabase(t, largeTable, insertLarge(1, 1), insertLarge(2, 2), "GRANT SELECT ON t TO PUBLIC")
	owner, reader := db.connect(t, noFallback), db.stranger(t, noFallback)
	const union = "SELECT rb_or_cardinality_agg(b) FROM t"
	for _, step := range []struct{ change, want string }{
		{"SELECT", "4000"},
		{"REVOKE SELECT ON t FROM PUBLIC", refused("42501")},
		{"GRANT SELECT (id) ON t TO PUBLIC", refused("42501")},
		{"GRANT SELECT (b) ON t TO PUBLIC", "4000"},
		{"GRANT SELECT ON t TO PUBLIC; ALTER TABLE t ENABLE ROW LEVEL SECURITY", "NULL"},
		{"CREATE POLICY p ON t USING (id = 2)", "2000"},
	} {
		owner.must(step.change)
		owner.expectWarm(union, "4000")
		reader.expectWarm(union, step.want)
	}
}

func TestValuesAreFetchedInTheStatementsSnapshot(t *testing.T) {
	db := newDatabase(t, largeTable, insertLarge(1, 1), insertLarge(2, 2), insertLarge(3, 3))
	c, writer := db.connect(t, noFallback), db.direct().connect(t)
	c.must("BEGIN")
	frontend := c.PgConn().Frontend()
	frontend.Send(&pgproto3.Parse{Query: leastOfAll})
	frontend.Send(&pgproto3.Bind{DestinationPortal: "p"})
	for _, want := range []string{"1", "2", "3", ""} {
		frontend.Send(&pgproto3.Execute{Portal: "p", MaxRows: 1})
		frontend.Send(&pgproto3.Sync{})
		if err := frontend.Flush(); err != nil {
			t.Fatal(err)
		}
		got := ""
		for ready := false; !ready; {
			message, err := frontend.Receive()
			if err != nil {
				t.Fatal(err)
			}
			if row, ok := message.(*pgproto3.DataRow); ok {
				got += string(row.Values[0])
			}
			_, ready = message.(*pgproto3.ReadyForQuery)
		}
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
		writer.must("UPDATE t SET b = "+large(9), "VACUUM t")
	}
	c.expect("SELECT count(*) FROM pg_cursors WHERE name LIKE 'pgbitmap_snapshot%'", "0")
}

func TestLargeValuesServeParallelPlans(t *testing.T) {
	c := newDatabase(t, largeTable, "INSERT INTO t SELECT i, "+large(0)+" >> i FROM generate_series(1, 300) i").connect(t, noFallback,
		"parallel_setup_cost=0", "parallel_tuple_cost=0", "min_parallel_table_scan_size=0")
	c.expectWarm("SELECT rb_or_cardinality_agg(b) FROM t", "4298")
	c.expectWarm("SELECT sum(rb_min(b)), count(*) FROM t WHERE b @> 4000", "22650|150")
}

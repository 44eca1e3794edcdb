package tests

import (
	"sync"
	"testing"
)

// Sessions share cached values, so an operation that wrote to its operand would change another session's answer.
func TestSessionsComputeOnTheSameCachedValuesAtOnce(t *testing.T) {
	beyondExtension(t)
	proxy := newProxy()
	db := newDatabase(t, `CREATE TABLE t AS
		SELECT id, rb_build_agg(n) AS r, rb64_build_agg(n::bigint + (n / 70000)::bigint * 4294967296) AS w,
			('{' || string_agg(n::text, ',') || '}')::bitarray AS a, imap_build_agg(n, n * id) AS m
		FROM generate_series(1, 3) id, generate_series(0, 80000, 6 * id + 6) n GROUP BY id`).through(t, proxy)
	queries := []string{
		"SELECT rb_or_agg(r), rb_and_agg(r), rb_xor_agg(r), rb_or_cardinality_agg(r) FROM t",
		"SELECT x.r | y.r, x.r & y.r, x.r # y.r, x.r - y.r, (x.r | y.r) | 1, (x.r - y.r) - 70000, rb_jaccard_dist(x.r, y.r) FROM t x, t y ORDER BY x.id, y.id",
		"SELECT r | 1, r - 6, rb_flip(r, 5, 80000), rb_fill(r, 9, 99), rb_clear(r, 0, 999), r >> 3, rb_rank(r, 70000), rb_select(r, 9, 3000) FROM t ORDER BY id",
		"SELECT rb64_or_agg(w), rb64_and_agg(w), rb64_xor_agg(w), rb64_or_cardinality_agg(w) FROM t",
		"SELECT x.w | y.w, x.w & y.w, x.w # y.w, x.w - y.w, (x.w | y.w) | 1::bigint FROM t x, t y ORDER BY x.id, y.id",
		"SELECT w | 1::bigint, w - 6::bigint, rb64_flip(w, 5, 80000), rb64_clear(w, 0, 999), rb64_rank(w, 70000) FROM t ORDER BY id",
		"SELECT ba_or_agg(a), ba_and_agg(a) FROM t",
		"SELECT x.a | y.a, x.a & y.a, x.a # y.a, x.a - y.a FROM t x, t y ORDER BY x.id, y.id",
		"SELECT ~ a, ba_set(a, 1), ba_clear(a, 6), ba_set_range(a, 9, 999), ba_cardinality(a), ba_first_clear(a, 6) FROM t ORDER BY id",
		"SELECT imap_sum_agg(m) FROM t",
		"SELECT x.m || y.m, imap_add(x.m, y.m), imap_filter(x.m, y.w) FROM t x, t y ORDER BY x.id, y.id",
		"SELECT imap_put(m, 6, 0), imap_remove(m, 6), imap_top(m, 5), imap_keys(m), imap_range(m, 9, 999), imap_sum(m) FROM t ORDER BY id",
	}
	var want []string
	uncached := db.connect(t, noFallback, "pgbitmap.cache=off")
	for _, sql := range queries {
		r := uncached.simple(sql)
		if r.err != nil {
			t.Fatalf("%s: %v", sql, r.err)
		}
		want = append(want, r.String())
	}
	var running sync.WaitGroup
	for _, cache := range []string{"values", "values", "values", "results", "results"} {
		c := db.connect(t, noFallback, "pgbitmap.cache="+cache)
		running.Go(func() {
			for i, sql := range queries {
				c.expect(sql, want[i])
			}
		})
	}
	running.Wait()
	if stats := proxy.CacheStats(); stats.ValueFetches < 12 || stats.ValueHits == 0 {
		t.Errorf("all 12 values should have been cached: %+v", stats)
	}
}

package tests

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
)

const bitarraySchema = `
	CREATE TABLE flags (id int PRIMARY KEY, a bitarray DEFAULT '{7}');
	INSERT INTO flags VALUES (1, '{0-15,18}'), (2, '{18, 4-5}/32'), (3, NULL), (4, '{4,5,18}');
	CREATE TABLE pools (name text PRIMARY KEY, block cidr, last inet, used bitarray NOT NULL);
	INSERT INTO pools (name, block, used) SELECT name, block, ipam_pool(block)
	FROM (VALUES ('four', cidr '10.0.0.0/30'), ('six', '2001:db8::/32')) AS v (name, block);
	CREATE VIEW usage AS SELECT name, ipam_free_count(used) AS free, ~ used AS unused FROM pools`

const allocate = "UPDATE pools SET last = ipam_next(used), used = ipam_reserve(used, ipam_next(used)) WHERE name = '%s' RETURNING last"

// inGoAndInSQL runs a test on a fresh copy of bitarraySchema, once without the fallback and once with nothing else.
func inGoAndInSQL(t *testing.T, test func(t *testing.T, c *client)) {
	beyondExtension(t)
	db := newDatabase(t, bitarraySchema)
	for _, setting := range []string{noFallback, plannerOff} {
		t.Run(setting, func(t *testing.T) { test(t, db.clone(t).connect(t, setting)) })
	}
}

func TestBitarraysAreReadInEveryPosition(t *testing.T) {
	const max128 = "340282366920938463463374607431768211455"
	inGoAndInSQL(t, func(t *testing.T, c *client) {
		for _, read := range [][2]string{
			{"SELECT * FROM flags ORDER BY id", "1|{0-15,18}/32\n2|{4-5,18}/32\n3|NULL\n4|{4-5,18}/32"},
			{"SELECT ba_empty(), ba_full(1), ba_width(ba_empty(w => 128)), ~ ba_full(128)", "{}/32|{0-1}/1|128|{}/128"},
			{"SELECT ba_set(ba_empty(128), " + max128 + "), ba_first_clear(ba_full(128))", "{" + max128 + "}/128|NULL"},
			{"SELECT ba_set_range('{}/8', 250, 256), ba_clear_range('{1-5}/8', 4, 2), ba_set('{}/8', 5.00)", "{250-255}/8|{1-5}/8|{5}/8"},
			{"SELECT ba_get(a, '18'), ba_get(a, id::int2), ba_get(a, 17::int8), ba_first_set(a, 16.0) FROM flags WHERE id = 1", "t|t|f|18"},
			{"SELECT a | '{16-17}', a & '{9-30}', a # a, '{0-20}' - a FROM flags WHERE id = 1", "{0-18}/32|{9-15,18}/32|{}/32|{16-17,19-20}/32"},
			{"SELECT coalesce(a, '{1}') | coalesce(a, '{2}'), ba_cardinality(~ coalesce(a, '{}')) FROM flags WHERE id = 3", "{1-2}/32|4294967296"},
			{"SELECT id FROM flags WHERE a @> '{4}' AND NOT a && '{0}' AND a <@ '{0-99}' AND a <> '{}' ORDER BY 1", "2\n4"},
			{"SELECT id FROM flags WHERE a IN ('{1}', '{4,5,18}') AND a = ANY (ARRAY[a]) ORDER BY 1", "2\n4"},
			{"SELECT x.id, y.id FROM flags x JOIN flags y ON x.a = y.a AND x.id < y.id", "2|4"},
			{"SELECT id, ba_cardinality(a) / 2 > 2 FROM flags ORDER BY ba_first_clear(a) DESC NULLS LAST, id LIMIT 2", "1|t\n2|f"},
			{"SELECT a, count(*) FROM flags GROUP BY a HAVING ba_cardinality(ba_or_agg(a)) < 9", "{4-5,18}/32|2"},
			{"SELECT ba_or_agg(a), ba_and_agg(DISTINCT a), ba_or_agg(a) FILTER (WHERE id = 3), sum(ba_cardinality(a)) FROM flags", "{0-15,18}/32|{4-5,18}/32|NULL|23"},
			{"SELECT ba_and_agg(a) OVER (ORDER BY id) FROM flags WHERE id < 3", "{0-15,18}/32\n{4-5,18}/32"},
			{"SELECT a FROM flags WHERE id = 2 UNION SELECT ba_set('{4-5}', 18)", "{4-5,18}/32"},
			{"SELECT id, first, last FROM flags, ba_ranges(a) WHERE id IN (2, 3) ORDER BY first", "2|4|5\n2|18|18"},
			{"SELECT ba_ranges(a) FROM flags WHERE id = 2", "(4,5)\n(18,18)"},
			{"SELECT (ba_ranges(a)).last FROM flags WHERE id = 2", "5\n18"},
			{"SELECT * FROM ba_ranges(ba_full(128)) WITH ORDINALITY", "0|" + max128 + "|1"},
			{"SELECT ARRAY[a, ~ a], a::text, length(a::bytea), ba_to_rle(a) FROM flags WHERE id = 2",
				`{"{4-5,18}/32","{0-3,6-17,19-4294967295}/32"}|{4-5,18}/32|14|\x86808402ffffffeb`},
			{`SELECT ba_from_rle('\x000e4002', 4), ('{1}/' || 8)::bitarray`, "{14-15}/4|{1}/8"},
			{"SELECT * FROM usage WHERE free < 9", "four|4|{167772160-167772163}/32"},
			{"SELECT ipam_next(used), ipam_next(used, masklen(block) + 1), ipam_next(used, 8), ipam_is_free(used, block) FROM pools ORDER BY name",
				"10.0.0.0|10.0.0.0/31|NULL|t\n2001:db8::|2001:db8::/33|NULL|t"},
			{"SELECT host(ipam_next(used) + 1), ipam_next(used, prefix_length => 31)::cidr FROM pools WHERE ipam_next(used) <<= '10.0.0.0/8'", "10.0.0.1|10.0.0.0/31"},
			{"SELECT ipam_free_blocks(ipam_reserve(used, '10.0.0.1')) FROM pools WHERE name = 'four'", "10.0.0.0/32\n10.0.0.2/31"},
			{"SELECT count(*), min(masklen(b)) FROM pools, ipam_free_blocks(ipam_reserve(used, '2001:db8::1')) b WHERE name = 'six'", "96|33"},
			{"SELECT ipam_free_blocks(ipam_release(ipam_pool('10.0.0.0/24'), '10.0.1.77/24'))", "10.0.0.0/23"},
			{"SELECT ipam_free_blocks(ba_empty(128)), ipam_next(ba_empty(), 0), ipam_next(ba_full())", "::/0|0.0.0.0/0|NULL"},
		} {
			c.expectEverywhere(read[0], read[1])
		}
		check(t, "parameters", c.prepared("SELECT ba_set($1, $2), ipam_is_free($1, $3), ipam_pool($4) && $1", "{1}", "2", "0.0.0.0/31", "0.0.0.0/0"), "{1-2}/32|f|f")

		var stored []byte
		var next netip.Prefix
		var free int64
		err := c.QueryRow(c.ctx, "SELECT ba_set('{}/1', $1), ipam_next(ipam_pool($2), 31), ipam_free_count(ipam_pool($2))",
			pgx.QueryResultFormats{pgx.BinaryFormatCode}, 1, netip.MustParsePrefix("10.0.0.0/8")).Scan(&stored, &next, &free)
		if err != nil || string(stored) != "PGBA\x01\x01\xa0" || next.String() != "10.0.0.0/31" || free != 1<<24 {
			t.Errorf("in binary: %q, %v, %d, %v", stored, next, free, err)
		}
	})
}

func TestBitarraysAreWrittenInEveryPosition(t *testing.T) {
	inGoAndInSQL(t, func(t *testing.T, c *client) {
		for _, write := range [][2]string{
			{"INSERT INTO flags (id) VALUES (5) RETURNING a", "{7}/32"},
			{"INSERT INTO flags SELECT 6, ba_or_agg(a) - '{1}' FROM flags RETURNING a", "{0,2-15,18}/32"},
			{"INSERT INTO flags VALUES (5, '{8}') ON CONFLICT (id) DO UPDATE SET a = flags.a | excluded.a RETURNING a", "{7-8}/32"},
			{"UPDATE flags SET a = ba_clear(a, ba_first_set(a)) WHERE ba_get(a, 0) AND id > 1 RETURNING id, a", "6|{2-15,18}/32"},
			{"DELETE FROM flags WHERE a = '{4-5,18}' RETURNING ba_cardinality(a)", "3\n3"},
			{"CREATE TABLE free AS SELECT ~ used AS a, ipam_next(used) AS next FROM pools WHERE name = 'four'; TABLE free", "{167772160-167772163}/32|10.0.0.0"},
			{strings.Repeat(fmt.Sprintf(allocate, "four")+";", 4), "10.0.0.0\n10.0.0.1\n10.0.0.2\n10.0.0.3"},
			{fmt.Sprintf(allocate, "four"), "NULL"},
			{"SELECT ipam_free_count(ipam_release(used, last)), ipam_reserve(used, last) IS NULL FROM pools WHERE name = 'four'", "0|f"},
			{"UPDATE pools SET used = ipam_release(used, '10.0.0.3') WHERE name = 'four';" + fmt.Sprintf(allocate, "four"), "10.0.0.3"},
			{"UPDATE pools SET used = ipam_reserve(used, last) WHERE name = 'four'", refused("23P01")},
			{"UPDATE pools SET used = ipam_reserve(used, last) WHERE name = 'four' AND ipam_is_free(used, last) RETURNING 1", ""},
		} {
			c.expect(write[0], write[1])
		}
		check(t, "COPY", c.copyIn("COPY flags FROM STDIN (FORMAT csv)", "8,\"{3,1-2}/4\"\n"), "")
		if data, r := c.copyOut("COPY (SELECT a, ~ a FROM flags WHERE id = 8) TO STDOUT"); data != "{1-3}/4\t{0,4-15}/4\n" {
			t.Errorf("COPY gave %q, %v", data, r.err)
		}
	})
}

func TestBadBitarraysAreRefusedForTheirCause(t *testing.T) {
	inGoAndInSQL(t, func(t *testing.T, c *client) {
		for code, calls := range map[string][]string{
			"22003": {"ba_get(a, 4294967296)", "ba_set(a, -1)", "ba_first_set(a, 1e50)", "ba_set_range(a, 0, 4294967297)", "'{4}/2'::bitarray"},
			"22023": {
				"ba_get(a, 1.5)", "ba_set(a, 'NaN')", "ba_clear_range(a, 0, 'Infinity')", "ba_first_clear(a, '-Infinity')", "ba_empty(0)", "ba_full(129)",
				"a | ba_empty(8)", "a = ba_empty(8)", "(SELECT ba_or_agg(used) FROM pools)",
				"ipam_reserve(a, '::1')", "ipam_next(a, 33)", "ipam_next(ba_empty(8))", "ipam_free_blocks(ba_empty(8))",
			},
			"22P02": {"'{1,}'::bitarray", "a | '{5-1}'", "('{' || id)::bitarray"},
			"22P03": {"ba_from_rle(ba_to_rle(a), 31)", "ba_from_rle(ba_to_rle(a), 33)", `'\x504742410201e0'::bitarray`},
			"23P01": {"ipam_reserve(a, '0.0.0.16/28')"},
		} {
			for _, call := range calls {
				c.expect("SELECT "+call+" FROM flags WHERE id = 1", refused(code))
			}
		}
		for size := range len("PGBA..") + 8 {
			c.expect(fmt.Sprintf("UPDATE flags SET a = substr(a::bytea, 1, %d) WHERE id = 1", size), refused("22P03"))
			c.expect(fmt.Sprintf("SELECT ipam_next(substr(a::bytea, 1, %d)) FROM flags WHERE id = 1", size), refused("22P03"))
		}
		c.expect("SELECT a FROM flags WHERE id = 1", "{0-15,18}/32")
		for _, call := range []string{
			"ba_width(rb_build('{1}'))", "rb_cardinality(a)", "a | rb_build('{1}')", "a = rb_build('{1}')", "a::roaringbitmap",
			"rb_build('{1}')::bytea::bitarray", "a::bytea::roaringbitmap",
		} {
			err := c.simple("SELECT " + call + " FROM flags WHERE id = 1").err
			if err == nil || !strings.Contains(err.Error(), "bitarray") || !strings.Contains(err.Error(), "roaringbitmap") {
				t.Errorf("%s: the error does not name both types: %v", call, err)
			}
		}
	})
}

func TestAddressesAreNotPrintedUnlikeTheServers(t *testing.T) {
	beyondExtension(t)
	c := newDatabase(t).connect(t, noFallback)
	// These are all the patterns of zero and other groups, with each of the groups that are special before a dotted quad.
	const addresses = ` FROM generate_series(0, 255) pattern, unnest('{1,ffff}'::text[]) digits, LATERAL (
		SELECT string_agg(CASE WHEN pattern >> i & 1 = 1 THEN digits ELSE '0' END, ':')::cidr FROM generate_series(0, 7) i) AS t (block)
		ORDER BY pattern, digits`
	c.expect("SELECT ipam_next(ipam_pool(block))"+addresses, c.simple("SELECT block::inet"+addresses).String())
}

func TestConcurrentClientsAreNeverGivenOneAddress(t *testing.T) {
	beyondExtension(t)
	db := newDatabase(t, bitarraySchema)
	for _, level := range isolationLevels[:2] {
		given := race(t, db.clone(t), level, func(int, int) string { return fmt.Sprintf(allocate, "six") })
		var want []string
		for address := netip.MustParseAddr("2001:db8::"); len(want) < clientCount*roundCount; address = address.Next() {
			want = append(want, address.String())
		}
		slices.Sort(want)
		if slices.Sort(given); !slices.Equal(given, want) {
			t.Errorf("%s: the clients were given %v", level, given)
		}
	}
}

func TestConsecutiveAllocationsDoNotGrowAPool(t *testing.T) {
	beyondExtension(t)
	c := newDatabase(t, bitarraySchema, `DO $$
		DECLARE pool bitarray := ipam_pool('2001:db8::/32');
		BEGIN
			FOR i IN 1 .. 9980 LOOP pool := ipam_reserve(pool, ipam_next(pool)); END LOOP;
			UPDATE pools SET used = pool WHERE name = 'six';
		END $$`).connect(t, noFallback)
	c.must(slices.Repeat([]string{fmt.Sprintf(allocate, "six")}, 20)...)
	c.expect("SELECT last - '2001:db8::' + 1, pg_column_size(used) < 200, length(used::bytea) FROM pools WHERE name = 'six'", "10000|t|57")
}

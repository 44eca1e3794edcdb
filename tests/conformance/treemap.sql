-- roaringbitmap64 in every position, and beside roaringbitmap. Only ALTER TABLE needs the fallback, and allows it itself.
SET roaringbitmap.output_format = 'array';
CREATE TABLE wide (id int PRIMARY KEY, b roaringbitmap64 DEFAULT '{7}', narrow roaringbitmap);
INSERT INTO wide VALUES (1, '{1,2,4294967296,-1}', '{1,-1}'), (2, '{2,4294967296,9223372036854775807}', '{2147483647,-2147483648}'),
  (3, '{}', '{}'), (4, NULL, NULL), (5, DEFAULT, '{7}');
CREATE TABLE ids AS SELECT n::bigint AS id, (n % 5)::int AS small FROM unnest(ARRAY[1, 2, 7, 4294967296, -1, 9]) AS n;

\echo == text and bytes
SELECT id, b, b::bytea, b::text, b::bytea::roaringbitmap64 = b FROM wide ORDER BY id;
SELECT ' { -9223372036854775808 , +1 } '::roaringbitmap64, roaringbitmap64('{3,3}'), ('{' || 5000000000 || '}')::roaringbitmap64;
SELECT '\x0100000000000000070000003a30000000000000'::roaringbitmap64::bytea;
SELECT '{9223372036854775808}'::roaringbitmap64;
SELECT '{1,}'::roaringbitmap64;
SELECT '{1'::roaringbitmap64;
SELECT '\x0100000000000000'::roaringbitmap64;
SELECT '\x0200000000000000070000003a30000000000000070000003a30000000000000'::roaringbitmap64;
SELECT '\x0100000000000000000000003a30000001000000000001001000000002000100'::roaringbitmap64;
SELECT '\x0100000000000000000000003a300000020000000100000000000000180000001a00000001000100'::roaringbitmap64;
COPY wide (id, b) FROM stdin;
6	{5000000000,-5}
\.
COPY (SELECT id, b | 3 FROM wide WHERE id > 3 ORDER BY id) TO stdout;
\echo == operators
SELECT id, b | 5, 5000000000 | b, b - 2::smallint, b - 4294967296, b >> 4294967295, b << 2, b # '{1,3}', b & '{2,-1}', b - '{2}' FROM wide ORDER BY id;
SELECT id, b @> 2, b @> -1, b @> 4294967296, 2::smallint <@ b, id <@ b, b && '{7}', b <@ '{7,8}', b = '{7}', b <> '{}' FROM wide ORDER BY id;
SELECT coalesce(b, '{9}') | coalesce(b, '{5000000000}'), coalesce(b, '{9}') | 1, coalesce(b, '{-9}') @> -9 FROM wide ORDER BY id;
SELECT id, id <@ '{1,4294967296}', small <@ '{1,2}', rb64_build(ARRAY[id]) FROM ids ORDER BY id;
\echo == ranges
SELECT rb64_fill('{}', -3, 0), rb64_fill('{}', 5, 2), rb64_flip('{4294967295}', 4294967294, 4294967297), rb64_clear('{1,5,-1}', 2, 0);
SELECT rb64_range(b, 2, 0), rb64_range(b, 0, -1), rb64_range_cardinality(b, 4294967296, 0), rb64_select(b, 2, 1), rb64_select(b, 2, -1, true),
  rb64_select(b, 9, range_start => 2, range_end => 4294967297) FROM wide ORDER BY id;
SELECT rb64_cardinality(rb64_fill('{}', 5, 8589934600)), length(rb64_fill('{}', 4294901760, 4295032832)::bytea);
SELECT '{1,-1}'::roaringbitmap64 >> -9223372036854775808, '{1,-1}'::roaringbitmap64 >> 9223372036854775807;
SELECT '{1}'::roaringbitmap64 << -9223372036854775808;
\echo == members
SELECT id, rb64_min(b), rb64_max(b), rb64_rank(b, 4294967296), rb64_index(b, -1), rb64_to_array(b), rb64_is_empty(b),
  rb64_jaccard_dist(b, '{2}') FROM wide ORDER BY id;
SELECT id, m FROM wide, rb64_iterate(b) AS m WHERE m <> 2 ORDER BY id, m;
SELECT rb64_build(ARRAY[3, 1]), rb64_build('{{1,-1},{5000000000,1}}');
SELECT rb64_build(ARRAY[1, NULL]);
SET extra_float_digits = 0;
SELECT rb64_jaccard_dist('{1,2}', '{1,2,3}'), rb64_jaccard_dist('{1}', rb64_fill('{}', 0, 70000)), rb64_jaccard_dist('{1}', '{1}'), rb64_jaccard_dist('{}', '{}');
SET extra_float_digits = -15;
SELECT rb64_jaccard_dist('{1,2}', '{1,2,3}'), rb64_jaccard_dist('{1}', rb64_fill('{}', 0, 100000)), rb64_jaccard_dist('{1}', '{2}');
RESET extra_float_digits;
\echo == aggregates
SELECT rb64_or_agg(b), rb64_and_agg(b) FILTER (WHERE id < 3), rb64_xor_agg(b), rb64_or_cardinality_agg(b), rb64_and_cardinality_agg(b),
  rb64_xor_cardinality_agg(b), count(DISTINCT b::text) FROM wide;
SELECT small, rb64_build_agg(id), rb64_build_agg(small) FROM ids GROUP BY ROLLUP (small) HAVING rb64_build_agg(id) @> 1 ORDER BY 1;
SELECT rb64_cardinality(rb64_or_agg(b) OVER (ORDER BY id ROWS 1 PRECEDING)) FROM wide ORDER BY id;
SELECT country, rb64_cardinality(rb64_build_agg(id * 1000003::bigint)), rb64_max(rb64_build_agg(id * 1000003::bigint))
FROM users WHERE id <= 500 GROUP BY 1 ORDER BY 1;
\echo == a full chunk in a union
CREATE TABLE chunks AS SELECT n, CASE WHEN n > 3 THEN b ELSE rb64_range(b, 0, 0) END AS b FROM (VALUES
  (1, rb64_fill('{}', 0, 65536)), (2, rb64_fill('{}', 1, 65536)), (3, '{0}'), (4, rb64_fill('{}', 0, 9)), (5, rb64_fill('{}', 0, 65536))) AS t(n, b);
SELECT x.n, array_agg(length((x.b | y.b)::bytea) ORDER BY y.n) FROM chunks x, chunks y GROUP BY 1 ORDER BY 1;
SELECT length(rb64_or_agg(b ORDER BY n DESC) FILTER (WHERE n < 5)::bytea), length(rb64_or_agg(b ORDER BY n) FILTER (WHERE n IN (2, 3, 4))::bytea) FROM chunks;
\echo == filters and joins
SELECT id FROM ids WHERE id <@ (SELECT b FROM wide WHERE id = 1) ORDER BY id;
SELECT id FROM users WHERE id < 100 AND id <@ (SELECT b FROM wide WHERE id = 1) ORDER BY id;
SELECT w.id, i.id FROM wide w JOIN ids i ON w.b @> i.id ORDER BY 1, 2;
SELECT w.id, count(u.id) FROM wide w LEFT JOIN users u ON u.id <@ w.b AND u.id < 100 GROUP BY 1 ORDER BY 1;
PREPARE among AS SELECT rb64_build_agg(id) FROM ids WHERE id <@ $1;
EXECUTE among('{1,4294967296,5}');
\echo == views
CREATE VIEW tested AS SELECT id, b @> -1 AS last, id <@ b AS own, 4294967296 <@ b AS far, b @> 4294967296 AND narrow @> 1 AS both,
  narrow::roaringbitmap64 | b AS joined FROM wide;
SELECT * FROM tested ORDER BY id;
\echo == casts between the widths
SELECT id, narrow::roaringbitmap64, narrow::roaringbitmap64::roaringbitmap::bytea = narrow::bytea, roaringbitmap64(narrow::bytea::roaringbitmap::text),
  rb64_from_roaringbitmap(narrow) & b FROM wide ORDER BY id;
SELECT b::roaringbitmap, rb64_to_roaringbitmap(b - 7) FROM wide WHERE id = 5;
SELECT b::roaringbitmap FROM wide WHERE id = 1;
SELECT '{-2147483649}'::roaringbitmap64::roaringbitmap;
\echo == one width is not the other
SELECT b | narrow FROM wide;
SELECT b = narrow FROM wide;
SELECT b IN (narrow, '{}') FROM wide;
SELECT rb_cardinality(b) FROM wide;
SELECT rb64_or_agg(narrow) FROM wide;
SELECT narrow | 5000000000 FROM wide;
SELECT narrow @> id::bigint FROM wide;
SELECT coalesce(b, narrow) FROM wide;
SELECT b FROM wide UNION ALL SELECT narrow FROM wide;
UPDATE wide SET b = narrow;
INSERT INTO wide (id, narrow) SELECT id + 10, b FROM wide;
SELECT b::bytea::roaringbitmap FROM wide WHERE id = 1;
SELECT narrow::bytea::roaringbitmap64 FROM wide WHERE id = 3;
\echo == writes
UPDATE wide SET b = b | 8589934592 WHERE b @> 2 RETURNING id, b;
INSERT INTO wide VALUES (5, '{-7}') ON CONFLICT (id) DO UPDATE SET b = wide.b | excluded.b RETURNING b;
DELETE FROM wide WHERE rb64_is_empty(b) RETURNING id;
CREATE TABLE moved AS SELECT id, narrow AS b FROM wide;
SET pgbitmap.sql_fallback = 'allow';
ALTER TABLE moved ALTER b TYPE roaringbitmap64 USING b::roaringbitmap64;
SELECT id, b | 5000000000 FROM moved ORDER BY id;

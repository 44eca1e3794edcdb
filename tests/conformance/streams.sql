-- Reads whose aggregates stream to the proxy, or whose frames it makes, and their near misses.
SET roaringbitmap.output_format = 'array';

\echo unions in subqueries
SELECT rb_cardinality(((SELECT rb_or_agg(visitors) FROM daily WHERE channel = 'ads') & (SELECT rb_or_agg(members) FROM tags WHERE kind = 'age'))
  - (SELECT rb_xor_agg(readers) FROM docs WHERE id % 3 = 2));
SELECT (SELECT rb_or_cardinality_agg(readers) FROM docs), (SELECT rb_and_agg(members) FROM tags WHERE tag IN ('staff', 'fr')),
  (SELECT rb_cardinality(rb_build_agg(user_id)) FROM events), (SELECT rb64_cardinality(rb64_build_agg(id * 5000000000)) FROM users);
WITH a AS (SELECT rb_or_agg(visitors) AS r, rb_and_agg(visitors) AS every FROM daily WHERE day < '2026-01-03'),
  b AS (SELECT rb_or_agg(visitors) AS r FROM daily WHERE day > '2026-01-11')
SELECT round(rb_and_cardinality(a.r, b.r)::numeric / rb_cardinality(a.r), 4), rb_cardinality(every) FROM a, b;
SELECT 'ads', rb_or_cardinality_agg(visitors) FROM daily WHERE channel = 'ads'
UNION ALL SELECT 'roles', rb_or_cardinality_agg(members) FROM tags WHERE kind = 'role'
UNION ALL SELECT 'none', rb_or_cardinality_agg(members) FROM tags WHERE false;
SELECT n, rb_contains(r, n) FROM (SELECT rb_or_agg(readers) AS r FROM docs WHERE id < 4) s, generate_series(1, 5) n ORDER BY n;
SELECT n, rb_cardinality(r | -n), rb_cardinality(built - n), rb_cardinality(large & rb_build(ARRAY[n, 7 * n]))
FROM (SELECT rb_or_agg(readers) AS r, rb_build_agg(id) AS built FROM docs WHERE id < 14) s, (SELECT rb_or_agg(members) AS large FROM tags) u,
  generate_series(1, 20) n ORDER BY n;
SELECT rb_iterate((SELECT rb_or_agg(readers) FROM docs WHERE id < 3));
SELECT rb_or_cardinality_agg(r) FROM (SELECT rb_or_agg(readers) AS r FROM docs UNION ALL SELECT rb_or_agg(members) FROM tags WHERE kind = 'role') s;
SELECT rb_cardinality((SELECT rb_or_agg(r) FROM (SELECT rb_and_agg(visitors) AS r FROM daily GROUP BY day) s));

\echo arithmetic on aggregates
SELECT rb_or_cardinality_agg(visitors) FILTER (WHERE channel = 'ads') * 100 / rb_or_cardinality_agg(visitors) FROM daily;
SELECT rb_or_cardinality_agg(readers) + 1 AS n FROM docs HAVING rb_or_cardinality_agg(readers) > 5 ORDER BY n LIMIT 1;
SELECT rb_or_cardinality_agg(readers) FROM docs HAVING rb_or_cardinality_agg(readers) > 1000000;
SELECT rb_or_cardinality_agg(readers) - count(*) FROM docs;
SELECT rb_cardinality(rb_build_agg(1)) + sum(1) FROM docs;
SELECT rb_or_cardinality_agg(readers) + (SELECT max(id) FROM users) FROM docs;
SELECT DISTINCT rb_or_cardinality_agg(readers) + 1, row_number() OVER () FROM docs;
SELECT 1000 / coalesce(rb_or_cardinality_agg(visitors), 0) FROM daily;
WITH small AS (SELECT readers FROM docs WHERE id < 10) SELECT rb_or_cardinality_agg(readers) + (SELECT 1 FROM small LIMIT 1) FROM small;

\echo no inputs
SELECT (SELECT rb_or_agg(readers) FROM docs WHERE id < 0) IS NULL, coalesce((SELECT rb_or_agg(members) FROM tags WHERE tag = 'unknown'), '{7}');
SELECT (SELECT rb_or_agg(members) FROM tags WHERE tag = 'banned'), (SELECT rb_build_agg(NULL::int) FROM tags);
SELECT (SELECT rb_or_agg(readers) FROM docs LIMIT 0), (SELECT rb_or_agg(readers) FROM docs OFFSET 1);

\echo subqueries that cannot run first
SELECT CASE WHEN n = 1 THEN 0 ELSE (SELECT rb_or_cardinality_agg(readers) FROM docs WHERE 1 / (id - 9) = 0) END FROM (VALUES (1)) v (n);
SELECT (SELECT rb_or_cardinality_agg(readers) FROM docs WHERE 1 / (id - 9) = 0);
SELECT n, (SELECT rb_or_agg(readers) FROM docs WHERE id <= n) FROM generate_series(1, 2) n ORDER BY n;
SELECT (SELECT rb_or_agg(readers) FROM docs, unnest(ARRAY[1]) one WHERE id = one + wanted) FROM unnest(ARRAY[1, 2]) wanted;
SELECT (SELECT rb_build_agg(n) FROM docs WHERE id = 1) FROM generate_series(1, 3) n;
WITH docs AS (SELECT rb_build(ARRAY[5]) AS readers) SELECT (SELECT rb_or_agg(readers) FROM docs), (SELECT rb_or_cardinality_agg(members) FROM tags);
SELECT (SELECT rb_or_agg(readers) FROM docs WHERE id <@ (SELECT members FROM tags WHERE tag = 'staff'));
SELECT tag, rb_and_cardinality(members, (SELECT rb_or_agg(readers) FROM docs)) FROM tags ORDER BY tag;

\echo a subquery that is the same for every row
SELECT tag, rb_and_cardinality(members, (SELECT members FROM tags WHERE tag = 'unknown')) FROM tags WHERE kind = 'role' ORDER BY tag;
SELECT tag, members & (SELECT readers FROM docs WHERE id = 1), members - (SELECT members FROM tags WHERE tag = 'de') FROM tags WHERE kind = 'role' ORDER BY tag;
SELECT id FROM docs ORDER BY rb_and_cardinality(readers, (SELECT readers FROM docs WHERE id = 77)) DESC, id LIMIT 4;

\echo frames of rows
SELECT day, rb_or_cardinality_agg(visitors) OVER (ORDER BY day ROWS 2 PRECEDING) FROM daily WHERE channel = 'ads' ORDER BY day;
SELECT channel, day, rb_or_cardinality_agg(visitors) OVER w, rb_cardinality(rb_and_agg(visitors) OVER w), rb_xor_cardinality_agg(visitors) OVER w, count(*) OVER w
FROM daily WHERE day < '2026-01-05' WINDOW w AS (PARTITION BY channel ORDER BY day DESC ROWS BETWEEN 1 PRECEDING AND CURRENT ROW) ORDER BY 1, 2 DESC;
SELECT day, rb_or_cardinality_agg(rb_or_agg(visitors)) OVER (w ROWS UNBOUNDED PRECEDING), rb_or_cardinality_agg(rb_or_agg(visitors)) OVER (w ROWS 0 PRECEDING)
FROM daily GROUP BY day WINDOW w AS (ORDER BY day) ORDER BY day;
SELECT id, rb_or_agg(readers) FILTER (WHERE id % 4 = 0) OVER (ORDER BY id ROWS 1 PRECEDING), rb_or_cardinality_agg(readers) FILTER (WHERE id % 4 = 0) OVER (ORDER BY id ROWS 1 PRECEDING)
FROM docs ORDER BY id LIMIT 9;
SELECT tag, rb_or_cardinality_agg(members) OVER (ORDER BY tag ROWS 1 PRECEDING) FROM tags ORDER BY tag;
SELECT id, rb_or_cardinality_agg(readers) OVER (PARTITION BY id ROWS 3 PRECEDING) FROM docs WHERE id < 4 ORDER BY id;
SELECT id, rb_or_agg(readers) OVER (ORDER BY id ROWS 1 PRECEDING), coalesce(rb_or_agg(readers) OVER (ORDER BY id ROWS 2 PRECEDING), '{}'),
  1 + rb_or_cardinality_agg(readers) OVER (ORDER BY id ROWS 2 PRECEDING) FROM docs WHERE id < 5 ORDER BY id;

\echo frames that stay in the server
SELECT id, rb_or_cardinality_agg(readers) OVER (ORDER BY id ROWS 2 PRECEDING) FROM docs WHERE id < 6 ORDER BY id DESC;
SELECT id, rb_or_cardinality_agg(readers) OVER (ORDER BY id ROWS 2 PRECEDING) FROM docs ORDER BY id LIMIT 2 OFFSET 3;
SELECT id, rb_or_cardinality_agg(readers) OVER (ORDER BY id ROWS 2 PRECEDING) AS n FROM docs WHERE id < 6 ORDER BY n DESC, id;
SELECT id, rb_or_cardinality_agg(readers) OVER (ORDER BY id ROWS 2 PRECEDING), rb_or_cardinality_agg(readers) OVER (ORDER BY id DESC ROWS 2 PRECEDING)
FROM docs WHERE id < 6 ORDER BY id;
SELECT id, rb_or_cardinality_agg(readers) OVER (ORDER BY id ROWS 2 PRECEDING EXCLUDE CURRENT ROW),
  rb_or_cardinality_agg(readers) OVER (ORDER BY id ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING) FROM docs WHERE id < 5 ORDER BY id;
SELECT id, rb_or_cardinality_agg(readers) OVER (ORDER BY id / 2 RANGE 1 PRECEDING) FROM docs WHERE id < 6 ORDER BY id;
SELECT id % 2, id, rb_or_cardinality_agg(readers) OVER (PARTITION BY id % 2 ORDER BY id ROWS 1 PRECEDING) FROM docs WHERE id < 6 ORDER BY id;
SELECT rb_or_cardinality_agg(readers) OVER (ORDER BY id ROWS -1 PRECEDING) FROM docs;

\echo common subterms
SELECT id, rb_min(readers | id), rb_max(readers | id), rb_max(readers | -id), (readers | id) - (readers | id), rb_min('{4,5}') FROM docs WHERE id < 4 ORDER BY id;
SELECT rb_min(rb_or_agg(readers)), rb_max(rb_or_agg(readers)), rb_cardinality(rb_or_agg(readers)), rb_min(rb_xor_agg(readers)), rb_max('{9}') FROM docs;
SELECT rb_min(rb_or_agg(readers)), rb_min(rb_or_agg(readers)) FROM docs WHERE false;
SELECT kind, rb_min(rb_or_agg(members)), rb_max(rb_or_agg(members)) FROM tags GROUP BY ROLLUP (kind) ORDER BY kind;
SELECT id, rb_min(rb_or_agg(readers) OVER w), rb_max(rb_or_agg(readers) OVER w) FROM docs WHERE id < 5 WINDOW w AS (ORDER BY id ROWS 1 PRECEDING) ORDER BY id;
SELECT a.readers | b.readers, a.readers | b.readers, coalesce(b.readers | c.readers, '{}') | a.readers FROM docs a, docs b, docs c WHERE a.id = 1 AND b.id = 2 AND c.id = 3;
SELECT id, rb_min(readers - 1), rb_max(readers - 1) FROM docs WHERE id < 4 ORDER BY rb_min(readers - 1) DESC, id;
SELECT rb_iterate(readers - 1), rb_min(readers - 1), rb_max(readers - 1) FROM docs WHERE id < 3;
SELECT rb_min((SELECT rb_or_agg(readers) FROM docs)), rb_max((SELECT rb_or_agg(readers) FROM docs)), (SELECT rb_or_cardinality_agg(readers) FROM docs WHERE false),
  (SELECT rb_or_agg(readers) FROM docs WHERE false), (SELECT rb_or_agg(readers) | 0 FROM docs WHERE id = 1), rb_min('{3}');
SELECT rb_cardinality((SELECT rb_or_agg(readers) FROM docs)) WHERE false;

-- Statements that change rows and tables. Each must also pass with pgbitmap.sql_fallback = 'error'.
SET roaringbitmap.output_format = 'array';
CREATE TABLE lists (id int CONSTRAINT lists_key PRIMARY KEY, name text UNIQUE, members roaringbitmap, size int CHECK (size < 100));
INSERT INTO lists (id, name, members) VALUES (1, 'news', '{1,2,3}'), (2, 'offers', '{3,4,70000}'), (3, 'empty', '{}'), (4, 'unset', NULL), (5, 'edges', '{65535,65536,-1}');
CREATE TABLE signups (list int, person int, active boolean);
INSERT INTO signups VALUES (1, 7, true), (1, 2, false), (2, 8, true), (2, 131072, true), (3, 9, true), (4, 1, true), (6, 5, true), (6, NULL, true);

\echo == update
UPDATE lists SET size = rb_cardinality(members);
WITH changed AS (UPDATE lists SET members = members - 3, size = rb_cardinality(members) WHERE members @> 3 RETURNING *) SELECT * FROM changed ORDER BY id;
UPDATE lists l SET members = CASE WHEN rb_is_empty(l.members) THEN '{0}' ELSE coalesce(l.members, '{6,5}') END WHERE id IN (3, 4, 5);
UPDATE lists SET members = members | 1 WHERE rb_cardinality(members) > 50 RETURNING id;
SELECT *, members::bytea FROM lists ORDER BY id;
\echo == update from
UPDATE lists l SET members = l.members | s.b FROM (SELECT list, rb_build_agg(person) AS b FROM signups WHERE active GROUP BY list) s WHERE s.list = l.id;
UPDATE lists l SET members = l.members - s.person FROM signups s WHERE s.list = l.id AND NOT s.active AND l.members @> s.person RETURNING *;
UPDATE lists l SET members = l.members # v.b FROM (VALUES (3, '{0,1}'::roaringbitmap), (9, '{2}')) v(id, b) WHERE l.id = v.id RETURNING l.members, v.b;
UPDATE lists l SET members = l.members | 10 FROM signups s WHERE s.list = l.id AND l.id = 2 RETURNING l.id, l.members;
UPDATE signups s SET active = NOT EXISTS (SELECT FROM lists l WHERE l.id <> s.list AND l.members @> s.person);
SELECT * FROM signups ORDER BY list, person;
\echo == set several columns
UPDATE lists SET (members, size) = (members | 11, rb_cardinality(members | 11)) WHERE id = 1 RETURNING *;
UPDATE lists l SET (members, size) = (SELECT rb_build_agg(person), rb_cardinality(rb_build_agg(person)) FROM signups WHERE list = l.id) WHERE id IN (2, 5);
UPDATE lists SET (name, members, size) = ROW('few', '{9,1,9}', DEFAULT) WHERE members = '{1,9}' RETURNING *, members::bytea;
TABLE lists ORDER BY id;
\echo == on conflict
INSERT INTO lists AS l VALUES (1, 'news', '{12}'), (6, 'fresh', '{2,1}') ON CONFLICT (id) DO UPDATE SET members = l.members | excluded.members, size = rb_or_cardinality(l.members, excluded.members) RETURNING *;
INSERT INTO lists VALUES (5, 'edges', '{-1,65536}') ON CONFLICT ON CONSTRAINT lists_key DO UPDATE SET (members, size) = (coalesce(lists.members, '{}') | excluded.members, rb_cardinality(excluded.members)) RETURNING *;
INSERT INTO lists VALUES (20, 'news', '{1}'), (21, 'offers', '{1}') ON CONFLICT (name) DO UPDATE SET members = lists.members | excluded.members WHERE NOT lists.members @> excluded.members RETURNING id, members;
INSERT INTO lists VALUES (1, 'again', rb_build(ARRAY[99])), (7, 'seventh', rb_fill('{}', 1, 4)), (7, 'twice', '{}') ON CONFLICT DO NOTHING RETURNING id, name, rb_cardinality(members);
INSERT INTO lists (id, members) SELECT list, rb_build_agg(person + 20) FROM signups GROUP BY list ON CONFLICT (id) DO UPDATE SET members = rb_or(lists.members, excluded.members);
INSERT INTO lists (id, members) VALUES (7, '{50}') ON CONFLICT (id) DO UPDATE SET members = '{3,2}' RETURNING members::bytea;
INSERT INTO lists (id, members) VALUES (1, '{40}'), (1, '{41}') ON CONFLICT (id) DO UPDATE SET members = lists.members | excluded.members;
TABLE lists ORDER BY id;
\echo == returning
UPDATE lists SET size = 0 WHERE id = 1 RETURNING rb_cardinality(members) * 2, members & '{1,7}', CASE WHEN members @> 7 THEN 'yes' END, (SELECT count(*) FROM signups WHERE person <@ members);
INSERT INTO signups VALUES (7, rb_max('{3,2}'), rb_is_empty('{}')) RETURNING *, rb_build(ARRAY[list, person]);
\echo == a failed statement changes nothing
UPDATE lists SET members = members | 77, size = rb_cardinality(members) * 30;
INSERT INTO lists VALUES (30, 'good', '{77}'), (31, 'bad', '{1,,2}');
UPDATE lists SET members = members | 77 WHERE id = 7 RETURNING 1 / (rb_cardinality(members) - 3);
SELECT count(*) FROM lists WHERE members @> 77;
\echo == data-modifying common table expressions
CREATE TABLE archive (id int, members roaringbitmap, size bigint);
WITH gone AS (DELETE FROM lists WHERE members @> -1 RETURNING id, members) INSERT INTO archive SELECT id, members - -1, rb_cardinality(members) FROM gone RETURNING *;
WITH changed AS (UPDATE lists SET members = members | 30 WHERE id <= 2 RETURNING id, members) SELECT id, c.members - l.members FROM changed c JOIN lists l USING (id) WHERE c.members <> l.members ORDER BY id;
WITH unread AS (INSERT INTO archive SELECT 0, rb_and_agg(members), rb_and_cardinality_agg(members) FROM lists WHERE id <= 2) SELECT count(*) FROM archive;
WITH removed AS (DELETE FROM signups WHERE list = 6 RETURNING person), changed AS (UPDATE lists SET members = members | (SELECT rb_build_agg(person) FROM removed) WHERE id >= 6 RETURNING members) SELECT rb_or_agg(members), sum(rb_cardinality(members)) FROM changed;
TABLE archive ORDER BY id;
\echo == savepoints
BEGIN;
UPDATE lists SET members = members | 60 WHERE id = 7;
SAVEPOINT before_second;
UPDATE lists SET members = members | 61 WHERE id = 7 RETURNING members;
ROLLBACK TO before_second;
UPDATE lists SET members = rb_build(ARRAY[1, NULL]) WHERE id = 7;
ROLLBACK TO before_second;
UPDATE lists SET members = members | 62 WHERE members @> 60 AND NOT members @> 61;
RELEASE before_second;
COMMIT;
SELECT members FROM lists WHERE id = 7;
\echo == delete
DELETE FROM signups s USING lists l WHERE l.name = 'news' AND l.members @> s.person;
DELETE FROM lists l USING archive a WHERE a.id = 0 AND l.members @> a.members AND rb_max(l.members) > 65535 RETURNING l.id, l.members - a.members;
DELETE FROM lists WHERE id = (SELECT id FROM lists ORDER BY rb_cardinality(members), id LIMIT 1) RETURNING *;
SELECT (SELECT rb_build_agg(id) FROM lists), (SELECT rb_build_agg(person) FROM signups);
\echo == partitioned tables
CREATE TABLE cohorts (id int, size int, members roaringbitmap, PRIMARY KEY (id, size)) PARTITION BY RANGE (size);
CREATE TABLE cohorts_small PARTITION OF cohorts FOR VALUES FROM (0) TO (3);
CREATE TABLE cohorts_large (members roaringbitmap, size int NOT NULL, id int NOT NULL);
ALTER TABLE cohorts ATTACH PARTITION cohorts_large FOR VALUES FROM (3) TO (10);
INSERT INTO cohorts SELECT n, rb_cardinality(b), b FROM generate_series(1, 4) n, rb_fill('{}', 0, n) b ORDER BY n;
UPDATE cohorts SET members = members | 100 WHERE id = 1;
UPDATE cohorts SET members = members | 9, size = rb_cardinality(members | 9) WHERE rb_max(members) = 1 RETURNING tableoid::regclass, *;
INSERT INTO cohorts VALUES (4, 4, '{0,1}') ON CONFLICT (id, size) DO UPDATE SET members = cohorts.members - excluded.members;
UPDATE cohorts SET size = rb_cardinality(members);
UPDATE cohorts SET size = rb_max(members) WHERE id = 1;
DELETE FROM cohorts WHERE members @> 100;
SELECT tableoid::regclass, * FROM cohorts ORDER BY id;
\echo == serial and identity columns
CREATE TABLE snapshots (id serial, revision bigint GENERATED ALWAYS AS IDENTITY (START 100), members roaringbitmap NOT NULL);
INSERT INTO snapshots (members) VALUES ('{1}'), (rb_or('{1}', '{2}')) RETURNING *;
INSERT INTO snapshots (members) SELECT members & '{1,2,3,4,5}' FROM lists WHERE members @> 5 ORDER BY rb_cardinality(members), id RETURNING *;
INSERT INTO snapshots OVERRIDING SYSTEM VALUE VALUES (DEFAULT, rb_cardinality('{1,2}'), rb_build('{8}')) RETURNING *;
UPDATE snapshots SET revision = DEFAULT, members = members >> 1 WHERE members = '{8}' RETURNING *;
UPDATE snapshots SET members = members | NULL::roaringbitmap;
SELECT currval('snapshots_id_seq'), currval('snapshots_revision_seq');
\echo == insert select with mixed column types
CREATE TABLE reports (day date, label varchar(8), size smallint, share numeric(5,2), ids bigint[], detail jsonb, members roaringbitmap, fixed roaringbitmap, printed text, note text DEFAULT 'none');
INSERT INTO reports SELECT '2026-02-01', name, rb_cardinality(members), rb_jaccard_dist(members, '{1,5}'), rb_to_array(members), jsonb_build_object('min', rb_min(members)), members - 1, '{2,1}', members | 0 FROM lists WHERE id < 5;
INSERT INTO reports (size) SELECT rb_max(members) FROM archive;
SELECT *, fixed::bytea FROM reports ORDER BY label;
\echo == create table as and select into
CREATE TABLE sizes (list, big, size) AS SELECT id, members - '{1,2,3,4,5}', rb_cardinality(members) FROM lists WHERE members && '{5}';
CREATE TABLE unfilled AS SELECT rb_or_agg(members), rb_and_cardinality_agg(members) FROM lists WITH NO DATA;
SELECT id, coalesce(members, '{}') AS members, '{2,1}'::roaringbitmap AS fixed, rb_to_array(members) INTO TEMP copied FROM lists ORDER BY rb_max(members), id LIMIT 2;
SELECT attrelid::regclass::text, attname, format_type(atttypid, atttypmod) FROM pg_attribute WHERE attrelid IN ('sizes'::regclass, 'unfilled'::regclass, 'copied'::regclass) AND attnum > 0 ORDER BY 1, attnum;
SELECT *, big::bytea, (SELECT count(*) FROM unfilled) FROM sizes ORDER BY list;
SELECT *, fixed::bytea FROM copied ORDER BY id;
\echo == defaults
CREATE TABLE settings (id int DEFAULT 0, b roaringbitmap NOT NULL DEFAULT '{3,1}');
INSERT INTO settings DEFAULT VALUES RETURNING b, b::bytea;
ALTER TABLE settings ADD COLUMN added roaringbitmap DEFAULT '{70000}'::roaringbitmap;
ALTER TABLE settings ALTER COLUMN b SET DEFAULT '{-1}';
INSERT INTO settings VALUES (1, DEFAULT, '{}'), (2, '{5}', DEFAULT);
UPDATE settings SET b = DEFAULT, added = added | b WHERE b @> 5;
ALTER TABLE settings ALTER COLUMN b SET DEFAULT '{nope}';
SELECT *, b::bytea, added::bytea FROM settings ORDER BY id;
\echo == domains
CREATE DOMAIN audience AS roaringbitmap NOT NULL DEFAULT '{2,1}';
CREATE TABLE campaigns (id int PRIMARY KEY, target audience);
INSERT INTO campaigns VALUES (1, DEFAULT), (2, '{9,8}'), (3, rb_build(ARRAY[7]));
UPDATE campaigns SET target = target | 3 WHERE target @> 1 RETURNING target, pg_typeof(target), pg_typeof(target | 3);
UPDATE campaigns SET target = target & NULL::roaringbitmap;
SELECT *, target::bytea, target - '{8,1}'::audience, rb_or_agg(target) OVER (ORDER BY id) FROM campaigns ORDER BY id;
\echo == every kind of container
CREATE TABLE shapes (name text PRIMARY KEY, members roaringbitmap);
INSERT INTO shapes SELECT 'bitmap', rb_build_agg(n * 3) FROM generate_series(0, 4999) n UNION ALL SELECT 'run', rb_runoptimize(rb_fill('{}', 65000, 66000));
UPDATE shapes s SET members = rb_clear(s.members | o.members, 6000, 65500) FROM shapes o WHERE o.name = 'run' AND s.name = 'bitmap';
SELECT name, rb_cardinality(members), rb_min(members), rb_max(members) FROM shapes ORDER BY name;

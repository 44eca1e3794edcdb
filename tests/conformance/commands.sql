-- Prepared statements, cursors, COPY, views and settings. Each must also pass with pgbitmap.sql_fallback = 'error'.
CREATE TABLE groups (id int PRIMARY KEY, name text, members roaringbitmap);
INSERT INTO groups VALUES (1, 'admins', '{1,2}'), (2, 'editors', '{2,3,70000}'), (3, 'guests', '{}'), (4, 'pending', NULL), (5, 'bots', '{65535,65536,-1}');

\echo == output format
SHOW roaringbitmap.output_format;
SELECT members, ARRAY[members], members::text FROM groups WHERE id = 1;
SET roaringbitmap.output_format TO array_of_ints;
SET roaringbitmap.output_format = 'ARRAY';
SET roaringbitmap.output_format = '';
SHOW roaringbitmap.output_format;
RESET roaringbitmap.output_format;
SELECT members | 3 FROM groups WHERE id = 1;
BEGIN;
SET LOCAL roaringbitmap.output_format = 'array';
SELECT members FROM groups WHERE id = 1;
COMMIT;
SELECT members FROM groups WHERE id = 1;
\echo == bytea output
SET bytea_output = 'escape';
SELECT members, members::bytea, members | 65 FROM groups WHERE id = 1;
COPY (SELECT members FROM groups WHERE id = 1) TO STDOUT;
RESET bytea_output;
COPY groups (id, members) TO STDOUT;
SELECT set_config('roaringbitmap.output_format', 'array', false);
SELECT members, members::bytea FROM groups WHERE id = 1;
\echo == prepared statements
PREPARE overlapping(roaringbitmap, int) AS SELECT name, members & $1 FROM groups WHERE rb_and_cardinality(members, $1) >= $2 ORDER BY id;
EXECUTE overlapping('{2,3}', 1);
EXECUTE overlapping(rb_build(ARRAY[3]) | 70000, rb_cardinality('{8,9}'));
EXECUTE overlapping(NULL, 0);
EXECUTE overlapping('{2,x}', 1);
EXECUTE overlapping('{2}');
PREPARE grant_to AS UPDATE groups SET members = rb_or(members, $2) WHERE id = $1 RETURNING members, members::bytea;
EXECUTE grant_to(1, '{5,4}');
PREPARE grant_to AS SELECT rb_cardinality('{1}');
SELECT name, parameter_types FROM pg_prepared_statements WHERE from_sql ORDER BY name;
CREATE TABLE matched AS EXECUTE overlapping('{4,-1}', 1);
TABLE matched ORDER BY name;
DEALLOCATE overlapping;
EXECUTE overlapping('{2}', 1);
PREPARE overlapping(int[]) AS SELECT count(*) FROM groups WHERE members && rb_build($1);
EXECUTE overlapping('{2}');
DEALLOCATE ALL;
EXECUTE grant_to(1, '{6}');
\echo == scroll cursor
BEGIN;
DECLARE by_size SCROLL CURSOR FOR SELECT name, members | 0, rb_cardinality(members) FROM groups ORDER BY 3, id;
FETCH 2 FROM by_size;
MOVE FORWARD 1 IN by_size;
FETCH NEXT FROM by_size;
FETCH BACKWARD 2 FROM by_size;
FETCH LAST FROM by_size;
FETCH ABSOLUTE 1 FROM by_size;
CLOSE by_size;
\echo == a cursor keeps its snapshot
DECLARE each_member NO SCROLL CURSOR FOR SELECT id, rb_iterate(members) FROM groups WHERE members @> 2 ORDER BY 1, 2;
UPDATE groups SET members = members - 2;
FETCH ALL FROM each_member;
ROLLBACK;
FETCH each_member;
\echo == cursor with hold
DECLARE held CURSOR WITH HOLD FOR SELECT id, rb_or_agg(members) OVER (ORDER BY id) FROM groups WHERE rb_cardinality(members) > 0 ORDER BY id;
FETCH held;
UPDATE groups SET members = members | 9 WHERE id = 2;
FETCH ALL held;
CLOSE held;
\echo == where current of
BEGIN;
DECLARE editing CURSOR FOR SELECT id, members FROM groups WHERE members @> 2 ORDER BY id FOR UPDATE;
FETCH editing;
UPDATE groups SET members = members - 5 WHERE CURRENT OF editing RETURNING *;
FETCH editing;
DELETE FROM groups WHERE CURRENT OF editing RETURNING id, rb_cardinality(members);
COMMIT;
\echo == copy in
CREATE TABLE loaded (id int, members roaringbitmap DEFAULT '{7}', note text);
COPY loaded FROM STDIN;
1	{3, 1, 2}	tab\there
2	\N	{1,2}
3	\\x3a30000000000000	\N
\.
COPY loaded (note, members, id) FROM STDIN (FORMAT csv, HEADER, FORCE_NULL (members));
note,members,id
"two
lines, ""quoted""","{70000,-1}",4
plain,{5},5
,"",6
\.
COPY loaded (id, members) FROM STDIN WITH CSV DELIMITER ';' NULL 'none' QUOTE '''';
7;{8,9}
8;none
9;'\x3a3000000100000000000000100000000100'
\.
COPY loaded (id) FROM STDIN;
10
\.
COPY loaded (id, members) FROM STDIN WHERE id > 11;
11	{1}
12	{2}
\.
SELECT *, members::bytea FROM loaded ORDER BY id;
\echo == a bad row stops the whole copy
COPY loaded (id, members) FROM STDIN;
20	{1}
21	{1,two}
\.
SELECT count(*) FROM loaded;
\echo == copy out
COPY loaded TO STDOUT;
COPY loaded (members, id) TO STDOUT (FORMAT csv, HEADER, DELIMITER '|', NULL 'none', FORCE_QUOTE (members));
COPY (SELECT name, members | 1, rb_cardinality(members), rb_to_array(members) AS ids FROM groups ORDER BY rb_cardinality(members), id) TO STDOUT WITH CSV HEADER;
COPY (SELECT members - 1 FROM groups WHERE members @> 4) TO STDOUT (DELIMITER ',');
COPY (UPDATE loaded SET members = members | id WHERE members @> 8 RETURNING id, members, rb_max(members)) TO STDOUT (FORMAT csv);
\echo == views
CREATE VIEW sized (id, label, people, size) AS SELECT id, name, members | 0, rb_cardinality(members) FROM groups;
CREATE VIEW crowded AS SELECT label, people - '{1,2}'::roaringbitmap AS others FROM sized WHERE size > 1;
CREATE VIEW everyone AS SELECT rb_or_agg(others) AS people, count(*) FROM crowded;
SELECT * FROM sized ORDER BY size DESC, id;
TABLE everyone;
SELECT l.id, c.label FROM loaded l JOIN crowded c ON c.others && l.members ORDER BY 1, 2;
CREATE OR REPLACE VIEW sized (id, label, people, size) AS SELECT id, name, members | 100, rb_cardinality(members) + 2 FROM groups;
TABLE everyone;
\echo == updatable views
CREATE VIEW named (key, people, size) AS SELECT id, members, rb_cardinality(members) FROM groups WHERE id < 10;
INSERT INTO named VALUES (6, '{9,8}') RETURNING key, people, people::bytea;
UPDATE named SET people = people | 7 WHERE key = 6 RETURNING key, people;
DELETE FROM named WHERE rb_is_empty(people) RETURNING key;
UPDATE named SET size = 1;
TABLE groups ORDER BY id;
\echo == errors within a transaction
BEGIN;
SET roaringbitmap.output_format = 'bytea';
SAVEPOINT attempt;
SELECT name FROM groups WHERE 1 / (rb_cardinality(members) - 3) > 0;
SELECT rb_cardinality(members) FROM groups;
SHOW roaringbitmap.output_format;
ROLLBACK TO attempt;
SELECT members FROM groups WHERE id = 1;
SET roaringbitmap.output_format = 'json';
SELECT 1;
COMMIT;
SELECT members FROM groups WHERE id = 1;
BEGIN READ ONLY;
UPDATE groups SET members = members | 1 WHERE members @> 2;
ROLLBACK;
DECLARE stray CURSOR FOR SELECT rb_cardinality(members) FROM groups;

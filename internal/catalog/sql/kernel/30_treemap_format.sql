-- Reads and writes the portable 64-bit format, whose layout is described in
-- structures/treemap/format.go. All work inside a bucket is the 32-bit kernel's.

DO $$
BEGIN
  IF to_regtype('pgbitmap.treemap_bucket') IS NULL THEN
    -- key is the unsigned high half of the members, and low the 32-bit bitmap of their low halves.
    CREATE TYPE pgbitmap.treemap_bucket AS (key bigint, low bytea);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.treemap_key(member bigint) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (member >> 32) & 4294967295;

CREATE OR REPLACE FUNCTION pgbitmap.treemap_low(member bigint) RETURNS int
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ((member << 32) >> 32)::int;

CREATE OR REPLACE FUNCTION pgbitmap.treemap_member(key bigint, low int) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (key << 32) | (low::bigint & 4294967295);

-- The 32-bit bitmap at a byte offset. It slices no further than that bitmap's end,
-- which keeps a walk over the buckets linear.
CREATE OR REPLACE FUNCTION pgbitmap.treemap_low_at(b bytea, start int) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  head bytea := substr(b, start + 1, 8);
  size int;
  key_at int;
BEGIN
  IF length(head) < 8 OR substr(head, 1, 2) NOT IN (':0', ';0')
      OR NOT pgbitmap.roaring_has_runs(head) AND (pgbitmap.read16(head, 2) > 0 OR pgbitmap.read32(head, 4) > 65536) THEN
    PERFORM pgbitmap.roaring_reject('22004', 'A bucket does not start with a Roaring header.');
  END IF;
  size := pgbitmap.roaring_header_size(head);
  IF start + size <= length(b) THEN
    head := substr(b, start + 1, size);
    key_at := pgbitmap.roaring_keys_at(head);
    FOR i IN 0 .. pgbitmap.roaring_entries(head) - 1 LOOP
      IF i > 0 AND pgbitmap.read16(head, key_at) <= pgbitmap.read16(head, key_at - 4) THEN
        PERFORM pgbitmap.roaring_reject('22004', 'The containers of a bucket are out of order.');
      END IF;
      size := size + CASE
        WHEN NOT pgbitmap.roaring_is_run(head, i) THEN least(2 * pgbitmap.read16(head, key_at + 2) + 2, 8192)
        WHEN start + size + 2 > length(b) THEN 2
        ELSE 2 + 4 * pgbitmap.read16(b, start + size) END;
      key_at := key_at + 4;
    END LOOP;
  END IF;
  IF start + size > length(b) THEN
    PERFORM pgbitmap.roaring_reject('22004', 'The data ends inside a bucket.');
  END IF;
  RETURN substr(b, start + 1, size);
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.treemap_gather(members bigint[]) RETURNS pgbitmap.treemap_bucket[]
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  RETURN ARRAY(
    SELECT (pgbitmap.treemap_key(m), pgbitmap.roaring_build(array_agg(pgbitmap.treemap_low(m))))::pgbitmap.treemap_bucket
    FROM unnest(members) AS m GROUP BY pgbitmap.treemap_key(m) ORDER BY pgbitmap.treemap_key(m));
END $$;

-- The buckets of either form that have members, as far as last_key. Their insides
-- are checked by whatever reads them.
CREATE OR REPLACE FUNCTION pgbitmap.treemap_read(b bytea, last_key bigint = NULL) RETURNS pgbitmap.treemap_bucket[]
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  buckets pgbitmap.treemap_bucket[] := '{}';
  pos int := 8;
  key bigint;
  low bytea;
BEGIN
  b := substr(b, 1); -- Detoasts once, where each get_byte would do it again.
  IF pgbitmap.stored_type(b, length(b)) IS DISTINCT FROM 'roaringbitmap64' THEN
    IF pgbitmap.holds_text(b) THEN
      RETURN pgbitmap.treemap_gather(pgbitmap.parse_members(encode(b, 'escape'), true));
    END IF;
    PERFORM pgbitmap.check_stored_as('roaringbitmap64', '22004', b);
    PERFORM pgbitmap.roaring_reject('22004', 'The data does not start as a 64-bit Roaring bitmap does.');
  END IF;
  FOR i IN 1 .. pgbitmap.read32(b, 0) LOOP
    IF pos + 4 > length(b) OR pgbitmap.read32(b, pos) <= key THEN
      PERFORM pgbitmap.roaring_reject('22004', 'A bucket is missing or out of order.');
    END IF;
    key := pgbitmap.read32(b, pos);
    EXIT WHEN key > last_key;
    low := pgbitmap.treemap_low_at(b, pos + 4);
    pos := pos + 4 + length(low);
    IF pgbitmap.roaring_entries(low) > 0 THEN
      buckets := array_append(buckets, (key, low)::pgbitmap.treemap_bucket);
    END IF;
  END LOOP;
  RETURN buckets;
END $$;

-- The domain's constraint.
CREATE OR REPLACE FUNCTION pgbitmap.treemap_valid(b bytea) RETURNS boolean
LANGUAGE plpgsql STRICT IMMUTABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  k pgbitmap.treemap_bucket;
  sound boolean := true;
BEGIN
  IF pgbitmap.stored_type(substr(b, 1, 20), length(b)) IS NULL AND pgbitmap.holds_text(b) THEN
    RETURN pgbitmap.parse_members(encode(b, 'escape'), true) IS NOT NULL;
  END IF;
  FOREACH k IN ARRAY pgbitmap.treemap_read(b) LOOP
    sound := sound AND pgbitmap.roaring_valid(k.low);
  END LOOP;
  RETURN sound;
END $$;

-- The stored form of buckets that are in key order, of which some may be empty.
CREATE OR REPLACE FUNCTION pgbitmap.treemap_write(buckets pgbitmap.treemap_bucket[]) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  RETURN (
    SELECT pgbitmap.write32(count(*)::int) || pgbitmap.write32(0)
        || coalesce(string_agg(pgbitmap.write32(pgbitmap.treemap_low(key)) || low, ''), '')
    FROM unnest(buckets) WHERE pgbitmap.roaring_entries(low) > 0);
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.treemap_stored(b bytea) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  RETURN pgbitmap.treemap_write(ARRAY(
    SELECT (key, pgbitmap.roaring_stored(low))::pgbitmap.treemap_bucket FROM unnest(pgbitmap.treemap_read(b))));
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.treemap_optimize(b bytea) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  RETURN pgbitmap.treemap_write(ARRAY(
    SELECT (key, pgbitmap.roaring_optimize(low))::pgbitmap.treemap_bucket FROM unnest(pgbitmap.treemap_read(b))));
END $$;

-- As canonicalTreemap in sqlfuncs.
CREATE OR REPLACE FUNCTION pgbitmap.treemap_write_canonical(buckets pgbitmap.treemap_bucket[]) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  rule text := pgbitmap.roaring_canonical_rule((SELECT sum(pgbitmap.roaring_plain_size(pgbitmap.roaring_read(low))) FROM unnest(buckets)));
BEGIN
  RETURN pgbitmap.treemap_write(ARRAY(
    SELECT (key, pgbitmap.roaring_write_as(rule, pgbitmap.roaring_read(low)))::pgbitmap.treemap_bucket FROM unnest(buckets)));
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.treemap_canonical(b bytea) RETURNS bytea
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pgbitmap.treemap_write_canonical(pgbitmap.treemap_read(b));

CREATE OR REPLACE FUNCTION pgbitmap.treemap_stats(b bytea) RETURNS jsonb
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  RETURN pgbitmap.roaring_summary(length(pgbitmap.treemap_stored(b)),
    ARRAY(SELECT c FROM unnest(pgbitmap.treemap_read(b)) AS k, unnest(pgbitmap.roaring_read(k.low)) AS c));
END $$;

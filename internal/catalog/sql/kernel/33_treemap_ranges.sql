-- Operations on ranges of 64-bit members and of their ranks. Bounds follow
-- sqlfuncs/treemap_ranges.go. A position is a numeric in [0, 2^64].

CREATE OR REPLACE FUNCTION pgbitmap.treemap_start(bound bigint) RETURNS numeric
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN bound + CASE WHEN bound < 0 THEN 18446744073709551616 ELSE 0 END;

CREATE OR REPLACE FUNCTION pgbitmap.treemap_end(bound bigint) RETURNS numeric
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN bound + CASE WHEN bound <= 0 THEN 18446744073709551616 ELSE 0 END;

-- Where a position falls in a bucket, or the nearer end of that.
CREATE OR REPLACE FUNCTION pgbitmap.treemap_offset(key bigint, pos numeric) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN least(greatest(pos - key * 4294967296::numeric, 0), 4294967296)::bigint;

CREATE OR REPLACE FUNCTION pgbitmap.treemap_check_size(plain_size numeric) RETURNS void
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  IF plain_size > 1073741823 THEN
    RAISE program_limit_exceeded USING
      MESSAGE = 'the result would take more than 1 GB, since it is stored without runs', HINT = 'Take a part of it at a time.';
  END IF;
END $$;

-- The unsettled containers of the members in [lo, hi), for each bucket that the range reaches.
CREATE OR REPLACE FUNCTION pgbitmap.treemap_within(b bytea, lo numeric, hi numeric)
RETURNS TABLE (key bigint, containers pgbitmap.roaring_container[]) LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
  SELECT k.key, pgbitmap.roaring_within(k.low, pgbitmap.treemap_offset(k.key, lo), pgbitmap.treemap_offset(k.key, hi))
  FROM unnest(pgbitmap.treemap_read(b)) AS k WHERE pgbitmap.treemap_offset(k.key, lo) < pgbitmap.treemap_offset(k.key, hi)
  OFFSET 0
$$;

CREATE OR REPLACE FUNCTION pgbitmap.treemap_count(b bytea, lo numeric, hi numeric) RETURNS bigint
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  RETURN (SELECT coalesce(sum(pgbitmap.roaring_count(containers)), 0) FROM pgbitmap.treemap_within(b, lo, hi));
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.treemap_rank(b bytea, member bigint) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pgbitmap.treemap_count(b, 0, pgbitmap.treemap_start(member) + 1);

CREATE OR REPLACE FUNCTION pgbitmap.treemap_has_range(b bytea, lo bigint, hi bigint) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN lo = hi OR pgbitmap.treemap_count(b, pgbitmap.treemap_start(lo), pgbitmap.treemap_end(hi))
  >= pgbitmap.treemap_end(hi) - pgbitmap.treemap_start(lo);

-- Refuses to expand the members in [lo, hi), or any most of them, if that takes too much room.
CREATE OR REPLACE FUNCTION pgbitmap.treemap_check_expansion(b bytea, lo numeric, hi numeric, most numeric) RETURNS void
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  plain_size numeric := 0;
  k pgbitmap.treemap_bucket;
BEGIN
  -- Shorter values have too few containers to pass the limit.
  IF length(b) > 524288 AND 2 * most > 1073741823 THEN
    FOREACH k IN ARRAY pgbitmap.treemap_read(b) LOOP
      plain_size := plain_size + pgbitmap.roaring_plain_size(
        pgbitmap.roaring_within(k.low, pgbitmap.treemap_offset(k.key, lo), pgbitmap.treemap_offset(k.key, hi)));
      PERFORM pgbitmap.treemap_check_size(plain_size);
    END LOOP;
  END IF;
END $$;

-- As pageRanks in sqlfuncs, with no offset below 0.
CREATE OR REPLACE FUNCTION pgbitmap.treemap_page(b bytea, size bigint, skip bigint, from_end boolean, range_start bigint, range_end bigint)
RETURNS bytea LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  lo CONSTANT numeric := pgbitmap.treemap_start(range_start);
  hi CONSTANT numeric := pgbitmap.treemap_end(range_end);
  total bigint;
  part record;
  page pgbitmap.treemap_bucket[] := '{}';
BEGIN
  skip := greatest(skip, 0);
  IF from_end THEN
    total := pgbitmap.treemap_count(b, lo, hi);
    size := CASE WHEN skip < total THEN size ELSE 0 END;
    skip := CASE WHEN size > 0 THEN greatest(total - skip - size, 0) ELSE 0 END;
  END IF;
  PERFORM pgbitmap.treemap_check_expansion(b, lo, hi, size);
  FOR part IN SELECT *, pgbitmap.roaring_count(containers) AS card FROM pgbitmap.treemap_within(b, lo, hi) LOOP
    EXIT WHEN size <= 0;
    IF skip < part.card THEN
      page := array_append(page, (part.key, pgbitmap.roaring_page(part.containers, size, skip, false))::pgbitmap.treemap_bucket);
      size := size - (part.card - skip);
    END IF;
    skip := greatest(skip - part.card, 0);
  END LOOP;
  RETURN pgbitmap.treemap_write(page);
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.treemap_edit(op text, b bytea, member bigint) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  RETURN pgbitmap.treemap_write(ARRAY(
    SELECT (key, CASE WHEN reached THEN pgbitmap.roaring_edit(op, coalesce(low, '{}'), pgbitmap.treemap_low(member)) ELSE low END
           )::pgbitmap.treemap_bucket
    FROM unnest(pgbitmap.treemap_read(b)) AS k FULL JOIN (VALUES (pgbitmap.treemap_key(member), true)) AS edit(key, reached) USING (key)
    ORDER BY key));
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.treemap_edit_range(op text, b bytea, range_start bigint, range_end bigint) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  lo CONSTANT numeric := pgbitmap.treemap_start(range_start);
  hi CONSTANT numeric := pgbitmap.treemap_end(range_end);
  full_bucket bytea;
BEGIN
  IF op <> '-' AND hi - lo > 274877906944 THEN
    RAISE program_limit_exceeded USING
      MESSAGE = 'a range of more than 2^38 integers is too large to hold', HINT = 'Bounds are unsigned, and an end of 0 stands for 2^64.';
  ELSIF op <> '-' AND hi - lo >= 8589934592 THEN
    full_bucket := pgbitmap.roaring_edit_range('|', '{}', 0, 4294967296);
  END IF;
  RETURN pgbitmap.treemap_write(ARRAY(
    SELECT (key, CASE WHEN start >= stop THEN low
                      WHEN stop - start = 4294967296 AND low IS NULL AND full_bucket IS NOT NULL THEN full_bucket
                      ELSE pgbitmap.roaring_edit_range(op, coalesce(low, '{}'), start, stop) END)::pgbitmap.treemap_bucket
    FROM unnest(pgbitmap.treemap_read(b)) AS k
    FULL JOIN generate_series(pgbitmap.treemap_key(range_start), CASE WHEN op <> '-' AND lo < hi THEN div(hi - 1, 4294967296)::bigint END)
      AS reached(key) USING (key),
    pgbitmap.treemap_offset(key, lo) AS start, pgbitmap.treemap_offset(key, hi) AS stop
    WHERE op <> '-' OR stop - start < 4294967296
    ORDER BY key));
END $$;

-- Each bucket moves by whole keys and a remainder, which may carry part of it into the next key.
CREATE OR REPLACE FUNCTION pgbitmap.treemap_shift(b bytea, distance bigint) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  IF distance = 0 THEN
    RETURN pgbitmap.treemap_stored(b);
  END IF;
  PERFORM pgbitmap.treemap_check_expansion(b, -distance::numeric, 18446744073709551616 - distance, 'Infinity');
  RETURN pgbitmap.treemap_write(ARRAY(
    SELECT (moved, pgbitmap.roaring_write_as('plain', pgbitmap.roaring_read(pgbitmap.roaring_fold('|',
             array_agg(pgbitmap.roaring_shift(low, (distance & 4294967295) - 4294967296 * carry))))))::pgbitmap.treemap_bucket
    FROM (SELECT key + (distance >> 32) + carry AS moved, low, carry
          FROM unnest(pgbitmap.treemap_read(b)), (VALUES (0), (1)) AS halves(carry)) AS parts
    WHERE moved BETWEEN 0 AND 4294967295 GROUP BY moved ORDER BY moved));
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.treemap_split(b bytea, n bigint) RETURNS SETOF bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  k pgbitmap.treemap_bucket;
  containers pgbitmap.roaring_container[];
  part bytea;
  piece pgbitmap.treemap_bucket[] := '{}';
  room bigint := n;
BEGIN
  PERFORM pgbitmap.check_positive('n', n);
  PERFORM pgbitmap.treemap_check_expansion(b, 0, 18446744073709551616, n);
  FOREACH k IN ARRAY pgbitmap.treemap_read(b) LOOP
    containers := pgbitmap.roaring_read(k.low);
    -- The bucket first completes the piece that is begun.
    FOREACH part IN ARRAY pgbitmap.roaring_page(containers, room, 0, false)
        || ARRAY(SELECT pgbitmap.roaring_split(pgbitmap.roaring_page(containers, 4294967296, room, false), n)) LOOP
      piece := array_append(piece, (k.key, part)::pgbitmap.treemap_bucket);
      room := room - pgbitmap.roaring_cardinality(part);
      IF room = 0 THEN
        RETURN NEXT pgbitmap.treemap_write(piece);
        piece := '{}';
        room := n;
      END IF;
    END LOOP;
  END LOOP;
  IF room < n THEN
    RETURN NEXT pgbitmap.treemap_write(piece);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.treemap_build_range(lo bigint, hi bigint, step bigint) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  length CONSTANT numeric := pgbitmap.treemap_end(hi) - pgbitmap.treemap_start(lo);
  members CONSTANT numeric := div(length - 1, greatest(step, 1)) + 1;
BEGIN
  PERFORM pgbitmap.check_positive('step', step);
  IF lo = hi OR length <= 0 THEN
    RETURN pgbitmap.treemap_write('{}');
  ELSIF step = 1 THEN
    RETURN pgbitmap.treemap_edit_range('|', '{}', lo, hi);
  END IF;
  IF members > 134217727 OR least(members, div(length - 1, 65536)) > 4194304 THEN
    RAISE program_limit_exceeded USING MESSAGE = format('%s members at a step of %s are too many to hold', members, step);
  END IF;
  RETURN pgbitmap.treemap_build(ARRAY(SELECT pgbitmap.wrap64(lo + n) FROM generate_series(0, length - 1, step) AS n));
END $$;

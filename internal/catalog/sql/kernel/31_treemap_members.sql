-- Converts between 64-bit bitmaps and their members, and looks members up.

CREATE OR REPLACE FUNCTION pgbitmap.treemap_build(members bigint[]) RETURNS bytea
LANGUAGE sql STRICT IMMUTABLE PARALLEL SAFE
RETURN pgbitmap.treemap_write(pgbitmap.treemap_gather(members));

CREATE OR REPLACE FUNCTION pgbitmap.treemap_input(literal text) RETURNS bytea
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE left(literal, 2) WHEN E'\\x' THEN pgbitmap.treemap_stored(literal::bytea)
  ELSE pgbitmap.treemap_build(pgbitmap.parse_members(literal, true)) END;

CREATE OR REPLACE FUNCTION pgbitmap.treemap_from_list(list text, sep text) RETURNS bytea
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pgbitmap.treemap_build(pgbitmap.split_members(list, sep, true));

CREATE OR REPLACE FUNCTION pgbitmap.treemap_cardinality(b bytea) RETURNS bigint
LANGUAGE plpgsql STRICT IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  RETURN (SELECT coalesce(sum(pgbitmap.roaring_cardinality(low)), 0) FROM unnest(pgbitmap.treemap_read(b)));
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.treemap_members(b bytea) RETURNS SETOF bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE AS $$
  SELECT pgbitmap.treemap_member(k.key, m) FROM unnest(pgbitmap.treemap_read(b)) AS k, pgbitmap.roaring_members(k.low) AS m
$$;

CREATE OR REPLACE FUNCTION pgbitmap.treemap_to_array(b bytea) RETURNS bigint[]
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  -- Shorter values have too few containers to pass the limit.
  IF length(b) > 16384 THEN
    PERFORM pgbitmap.check_listable(pgbitmap.treemap_cardinality(b));
  END IF;
  RETURN ARRAY(SELECT m FROM pgbitmap.treemap_members(b) AS m);
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.treemap_has(b bytea, member bigint) RETURNS boolean
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  k pgbitmap.treemap_bucket;
BEGIN
  FOREACH k IN ARRAY pgbitmap.treemap_read(b, pgbitmap.treemap_key(member)) LOOP
    IF k.key = pgbitmap.treemap_key(member) THEN
      RETURN pgbitmap.roaring_has(k.low, pgbitmap.treemap_low(member));
    END IF;
  END LOOP;
  RETURN false;
END $$;

-- The last or the first member, or NULL.
CREATE OR REPLACE FUNCTION pgbitmap.treemap_extreme(b bytea, is_last boolean) RETURNS bigint
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  buckets pgbitmap.treemap_bucket[] := pgbitmap.treemap_read(b);
  k pgbitmap.treemap_bucket := buckets[CASE WHEN is_last THEN cardinality(buckets) ELSE 1 END];
BEGIN
  RETURN CASE WHEN cardinality(buckets) > 0 THEN pgbitmap.treemap_member(k.key, pgbitmap.roaring_extreme(k.low, is_last)) END;
END $$;

-- Members keep their signed values, so the negative ones move to the last bucket.
CREATE OR REPLACE FUNCTION pgbitmap.treemap_widen(b bytea) RETURNS bytea
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pgbitmap.treemap_write(ARRAY[
  (0::bigint, pgbitmap.roaring_write_as('plain', pgbitmap.roaring_within(b, 0, 2147483648))),
  (4294967295, pgbitmap.roaring_write_as('plain', pgbitmap.roaring_within(b, 2147483648, 4294967296)))]::pgbitmap.treemap_bucket[]);

CREATE OR REPLACE FUNCTION pgbitmap.treemap_narrow(b bytea) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  misfit bigint := pgbitmap.treemap_extreme(pgbitmap.treemap_page(b, 1, 0, false, 2147483648, -2147483648), false);
BEGIN
  IF misfit IS NOT NULL THEN
    RAISE numeric_value_out_of_range USING MESSAGE = format('value "%s" is out of range for type integer', misfit);
  END IF;
  RETURN pgbitmap.roaring_write_as('plain', ARRAY(
    SELECT c FROM unnest(pgbitmap.treemap_read(b)) AS k, unnest(pgbitmap.roaring_read(k.low)) AS c));
END $$;

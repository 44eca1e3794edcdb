-- Functions that compare many bitmaps, or rename members.

CREATE OR REPLACE FUNCTION pgbitmap.check_targets(targets bigint[], sources int) RETURNS void
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  IF EXISTS (SELECT FROM unnest(targets) AS target WHERE target IS NULL) THEN
    RAISE null_value_not_allowed USING MESSAGE = 'array must not contain nulls';
  ELSIF sources <> cardinality(targets) THEN
    RAISE invalid_parameter_value USING
      MESSAGE = format('from has %s elements, but to has %s', sources, cardinality(targets));
  END IF;
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.roaring_transform(b bytea, sources int[], targets int[]) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  removed bytea := pgbitmap.roaring_build(sources);
BEGIN
  PERFORM pgbitmap.check_targets(targets, cardinality(sources));
  b := pgbitmap.roaring_stored(b);
  RETURN pgbitmap.roaring_combine('|', pgbitmap.roaring_combine('-', b, removed), pgbitmap.roaring_build(ARRAY(
    SELECT target FROM unnest(sources, targets) AS pair(source, target) WHERE pgbitmap.roaring_has(b, source))));
END $$;

-- Sweeps over the ends of all runs. Each end flips its input's bit in a mask, so
-- between two ends the mask names the inputs that have those members.
CREATE OR REPLACE FUNCTION pgbitmap.roaring_venn(bitmaps bytea[]) RETURNS TABLE (sources int[], members bytea)
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  no_inputs varbit := repeat('0', cardinality(bitmaps))::varbit;
BEGIN
  RETURN QUERY
  WITH ends AS (
    SELECT c.key, e.v, bit_xor(set_bit(no_inputs, input.n::int - 1, 1)) AS flips
    FROM unnest(bitmaps) WITH ORDINALITY AS input(b, n), unnest(pgbitmap.roaring_read(coalesce(input.b, '{}'))) AS c,
      unnest(pgbitmap.roaring_runs(c)) AS r, LATERAL (VALUES (lower(r)), (upper(r))) AS e(v)
    GROUP BY c.key, e.v
  ), stretches AS (
    SELECT key, v AS lo, lead(v) OVER sweep AS hi, bit_xor(flips) OVER sweep AS mask
    FROM ends WINDOW sweep AS (ORDER BY key, v ROWS UNBOUNDED PRECEDING)
  ), containers AS (
    SELECT mask, key, pgbitmap.roaring_run(key, range_agg(int4range(lo, hi))) AS c
    FROM stretches WHERE bit_count(mask) > 0 GROUP BY mask, key
  )
  SELECT ARRAY(SELECT n FROM generate_series(1, length(mask)) AS n WHERE get_bit(mask, n - 1) = 1),
         pgbitmap.roaring_write_canonical(array_agg(c ORDER BY key))
  FROM containers GROUP BY mask ORDER BY 1;
END $$;

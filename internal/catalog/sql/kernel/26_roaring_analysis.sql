-- Functions that compare many bitmaps, or rename members.

CREATE OR REPLACE FUNCTION pgbitmap.roaring_transform(b bytea, sources int[], targets int[]) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  removed bytea := pgbitmap.roaring_build(sources);
BEGIN
  IF EXISTS (SELECT FROM unnest(targets) AS target WHERE target IS NULL) THEN
    RAISE null_value_not_allowed USING MESSAGE = 'array must not contain nulls';
  ELSIF cardinality(sources) <> cardinality(targets) THEN
    RAISE invalid_parameter_value USING
      MESSAGE = format('from has %s elements, but to has %s', cardinality(sources), cardinality(targets));
  END IF;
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

-- A tally counts, for each member, the inputs that have it. After k, it has 32 slots
-- for each binary digit, and a bitmap in a slot of digit d counts 2^d times. Two
-- bitmaps that meet in a slot become their sum and a carry. With by_size only those
-- of like size meet, so a small input does not pay for rewriting a large sum.
CREATE OR REPLACE FUNCTION pgbitmap.roaring_tally_add(tally bytea[], b bytea, digit int, by_size boolean) RETURNS bytea[]
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  slot int;
  other bytea;
BEGIN
  WHILE pgbitmap.roaring_entries(b) > 0 LOOP
    slot := 2 + 32 * digit + CASE WHEN by_size THEN ln(length(b)::float8)::int ELSE 0 END;
    other := tally[slot];
    tally[slot] := CASE WHEN other IS NULL THEN b END;
    EXIT WHEN other IS NULL;
    tally := pgbitmap.roaring_tally_add(tally, pgbitmap.roaring_combine('&', other, b), digit + 1, by_size);
    b := pgbitmap.roaring_combine('#', other, b);
  END LOOP;
  RETURN tally;
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.roaring_tally(tally bytea[], b bytea, k bigint) RETURNS bytea[]
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  PERFORM pgbitmap.check_positive('k', k);
  IF tally[1] <> int8send(k) THEN
    RAISE invalid_parameter_value USING MESSAGE = 'k must be the same in every row of a group';
  END IF;
  tally[1] := int8send(k);
  RETURN pgbitmap.roaring_tally_add(tally, pgbitmap.roaring_stored(b), 0, true);
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.roaring_at_least(tally bytea[]) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  bar bigint := pgbitmap.to_bits(tally[1])::bit(64)::bigint - 1;
  total bytea[] := tally[1:1]; -- A tally with one bitmap a digit.
  above bytea := '{}'; -- The members whose count exceeds k - 1 in the digits so far.
BEGIN
  IF bar IS NULL THEN
    RETURN NULL;
  END IF;
  FOR slot IN 2 .. cardinality(tally) LOOP
    total := pgbitmap.roaring_tally_add(total, tally[slot], (slot - 2) / 32, false);
  END LOOP;
  FOR slot IN 2 .. cardinality(total) BY 32 LOOP
    above := pgbitmap.roaring_combine(CASE bar & 1 WHEN 1 THEN '&' ELSE '|' END, above, coalesce(total[slot], '{}'));
    bar := bar >> 1;
  END LOOP;
  RETURN pgbitmap.roaring_canonical(CASE bar WHEN 0 THEN above ELSE '{}' END);
END $$;

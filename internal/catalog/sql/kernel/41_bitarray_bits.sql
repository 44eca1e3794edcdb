-- Positions, ranges and algebra of bitarray.

CREATE OR REPLACE FUNCTION pgbitmap.bitarray_uniform(width int, value boolean) RETURNS pgbitmap.bitarray_bits
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  RETURN (width, nummultirange(numrange(0, pgbitmap.bitarray_size(width) * value::int)));
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.bitarray_not(a pgbitmap.bitarray_bits) RETURNS pgbitmap.bitarray_bits
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  RETURN (a.width, (pgbitmap.bitarray_uniform(a.width, true)).ones - a.ones);
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.whole_number(n numeric) RETURNS numeric
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  IF n % 1 <> 0 THEN -- The remainder of NaN and of an infinity is NaN.
    RAISE invalid_parameter_value USING MESSAGE = 'a whole number is required';
  END IF;
  RETURN trunc(n);
END $$;

-- [lo, hi), which must lie in an array of the given width.
CREATE OR REPLACE FUNCTION pgbitmap.bitarray_span(width int, lo numeric, hi numeric) RETURNS numrange
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  lo := pgbitmap.whole_number(lo);
  hi := pgbitmap.whole_number(hi);
  IF least(lo, hi) < 0 OR greatest(lo, hi) > pgbitmap.power_of_two(width) THEN
    PERFORM pgbitmap.bitarray_reject('22003',
      format('position out of range: an array of width %s has positions 0 to %s', width, pgbitmap.power_of_two(width) - 1));
  END IF;
  RETURN numrange(lo, greatest(lo, hi));
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.bitarray_assign(a pgbitmap.bitarray_bits, lo numeric, hi numeric, value boolean) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  span nummultirange := nummultirange(pgbitmap.bitarray_span(a.width, lo, hi));
BEGIN
  RETURN pgbitmap.bitarray_write((a.width, CASE WHEN value THEN a.ones + span ELSE a.ones - span END));
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.bitarray_get(a pgbitmap.bitarray_bits, i numeric) RETURNS boolean
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  RETURN a.ones @> pgbitmap.bitarray_span(a.width, i, i + 1);
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.bitarray_first(a pgbitmap.bitarray_bits, start numeric) RETURNS numeric
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  start := lower(pgbitmap.bitarray_span(a.width, start, start + 1));
  RETURN lower(a.ones * nummultirange(numrange(start, NULL)));
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.bitarray_cardinality(a pgbitmap.bitarray_bits) RETURNS numeric
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  RETURN (SELECT coalesce(sum(upper(r) - lower(r)), 0) FROM unnest(a.ones) AS r);
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.bitarray_ranges(a pgbitmap.bitarray_bits) RETURNS TABLE (low numeric, high numeric)
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  RETURN QUERY SELECT lower(r), upper(r) - 1 FROM unnest(a.ones) AS r;
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.bitarray_check_widths(one int, other int) RETURNS void
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  IF one <> other THEN
    PERFORM pgbitmap.bitarray_reject('22023', format('invalid width: one array has width %s, and the other %s', one, other));
  END IF;
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.bitarray_combine(symbol text, a pgbitmap.bitarray_bits, b pgbitmap.bitarray_bits)
RETURNS pgbitmap.bitarray_bits
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  PERFORM pgbitmap.bitarray_check_widths(a.width, b.width);
  RETURN (a.width, CASE symbol
    WHEN '|' THEN a.ones + b.ones
    WHEN '&' THEN a.ones * b.ones
    WHEN '#' THEN (a.ones - b.ones) + (b.ones - a.ones)
    WHEN '-' THEN a.ones - b.ones END);
END $$;

-- The union or the intersection of the inputs that are not NULL. An intersection is the complement of the union of the
-- complements, which takes one sort where a fold would rewrite its result for each input.
CREATE OR REPLACE FUNCTION pgbitmap.bitarray_fold(symbol text, inputs bytea[]) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  item bytea;
  a pgbitmap.bitarray_bits;
  width int;
  parts nummultirange[] := '{}';
BEGIN
  FOREACH item IN ARRAY array_remove(inputs, NULL) LOOP
    a := pgbitmap.bitarray_read(item);
    PERFORM pgbitmap.bitarray_check_widths(width, a.width);
    width := a.width;
    parts := array_append(parts, CASE symbol WHEN '&' THEN (pgbitmap.bitarray_not(a)).ones ELSE a.ones END);
  END LOOP;
  IF width IS NULL THEN
    RETURN NULL;
  END IF;
  a.ones := (SELECT coalesce(range_agg(r), '{}') FROM unnest(parts) AS part, unnest(part) AS r);
  RETURN pgbitmap.bitarray_write(CASE symbol WHEN '&' THEN pgbitmap.bitarray_not(a) ELSE a END);
END $$;

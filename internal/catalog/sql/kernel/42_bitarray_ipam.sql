-- Address management on bitarray. A set bit is a taken address.

CREATE OR REPLACE FUNCTION pgbitmap.ipam_width(address inet) RETURNS int
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE family(address) WHEN 4 THEN 32 ELSE 128 END;

-- The positions of a prefix's whole block.
CREATE OR REPLACE FUNCTION pgbitmap.ipam_span(width int, prefix inet) RETURNS numrange
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  start numeric := pgbitmap.from_big_endian(substr(cidr_send(network(prefix)), 5));
BEGIN
  IF width <> pgbitmap.ipam_width(prefix) THEN
    PERFORM pgbitmap.bitarray_reject('22023',
      format('invalid width: %s needs an array of width %s, not %s', text(prefix), pgbitmap.ipam_width(prefix), width));
  END IF;
  RETURN numrange(start, start + pgbitmap.power_of_two(width - masklen(prefix)));
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.ipam_prefix(width int, start numeric, prefix_length int) RETURNS inet
LANGUAGE plpgsql STRICT IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  IF width = 32 THEN
    RETURN set_masklen('0.0.0.0'::inet + start::bigint, prefix_length);
  END IF;
  RETURN set_masklen(regexp_replace(encode(pgbitmap.to_big_endian(start, 16), 'hex'), '(....)(?=.)', E'\\1:', 'g')::inet, prefix_length);
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.ipam_mark(a pgbitmap.bitarray_bits, prefix inet, taken boolean) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  span numrange := pgbitmap.ipam_span(a.width, prefix);
BEGIN
  IF taken AND a.ones && span THEN
    PERFORM pgbitmap.bitarray_reject('23P01',
      'address already taken: ' || host(pgbitmap.ipam_prefix(a.width, pgbitmap.bitarray_first(a, lower(span)), a.width)));
  END IF;
  RETURN pgbitmap.bitarray_assign(a, lower(span), upper(span), taken);
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.ipam_unused(a pgbitmap.bitarray_bits, prefix inet) RETURNS boolean
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  RETURN NOT a.ones && pgbitmap.ipam_span(a.width, prefix);
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.ipam_free_space(a pgbitmap.bitarray_bits) RETURNS nummultirange
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  IF a.width NOT IN (32, 128) THEN
    PERFORM pgbitmap.bitarray_reject('22023', format('invalid width: addresses need width 32 or 128, not %s', a.width));
  END IF;
  RETURN (pgbitmap.bitarray_not(a)).ones;
END $$;

-- A NULL length means one address.
CREATE OR REPLACE FUNCTION pgbitmap.ipam_lowest(a pgbitmap.bitarray_bits, prefix_length int) RETURNS inet
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  free nummultirange := pgbitmap.ipam_free_space(a);
  size numeric;
BEGIN
  prefix_length := coalesce(prefix_length, a.width);
  IF prefix_length NOT BETWEEN 0 AND a.width THEN
    PERFORM pgbitmap.bitarray_reject('22023', format('invalid prefix: length %s is not between 0 and %s', prefix_length, a.width));
  END IF;
  size := pgbitmap.power_of_two(a.width - prefix_length);
  RETURN pgbitmap.ipam_prefix(a.width, (
    SELECT start FROM (SELECT div(lower(r) + size - 1, size) * size, upper(r) FROM unnest(free) AS r) AS gap (start, stop)
    WHERE start + size <= stop LIMIT 1), prefix_length);
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.ipam_cover(a pgbitmap.bitarray_bits) RETURNS SETOF cidr
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  start numeric;
  stop numeric;
  host_bits int;
  size numeric;
BEGIN
  FOR start, stop IN SELECT lower(r), upper(r) FROM unnest(pgbitmap.ipam_free_space(a)) AS r LOOP
    -- Across a gap the blocks first grow and then shrink, so each size is sought from the one before.
    host_bits := 0;
    size := 1;
    WHILE start < stop LOOP
      IF start + size > stop THEN
        host_bits := host_bits - 1;
        size := div(size, 2);
      ELSIF start % (2 * size) = 0 AND start + 2 * size <= stop THEN
        host_bits := host_bits + 1;
        size := 2 * size;
      ELSE
        RETURN NEXT pgbitmap.ipam_prefix(a.width, start, a.width - host_bits)::cidr;
        start := start + size;
      END IF;
    END LOOP;
  END LOOP;
END $$;

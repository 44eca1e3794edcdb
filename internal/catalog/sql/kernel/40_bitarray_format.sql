-- Reads and writes the forms of bitarray, which docs/bitarray.md describes.
--
-- In between, an array is its width and the multirange of its set bits, so the server's range operators do the algebra.

DO $$ BEGIN
  IF to_regtype('pgbitmap.bitarray_bits') IS NULL THEN
    CREATE TYPE pgbitmap.bitarray_bits AS (width int, ones nummultirange);
  END IF;
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.bitarray_reject(code text, fault text) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
  RAISE USING ERRCODE = code, MESSAGE = 'bitarray: ' || fault;
END $$;

-- 2^n, for n from 0 to 128.
CREATE OR REPLACE FUNCTION pgbitmap.power_of_two(n int) RETURNS numeric
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (1::bigint << (n % 32)) * ('{1, 4294967296, 18446744073709551616, 79228162514264337593543950336,
                                   340282366920938463463374607431768211456}'::numeric[])[n / 32 + 1];

CREATE OR REPLACE FUNCTION pgbitmap.from_big_endian(data bytea) RETURNS numeric
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  n numeric := 0;
BEGIN
  FOR pos IN 0 .. length(data) - 1 LOOP
    n := n * 256 + get_byte(data, pos);
  END LOOP;
  RETURN n;
END $$;

-- The lowest bytes of n.
CREATE OR REPLACE FUNCTION pgbitmap.to_big_endian(n numeric, size int) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  data bytea := '';
BEGIN
  WHILE length(data) < size LOOP
    data := substr(int8send((n % 4294967296)::bigint), 5) || data;
    n := div(n, 4294967296);
  END LOOP;
  RETURN substr(data, length(data) - size + 1);
END $$;

-- The number of bits in an array of a width that a user gave.
CREATE OR REPLACE FUNCTION pgbitmap.bitarray_size(width int) RETURNS numeric
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  IF width NOT BETWEEN 1 AND 128 THEN
    PERFORM pgbitmap.bitarray_reject('22023', format('invalid width: %s is not between 1 and 128', width));
  END IF;
  RETURN pgbitmap.power_of_two(width);
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.bitarray_from_rle(stream bytea, width int) RETURNS pgbitmap.bitarray_bits
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  size numeric := pgbitmap.bitarray_size(width);
  ranges numrange[] := '{}';
  covered numeric := 0;
  opened numeric; -- where the current run of ones began, or NULL in a run of zeros
  pos int := 0;
  tag int;
  count_size int;
BEGIN
  stream := substr(stream, 1); -- Detoasts once, where each get_byte would do it again.
  WHILE covered < size AND pos < length(stream) LOOP
    tag := get_byte(stream, pos);
    pos := pos + 1;
    -- The value of a run lies where the first bit of a literal does.
    FOR i IN 0 .. CASE WHEN tag >= 128 THEN 6 ELSE 0 END LOOP
      CONTINUE WHEN (tag & (64 >> i) = 0) = (opened IS NULL);
      IF opened IS NULL THEN
        opened := covered + i;
      ELSE
        ranges := array_append(ranges, numrange(opened, covered + i));
        opened := NULL;
      END IF;
    END LOOP;
    IF tag >= 128 THEN
      covered := covered + 7;
      CONTINUE;
    ELSIF tag & 63 > 4 THEN
      PERFORM pgbitmap.bitarray_reject('22P03', format('invalid data: byte 0x%s starts neither a run nor a literal', lpad(to_hex(tag), 2, '0')));
    END IF;
    count_size := 1 << (tag & 63);
    EXIT WHEN pos + count_size > length(stream);
    covered := covered + coalesce(nullif(pgbitmap.from_big_endian(substr(stream, pos + 1, count_size)), 0), pgbitmap.power_of_two(8 * count_size));
    pos := pos + count_size;
  END LOOP;
  IF opened IS NOT NULL THEN
    ranges := array_append(ranges, numrange(opened, covered));
  END IF;
  IF covered < size THEN
    PERFORM pgbitmap.bitarray_reject('22P03', format('invalid data: the stream covers less than 2^%s bits', width));
  ELSIF pos < length(stream) OR covered > size AND (tag < 128 OR upper(ranges[cardinality(ranges)]) > size) THEN
    PERFORM pgbitmap.bitarray_reject('22P03', format('invalid data: the stream covers more than 2^%s bits', width));
  END IF;
  RETURN (width, nummultirange(VARIADIC ranges));
END $$;

-- The same stream as AppendRLE in structures/bitarray writes.
CREATE OR REPLACE FUNCTION pgbitmap.bitarray_to_rle(a pgbitmap.bitarray_bits) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  items bytea[] := '{}';
  edge numeric;
  covered numeric := 0;
  run numeric;
  value int := 0;
  literal int;
  spare int := 0; -- the unused bits of literal
  taken int;
  size_code int;
BEGIN
  FOREACH edge IN ARRAY ARRAY(SELECT unnest(ARRAY[lower(r), upper(r)]) FROM unnest(a.ones) AS r) || pgbitmap.power_of_two(a.width) LOOP
    run := edge - covered;
    WHILE run > 0 LOOP
      IF spare = 0 AND run > 14 THEN
        size_code := width_bucket(run - 1, '{256, 65536, 4294967296, 18446744073709551616}'::numeric[]);
        items := array_append(items, set_byte('.', 0, 64 * value + size_code) || pgbitmap.to_big_endian(run, 1 << size_code));
        EXIT;
      ELSIF spare = 0 THEN
        literal := 128;
        spare := 7;
      END IF;
      taken := least(run, spare);
      run := run - taken;
      spare := spare - taken;
      literal := literal + value * (((1 << taken) - 1) << spare);
      IF spare = 0 THEN
        items := array_append(items, set_byte('.', 0, literal));
      END IF;
    END LOOP;
    covered := edge;
    value := 1 - value;
  END LOOP;
  IF spare > 0 THEN
    items := array_append(items, set_byte('.', 0, literal));
  END IF;
  RETURN (SELECT string_agg(item, '') FROM unnest(items) AS item);
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.bitarray_parse(source text) RETURNS pgbitmap.bitarray_bits
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  ranges numrange[] := '{}';
  width int;
  size numeric;
  item text;
  low numeric;
  high numeric;
BEGIN
  source := translate(source COLLATE "C", E'\t\n\013\f\r', '     ');
  IF source COLLATE "C" !~ '^ *[{] *(?:[0-9]+ *(?:- *[0-9]+ *)?(?:, *[0-9]+ *(?:- *[0-9]+ *)?)*)?[}] *(?:/ *[0-9]{1,9} *)?$' THEN
    PERFORM pgbitmap.bitarray_reject('22P02', format('invalid syntax: "%s" is not of the form {0-15,18}/32', left(source, 64)));
  END IF;
  source := replace(source, ' ', '');
  width := coalesce(nullif(split_part(source, '/', 2), '')::int, 32);
  size := pgbitmap.bitarray_size(width);
  FOREACH item IN ARRAY string_to_array(btrim(split_part(source, '/', 1), '{}'), ',') LOOP
    low := split_part(item, '-', 1);
    high := split_part(item, '-', -1);
    IF greatest(low, high) >= size THEN
      PERFORM pgbitmap.bitarray_reject('22003', format('position out of range: %s is past the end of an array of width %s', left(item, 50), width));
    ELSIF high < low THEN
      PERFORM pgbitmap.bitarray_reject('22P02', format('invalid syntax: the range %s-%s runs backwards', low, high));
    END IF;
    ranges := array_append(ranges, numrange(low, high + 1));
  END LOOP;
  RETURN (width, nummultirange(VARIADIC ranges));
END $$;

-- Reads the stored form or the bytes of the text form, and checks all of it.
CREATE OR REPLACE FUNCTION pgbitmap.bitarray_read(b bytea) RETURNS pgbitmap.bitarray_bits
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  b := substr(b, 1);
  IF length(b) < 6 OR substr(b, 1, 4) <> 'PGBA' THEN
    IF pgbitmap.holds_text(b) THEN
      RETURN pgbitmap.bitarray_parse(encode(b, 'escape'));
    END IF;
    PERFORM pgbitmap.check_stored_as('bitarray', '22P03', b);
    PERFORM pgbitmap.bitarray_reject('22P03', 'invalid data: it does not start with a bitarray header');
  ELSIF get_byte(b, 4) <> 1 THEN
    PERFORM pgbitmap.bitarray_reject('22P03', format('invalid data: it has format version %s, not 1', get_byte(b, 4)));
  ELSIF get_byte(b, 5) NOT BETWEEN 1 AND 128 THEN
    PERFORM pgbitmap.bitarray_reject('22P03', format('invalid data: it has width %s', get_byte(b, 5)));
  END IF;
  RETURN pgbitmap.bitarray_from_rle(substr(b, 7), get_byte(b, 5));
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.bitarray_write(a pgbitmap.bitarray_bits) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  RETURN 'PGBA'::bytea || pgbitmap.write16(1 + 256 * a.width) || pgbitmap.bitarray_to_rle(a);
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.bitarray_stored(b bytea) RETURNS bytea
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pgbitmap.bitarray_write(pgbitmap.bitarray_read(b));

CREATE OR REPLACE FUNCTION pgbitmap.bitarray_input(source text) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  IF starts_with(source COLLATE "C", E'\\x') THEN
    RETURN pgbitmap.bitarray_stored(source::bytea);
  END IF;
  RETURN pgbitmap.bitarray_write(pgbitmap.bitarray_parse(source));
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.bitarray_output(b bytea) RETURNS text
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  a pgbitmap.bitarray_bits := pgbitmap.bitarray_read(b);
BEGIN
  RETURN format('{%s}/%s', (SELECT string_agg(concat_ws('-', lower(r), nullif(upper(r) - 1, lower(r))), ',') FROM unnest(a.ones) AS r), a.width);
END $$;

-- The domain's constraint. It runs on every write, so it only adds up the lengths in the stream, which finds every
-- fault that reading would.
CREATE OR REPLACE FUNCTION pgbitmap.bitarray_valid(b bytea) RETURNS boolean
LANGUAGE plpgsql STRICT IMMUTABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  pos int := 6;
  tag int;
  count_size int;
  literals bigint := 0;
  overhang numeric;
BEGIN
  b := substr(b, 1);
  IF length(b) > 6 AND substr(b, 1, 5) = decode('5047424101', 'hex') AND get_byte(b, 5) BETWEEN 1 AND 128 THEN
    overhang := -pgbitmap.power_of_two(get_byte(b, 5));
    WHILE pos < length(b) LOOP
      tag := get_byte(b, pos);
      IF tag >= 128 THEN
        literals := literals + 1;
        pos := pos + 1;
      ELSE
        count_size := 1 << (tag & 7);
        EXIT WHEN tag & 63 > 4;
        overhang := overhang + coalesce(nullif(pgbitmap.from_big_endian(substr(b, pos + 2, count_size)), 0), pgbitmap.power_of_two(8 * count_size));
        pos := pos + 1 + count_size;
      END IF;
    END LOOP;
    overhang := overhang + 7 * literals;
    IF pos = length(b) AND (CASE WHEN tag >= 128 AND overhang BETWEEN 1 AND 6 THEN tag % (1 << overhang::int) = 0 ELSE overhang = 0 END) THEN
      RETURN true;
    END IF;
  END IF;
  RETURN (pgbitmap.bitarray_read(b)).width > 0; -- Reads the text form, or names the fault.
END $$;

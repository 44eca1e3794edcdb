-- Reads and writes the stored form of an imap, whose layout is described in
-- structures/imap/format.go. A parameter named m is that form, detoasted.

-- A number that sorts as the key does when taken as unsigned.
CREATE OR REPLACE FUNCTION pgbitmap.imap_order(key bigint) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN key # (1::bigint << 63);

-- The bytes at an offset, as the high bits of 64.
CREATE OR REPLACE FUNCTION pgbitmap.imap_field(data bytea, pos int, width int) RETURNS bit(64)
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ('x' || encode(substr(data, pos + 1, width), 'hex'))::bit(64);

CREATE OR REPLACE FUNCTION pgbitmap.imap_count(m bytea) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (pgbitmap.imap_field(m, 7, 4) >> 32)::bigint;

CREATE OR REPLACE FUNCTION pgbitmap.imap_key_at(m bytea, i int) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (pgbitmap.imap_field(m, 11 + i * get_byte(m, 5), get_byte(m, 5)) >> (64 - 8 * get_byte(m, 5)))::bigint;

CREATE OR REPLACE FUNCTION pgbitmap.imap_value_at(m bytea, entries int, i int) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pgbitmap.imap_field(m, length(m) - (entries - i) * get_byte(m, 6), get_byte(m, 6))::bigint >> (64 - 8 * get_byte(m, 6));

CREATE OR REPLACE FUNCTION pgbitmap.imap_key_width(key bigint) RETURNS int
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN length(ltrim(int8send(key | 1), decode('00', 'hex')));

CREATE OR REPLACE FUNCTION pgbitmap.imap_value_width(value bigint) RETURNS int
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pgbitmap.imap_key_width((value # (value >> 63)) << 1);

CREATE OR REPLACE FUNCTION pgbitmap.imap_header(key_width int, value_width int, entries int) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  IF entries > 64000000 THEN
    RAISE program_limit_exceeded USING
      MESSAGE = 'an imap holds at most 64000000 entries', HINT = 'Spread the keys over several rows.';
  END IF;
  RETURN set_byte(set_byte(set_byte('PGIM...', 4, 1), 5, key_width), 6, value_width) || int4send(entries);
END $$;

-- The stored form of entries that are in key order. NULL arrays count as empty.
CREATE OR REPLACE FUNCTION pgbitmap.imap_write(keys bigint[], vals bigint[]) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  key_width int := pgbitmap.imap_key_width(keys[cardinality(keys)]);
  value_width int;
  header bytea;
BEGIN
  IF key_width IS NULL THEN
    RETURN pgbitmap.imap_header(1, 1, 0);
  END IF;
  SELECT greatest(pgbitmap.imap_value_width(min(v)), pgbitmap.imap_value_width(max(v))) INTO value_width FROM unnest(vals) AS v;
  header := pgbitmap.imap_header(key_width, value_width, cardinality(keys));
  RETURN (
    SELECT header || string_agg(substr(int8send(k), 9 - key_width), '') || string_agg(substr(int8send(v), 9 - value_width), '')
    FROM (SELECT unnest(keys) AS k, unnest(vals) AS v) AS entry);
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.imap_from_arrays(keys bigint[], vals bigint[]) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  IF EXISTS (SELECT FROM (SELECT unnest(keys) UNION ALL SELECT unnest(vals)) AS item(n) WHERE n IS NULL) THEN
    RAISE null_value_not_allowed USING MESSAGE = 'array must not contain nulls';
  ELSIF cardinality(keys) <> cardinality(vals) THEN
    RAISE invalid_parameter_value USING
      MESSAGE = format('keys has %s elements, but values has %s', cardinality(keys), cardinality(vals));
  END IF;
  RETURN (
    SELECT pgbitmap.imap_write(array_agg(k), array_agg(v))
    FROM (SELECT DISTINCT ON (pgbitmap.imap_order(k)) k, v FROM unnest(keys, vals) WITH ORDINALITY AS entry(k, v, n)
          ORDER BY pgbitmap.imap_order(k), n DESC) AS latest);
END $$;

-- The stored form of a list such as {1=>10, 2=>20}. The first fault decides the SQLSTATE.
CREATE OR REPLACE FUNCTION pgbitmap.imap_parse(literal text) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  gap CONSTANT text := E'[ \\t-\\r]*';
  number CONSTANT text := gap || '[-+]?[0-9]+' || gap;
  pair CONSTANT text := number || '=>' || number;
  opening CONSTANT text := '^' || gap || '[{]';
  numbers bigint[];
  sound text;
BEGIN
  IF literal COLLATE "C" ~ (opening || '(?:' || pair || '(?:,' || pair || ')*|' || gap || ')[}]' || gap || '$') THEN
    numbers := replace(literal COLLATE "C", '=>', ',')::bigint[];
    RETURN (
      SELECT pgbitmap.imap_from_arrays(array_agg(x) FILTER (WHERE n % 2 = 1), array_agg(x) FILTER (WHERE n % 2 = 0))
      FROM unnest(numbers) WITH ORDINALITY AS item(x, n));
  END IF;
  sound := substring(literal COLLATE "C" FROM opening || '(?:' || pair || ',)*(?:' || number || '(?:=>' || number || ')?)?');
  PERFORM x::bigint FROM string_to_table(translate(sound, E'={> \t\n\013\f\r', ','), ',') AS x WHERE x <> '';
  RAISE invalid_text_representation USING MESSAGE = 'malformed imap literal', HINT = 'An imap is written as {1=>10,2=>20}.',
    DETAIL = format('The fault is at "%s".', substr(literal, coalesce(length(sound), 0) + 1, 64));
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.imap_reject(fault text) RETURNS void
LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
  RAISE invalid_binary_representation USING MESSAGE = 'invalid imap data', DETAIL = fault;
END $$;

-- The stored form, detoasted, of either form. It checks the header and the length,
-- which is enough for a value that has passed the domain's constraint.
CREATE OR REPLACE FUNCTION pgbitmap.imap_open(b bytea) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  b := substr(b, 1);
  IF substr(b, 1, 4) <> 'PGIM'::bytea THEN
    IF pgbitmap.holds_text(b) THEN
      RETURN pgbitmap.imap_parse(encode(b, 'escape'));
    END IF;
    PERFORM pgbitmap.check_stored_as('imap', '22P03', b);
    PERFORM pgbitmap.imap_reject('The data does not start with PGIM.');
  ELSIF length(b) < 11 THEN
    PERFORM pgbitmap.imap_reject('The data ends inside the header.');
  ELSIF get_byte(b, 4) <> 1 THEN
    PERFORM pgbitmap.imap_reject(format('Version %s is unknown.', get_byte(b, 4)));
  ELSIF get_byte(b, 5) NOT BETWEEN 1 AND 8 OR get_byte(b, 6) NOT BETWEEN 1 AND 8 OR pgbitmap.imap_count(b) > 64000000 THEN
    PERFORM pgbitmap.imap_reject('The number or the width of the entries is invalid.');
  ELSIF length(b) <> 11 + pgbitmap.imap_count(b) * (get_byte(b, 5) + get_byte(b, 6)) THEN
    PERFORM pgbitmap.imap_reject('The length does not match the number of entries.');
  END IF;
  RETURN b;
END $$;

-- As imap_open, but checks everything.
CREATE OR REPLACE FUNCTION pgbitmap.imap_stored(b bytea) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  m bytea := pgbitmap.imap_open(b);
  entries int := pgbitmap.imap_count(m);
  key_width int := get_byte(m, 5);
  needed int := 1;
BEGIN
  IF entries > 1 THEN
    PERFORM FROM (SELECT generate_series(12, 12 + (entries - 2) * key_width, key_width)) AS key(pos)
    WHERE substr(m, pos, key_width) >= substr(m, pos + key_width, key_width) LIMIT 1;
    IF FOUND THEN
      PERFORM pgbitmap.imap_reject('The keys are not in ascending order.');
    END IF;
  END IF;
  FOR i IN 0 .. entries - 1 LOOP
    EXIT WHEN needed = get_byte(m, 6);
    needed := pgbitmap.imap_value_width(pgbitmap.imap_value_at(m, entries, i));
  END LOOP;
  IF needed <> get_byte(m, 6) OR key_width > 1 AND (entries = 0 OR get_byte(m, 11 + greatest(entries - 1, 0) * key_width) = 0) THEN
    PERFORM pgbitmap.imap_reject('The entries are wider than they need be.');
  END IF;
  RETURN m;
END $$;

-- The domain's constraint. Since it checks the order of the keys, lookups need not.
CREATE OR REPLACE FUNCTION pgbitmap.imap_valid(b bytea) RETURNS boolean
LANGUAGE plpgsql STRICT IMMUTABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
BEGIN
  RETURN pgbitmap.imap_stored(b) IS NOT NULL;
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.imap_input(literal text) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  IF left(literal, 2) <> E'\\x' THEN
    RETURN pgbitmap.imap_parse(literal);
  END IF;
  RETURN pgbitmap.imap_stored(literal::bytea);
END $$;

-- The entries in key order.
CREATE OR REPLACE FUNCTION pgbitmap.imap_entries(b bytea) RETURNS TABLE (key bigint, value bigint)
LANGUAGE plpgsql STRICT IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  m bytea := pgbitmap.imap_open(b);
  entries int := pgbitmap.imap_count(m);
BEGIN
  RETURN QUERY
  SELECT pgbitmap.imap_key_at(m, i), pgbitmap.imap_value_at(m, entries, i) FROM (SELECT generate_series(0, entries - 1)) AS entry(i);
END $$;

CREATE OR REPLACE FUNCTION pgbitmap.imap_output(b bytea) RETURNS text
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
  RETURN (SELECT '{' || coalesce(string_agg(key::text || '=>' || value::text, ','), '') || '}' FROM pgbitmap.imap_entries(b));
END $$;

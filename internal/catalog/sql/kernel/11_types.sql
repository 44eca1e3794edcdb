-- Tells the column types apart by their bytes, since to PostgreSQL all are bytea.

-- The little-endian 32 bits at a byte offset, unsigned.
CREATE OR REPLACE FUNCTION pgbitmap.read32(data bytea, pos int) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN pgbitmap.read16(data, pos) + pgbitmap.read16(data, pos + 2) * 65536::bigint;

-- As storedTypeName in types/stored.go, given the first 20 bytes or more of a value, and its size.
CREATE OR REPLACE FUNCTION pgbitmap.stored_type(head bytea, size int) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
  WHEN substr(head, 1, 4) = 'PGBA' THEN 'bitarray'
  WHEN substr(head, 1, 4) = 'PGIM' THEN 'imap'
  WHEN size < 8 THEN NULL
  WHEN pgbitmap.read32(head, 0) <= (size - 8) / 12 AND pgbitmap.read32(head, 4) = 0
    AND (pgbitmap.read32(head, 0) = 0 OR substr(head, 13, 2) IN (':0', ';0')) THEN 'roaringbitmap64'
  WHEN substr(head, 1, 2) IN (':0', ';0') THEN 'roaringbitmap' END;

-- Fails with the given SQLSTATE if b is a stored value of another type than the one expected.
CREATE OR REPLACE FUNCTION pgbitmap.check_stored_as(expected text, code text, b bytea) RETURNS void
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
  head bytea := substr(b, 1, 20);
  given text := pgbitmap.stored_type(head, length(b));
BEGIN
  IF given <> expected THEN
    RAISE USING ERRCODE = code, MESSAGE = format('a value of type %s was given where %s is expected', given, expected),
      HINT = CASE given || ' ' || expected
        WHEN 'roaringbitmap roaringbitmap64' THEN 'Inside the server a cast does not convert. Call rb64_from_roaringbitmap.'
        WHEN 'roaringbitmap64 roaringbitmap' THEN 'Inside the server a cast does not convert. Call rb64_to_roaringbitmap.'
        ELSE 'Check the types of the arguments.' END;
  END IF;
END $$;

-- Whether b holds a text form. Text has no NUL, which tells it from stored bytes that start like it.
CREATE OR REPLACE FUNCTION pgbitmap.holds_text(b bytea) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN substr(ltrim(b, decode('20090a0b0c0d', 'hex')), 1, 1) = '{'::bytea AND position(decode('00', 'hex') IN b) = 0;

-- The type of a value in either form. NULL for a plain list, which several types can read.
CREATE OR REPLACE FUNCTION pgbitmap.held_type(b bytea) RETURNS text
LANGUAGE plpgsql STRICT IMMUTABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  head bytea := substr(b, 1, 20);
BEGIN
  RETURN coalesce(pgbitmap.stored_type(head, length(b)), CASE
    WHEN position('=>' IN b) > 0 THEN 'imap'
    WHEN encode(b, 'escape') COLLATE "C" ~ '/|[0-9][[:space:]]*-' THEN 'bitarray' END);
END $$;

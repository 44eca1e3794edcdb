-- How the proxy reads the values that a statement named by their row versions.

-- Runs when a statement meets its first large value. It leaves a cursor that has the statement's snapshot, tells the
-- proxy its name and what makes a row version unique, and returns tag.
--
-- Transaction ids may be used again after a crash, which the postmaster outlives. A crash resets the statistics and
-- replaces the background processes; before version 15 only the latter are quick to look at.
CREATE OR REPLACE FUNCTION pgbitmap.hold_snapshot(tag bigint) RETURNS bigint
LANGUAGE plpgsql STABLE PARALLEL RESTRICTED AS $$
DECLARE
  holder refcursor := pg_catalog.concat('pgbitmap_snapshot_', pg_catalog.gen_random_uuid());
  recovery text;
BEGIN
  -- The subquery hides the number of rows, for which the server would compile the plan.
  OPEN holder NO SCROLL FOR SELECT pgbitmap.open_wanted() FROM (SELECT pg_catalog.generate_series(1, (SELECT 2147483647))) AS batches;
  IF pg_catalog.current_setting('server_version_num')::integer OPERATOR(pg_catalog.>=) 150000 THEN
    recovery := pg_catalog.timestamptz_send(pg_catalog.pg_stat_get_bgwriter_stat_reset_time());
  ELSE
    SELECT pg_catalog.min(pid) INTO recovery FROM pg_catalog.pg_stat_get_activity(NULL) WHERE datid IS NULL AND usesysid IS NULL;
  END IF;
  RAISE INFO USING ERRCODE = 'PB003', MESSAGE = pg_catalog.concat_ws(' ', tag, holder,
    pg_catalog.pg_snapshot_xmax(pg_catalog.pg_current_snapshot()), COALESCE(pg_catalog.pg_current_xact_id_if_assigned(), '0'),
    pg_catalog.timestamptz_send(pg_catalog.pg_postmaster_start_time()), recovery);
  RETURN tag;
END $$;

-- Runs for each row of that cursor, and so opens another with the same snapshot.
CREATE OR REPLACE FUNCTION pgbitmap.open_wanted() RETURNS void
LANGUAGE plpgsql STABLE AS $$
DECLARE
  wanted refcursor := 'pgbitmap wanted';
BEGIN
  OPEN wanted NO SCROLL FOR EXECUTE pg_catalog.current_setting('pgbitmap.wanted_query')
    USING pg_catalog.current_setting('pgbitmap.wanted_rows')::pg_catalog.tid[], pg_catalog.current_setting('pgbitmap.wanted_table')::pg_catalog.oid;
END $$;

-- As much of a roaringbitmap as tells its cardinality. A value in any other form is returned whole.
CREATE OR REPLACE FUNCTION pgbitmap.roaring_header_bytes(value bytea) RETURNS bytea
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  start bytea := substr(value, 1, 8);
BEGIN
  IF substr(start, 1, 4) = E'\\x3a300000'::bytea AND get_byte(start, 7) = 0 THEN
    RETURN substr(value, 1, 8 + 4 * (get_byte(start, 4) + 256 * get_byte(start, 5) + 65536 * get_byte(start, 6)));
  ELSIF substr(start, 1, 2) = E'\\x3b30'::bytea THEN
    RETURN substr(value, 1, 4 + 5 * (1 + get_byte(start, 2) + 256 * get_byte(start, 3)));
  END IF;
  RETURN value;
END $$;

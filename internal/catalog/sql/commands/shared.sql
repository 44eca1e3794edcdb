{{/* The parts that the extension commands share. Each command is the body of a DO block. */}}

{{define "begin" -}}
DECLARE
  requested CONSTANT pg_catalog.text := {{literal .Name}};
  callers_path CONSTANT pg_catalog.text := pg_catalog.current_setting('search_path');
  -- The schema of the types and public functions.
  target pg_catalog.text := pg_catalog.current_schema();
  installed boolean;
  -- Whether the name is that of a real extension in this database.
  native boolean;
  -- The types that the C extension provides here.
  native_types pg_catalog.text[];
BEGIN
  PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);
  -- Of two clients that install at once, the second must see the first one's work.
  PERFORM pg_advisory_xact_lock(hashtextextended('pgbitmap catalog', 0));
  -- pgbitmap.home() depends on the user's schema, and goes if that is dropped.
  installed := EXISTS (
    SELECT FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace WHERE n.nspname = 'pgbitmap' AND p.proname = 'home');
  native := EXISTS (SELECT FROM pg_extension WHERE extname = requested);
  native_types := ARRAY(
    SELECT t.typname::text FROM pg_extension e
    JOIN pg_depend d ON d.refclassid = 'pg_extension'::regclass AND d.refobjid = e.oid AND d.deptype = 'e'
    JOIN pg_type t ON d.classid = 'pg_type'::regclass AND d.objid = t.oid
    WHERE e.extname = 'roaringbitmap');
{{- end}}

{{define "end" -}}
  PERFORM set_config('search_path', callers_path, true);
END
{{- end}}

{{define "missing" -}}
    RAISE undefined_object USING MESSAGE = format('extension "%s" does not exist', requested);
{{- end}}

{{/* Checks the caller's right to change an installed catalog, and finds its schema. */}}
{{define "enter" -}}
    IF NOT (SELECT pg_has_role(nspowner, 'USAGE') FROM pg_namespace WHERE nspname = 'pgbitmap') THEN
      RAISE insufficient_privilege USING MESSAGE = 'must be owner of extension ' || requested;
    END IF;
    target := (SELECT nspname FROM pg_namespace WHERE oid = pgbitmap.home());
{{- end}}

{{define "install" -}}
{{range steps}}
    IF {{.When}} THEN
      EXECUTE replace({{.Quoted}}, '@schema@', quote_ident(target));
    END IF;
{{- end}}
    CREATE OR REPLACE FUNCTION pgbitmap.version() RETURNS text LANGUAGE sql STABLE PARALLEL SAFE RETURN {{literal version}};
    EXECUTE format('CREATE OR REPLACE FUNCTION pgbitmap.home() RETURNS regnamespace LANGUAGE sql STABLE PARALLEL SAFE '
      'RETURN %L::regnamespace', quote_ident(target));
    -- Default privileges may have withheld these, and every user of a column needs them.
    GRANT USAGE ON SCHEMA pgbitmap TO PUBLIC;
    GRANT EXECUTE ON ALL ROUTINES IN SCHEMA pgbitmap TO PUBLIC;
{{- end}}

{{template "begin" .}}
  IF installed THEN
{{- if .Lenient}}
    RAISE NOTICE USING ERRCODE = 'duplicate_object', MESSAGE = format('extension "%s" already exists, skipping', requested);
{{- else}}
    RAISE duplicate_object USING MESSAGE = format('extension "%s" already exists', requested);
{{- end}}
  ELSE
{{- if .Schema}}
    target := {{literal .Schema}};
{{- end}}
    IF target IS NULL THEN
      RAISE invalid_schema_name USING MESSAGE = 'no schema has been selected to create in';
    ELSIF to_regnamespace(quote_ident(target)) IS NULL THEN
      RAISE invalid_schema_name USING MESSAGE = format('schema "%s" does not exist', target);
    END IF;
    -- The further functions go beside the C extension's types.
    target := coalesce(
      (SELECT nspname FROM pg_extension e JOIN pg_namespace n ON n.oid = e.extnamespace WHERE e.extname = 'roaringbitmap'), target);
    IF to_regnamespace('pgbitmap') IS NULL THEN
      CREATE SCHEMA pgbitmap;
      COMMENT ON SCHEMA pgbitmap IS 'Helpers for the pgbitmap column types';
    ELSIF (SELECT pg_get_userbyid(nspowner) <> current_user FROM pg_namespace WHERE nspname = 'pgbitmap') THEN
      -- Its owner could replace the helpers that every user's queries run.
      RAISE duplicate_schema USING MESSAGE = 'schema "pgbitmap" already exists and belongs to another role',
        HINT = 'Create the extension as that role, or drop the schema.';
    END IF;
{{- template "install" .}}
  END IF;
{{template "end" .}}

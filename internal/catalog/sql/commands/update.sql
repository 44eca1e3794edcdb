{{template "begin" .}}
  IF NOT installed AND NOT native THEN
    {{template "missing" .}}
  END IF;
  IF native THEN
    EXECUTE format('ALTER EXTENSION %I UPDATE', requested);
  END IF;
  IF installed THEN
    {{template "enter" .}}
    IF string_to_array(pgbitmap.version(), '.')::int[] > string_to_array({{literal version}}, '.')::int[] THEN
      RAISE invalid_parameter_value USING HINT = 'Use a newer pgbitmap.', MESSAGE = format(
        'extension "%s" has no update path from version "%s" to version "%s"', requested, pgbitmap.version(), {{literal version}});
    ELSIF pgbitmap.version() = {{literal version}} AND NOT native THEN
      RAISE NOTICE 'version "%" of extension "%" is already installed', pgbitmap.version(), requested;
    END IF;
    -- Even at the same version this mends whatever was dropped or changed.
{{- template "install" .}}
  END IF;
{{template "end" .}}

{{template "begin" .}}
  IF native THEN
    EXECUTE format('COMMENT ON EXTENSION %I IS %L', requested, {{.Comment}}::text);
  ELSIF installed THEN
    {{template "enter" .}}
    COMMENT ON SCHEMA pgbitmap IS {{.Comment}};
  ELSE
    {{template "missing" .}}
  END IF;
{{template "end" .}}

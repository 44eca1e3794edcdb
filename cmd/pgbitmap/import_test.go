package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestImportThroughTheProxyAndBackFromAnExport(t *testing.T) {
	t.Parallel()
	server := startPostgres(t)
	url := site{server, server.NewDatabase(t)}.proxy(t).url
	a := newAccount(t).with("PGBITMAP_DSN="+url, "PGOPTIONS=-c pgbitmap.sql_fallback=error")
	c := connect(t, url)
	c.must("SET roaringbitmap.output_format = 'array'")

	first := a.command(binary, "import", "--table", "My visits", "--key", "day,page", "--member", "user_id")
	first.Stdin, first.Stderr = strings.NewReader("Day;Page;User ID\r\n2025-03-01;/é;1\r\n2025-03-01;/é;2\r\n"), t.Output()
	out, err := first.Output()
	if want := `Installed the bitmap types and functions.
Created "My visits" ("day" date, "page" text, "members" roaringbitmap NOT NULL).
Imported 2 rows into My visits: 1 key added, 0 merged.
`; err != nil || string(out) != want {
		t.Fatalf("got %q, %v", out, err)
	}
	check(t, os.WriteFile(filepath.Join(a.home, "more.csv"), []byte("day,page,user_id\n2025-03-01,/\xe9,3\n"), 0o600))
	more := []string{"import", "--table", "public.My visits", "--key", "day,page", "--member", "user_id", "more.csv"}
	a.wantFailure(`more.csv: line 2: "/\xe9" is not UTF-8`, more...)
	a.with("PGBITMAP_ENCODING=windows-1252").output(binary, more...)
	c.want(`TABLE "My visits"`, "2025-03-01|/é|{1,2,3}")

	exportsComeBackWhole(a, c)
	a.output(binary, "import", "--table", "named", "--key", "name", "--bitmap-files", "imap/007+1.imap")
	c.want("TABLE named", "007+1|{1=>-10,-2=>20}")

	for line, reason := range map[string]string{
		"import --member m f":                                        "give --dsn URL, --table NAME and --key COLUMNS",
		"import --table t --key k f":                                 "give --member COLUMN",
		"import --table t --key k --member m --bitmap b f":           "cannot be used together",
		"import --table t --key k --member m f":                      "stat f: no such file",
		"import --table t --key k --member m --type x f":             "--type: expected",
		"import --table t --key k --member m --encoding x f":         "--encoding: expected",
		"import --table t --key k --member m --delimiter é f":        "--delimiter: expected",
		"import --table t --key k --bitmap-files":                    "give --key-value",
		"import --table t --key k --bitmap-files --key-value v imap": "leave out --key-value",
		"import --table t --key k --bitmap-files .":                  "not a directory that pgbitmap export wrote",
	} {
		a.wantFailure(reason, strings.Fields(line)...)
	}
}

func exportsComeBackWhole(a *account, c *client) {
	for _, column := range []struct{ kind, full, empty, exportFlag, importFlag string }{
		{"roaringbitmap", "{1,-2}", "{}", "", ""},
		{"roaringbitmap64", "{1,-2,5000000000}", "{}", "", ""},
		{"imap", "{1=>-10,-2=>20}", "{}", "", "--value=value"},
		{"bitarray", "{0-15,18}/16", "{}/16", "", "--width=16"},
		{"bitarray", "{0-15,18}/32", "{}/128", "--prefixes", ""},
	} {
		kind, path := column.kind, column.kind+column.exportFlag
		c.must("DROP TABLE IF EXISTS source, from_csv, from_files")
		// Four rows have only empty or NULL keys, and the first has no type to go by.
		c.must(strings.NewReplacer("KIND", kind, "FULL", "'"+column.full+"'", "EMPTY", "'"+column.empty+"'").Replace(
			`CREATE TABLE source ("=name" text, file text, members KIND);
			INSERT INTO source VALUES (NULL, NULL, NULL), ('', '', EMPTY), ('', NULL, FULL), (NULL, '', EMPTY),
				('NULL', '2', NULL), ('{}', '2', EMPTY), (NULL, '2', FULL);
			INSERT INTO source SELECT unnest(ARRAY['=1+1', '''@', ' a;"b" ', E'x\r\ny', '', '007', '\N']), '1', FULL::KIND`))
		a.output(binary, strings.Fields("export --table source --output "+path+".csv "+column.exportFlag)...)
		a.output(binary, "export", "--table", "source", "--output", path, "--format", "portable")
		padded := strings.Replace(a.file(path+".csv"), "\n", "\n\n,,\n\"\",\"\",\"\"\n", 1) + ",,\n\n"
		check(a.t, os.WriteFile(filepath.Join(a.home, path+".csv"), []byte(padded), 0o600))
		for table, source := range map[string]string{
			"from_csv":   "--member member --null-keys --type " + kind + " " + column.importFlag + " " + path + ".csv",
			"from_files": "--bitmap-files " + path,
		} {
			const content = `SELECT string_agg(format('%L %L %L', "=name", file, members::bytea), ' ' ORDER BY "=name" COLLATE "C", file) FROM `
			for range 2 { // the second merges
				a.output(binary, strings.Fields("import --key =name,file --table "+table+" "+source)...)
				c.want(content+table, c.must(content+"source"))
			}
		}
	}
}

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

	for kind, values := range map[string][2]string{
		"roaringbitmap": {"{1,-2}", "{}"}, "roaringbitmap64": {"{1,-2,5000000000}", "{}"},
		"bitarray": {"{0-15,18}/32", "{}/32"}, "imap": {"{1=>-10,-2=>20}", "{}"},
	} {
		c.must("CREATE TABLE " + kind + "_out (name text, file int, members " + kind + ")")
		c.must("INSERT INTO " + kind + "_out SELECT name, 1, '" + values[0] + `'::` + kind + ` FROM unnest(ARRAY['=1+1', '''@', ' a;"b" ', E'x\r\ny', '', '007']) name
			UNION ALL SELECT 'none', 2, '` + values[1] + "'")
		content := func(table string) string {
			return "SELECT string_agg(name || file || encode(members::bytea, 'hex'), ' ' ORDER BY name) FROM " + table
		}
		a.output(binary, "export", "--table", kind+"_out", "--output", kind+".csv")
		a.output(binary, "export", "--table", kind+"_out", "--output", kind, "--format", "portable")
		fromCSV := []string{"import", "--table", kind + "_csv", "--key", "name,file", "--member", "member", "--type", kind, kind + ".csv"}
		if kind == "imap" {
			fromCSV = append(fromCSV, "--value", "value")
		}
		a.output(binary, fromCSV...)
		for range 2 { // the second merges
			a.output(binary, "import", "--table", kind+"_files", "--key", "name,file", "--bitmap-files", kind)
		}
		want := c.must(content(kind + "_out"))
		c.want(content(kind+"_csv"), want)
		c.want(content(kind+"_files"), want)
	}
	a.output(binary, "import", "--table", "named", "--key", "name", "--bitmap-files", "imap/007+1.imap")
	c.want("TABLE named", "007+1|{1=>-10,-2=>20}")

	for line, reason := range map[string]string{
		"import --member m f":                                 "give --dsn URL, --table NAME and --key COLUMNS",
		"import --table t --key k f":                          "give --member COLUMN",
		"import --table t --key k --member m --bitmap b f":    "cannot be used together",
		"import --table t --key k --member m f":               "stat f: no such file",
		"import --table t --key k --member m --type x f":      "--type: expected",
		"import --table t --key k --member m --encoding x f":  "--encoding: expected",
		"import --table t --key k --member m --delimiter é f": "--delimiter: expected",
		"import --table t --key k --bitmap-files":             "give --key-value",
		"import --table t --key k --bitmap-files .":           "not a directory that pgbitmap export wrote",
	} {
		a.wantFailure(reason, strings.Fields(line)...)
	}
}

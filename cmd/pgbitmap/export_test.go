package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	oracle "github.com/RoaringBitmap/roaring/v2"
	"github.com/RoaringBitmap/roaring/v2/roaring64"
)

// The rows are written straight to the server, which stores the literals as text.
const exportFixture = `
CREATE DOMAIN audience AS roaringbitmap;
CREATE TABLE sets ("=name" text, n int, members audience);
INSERT INTO sets VALUES ('=1+1', -5, '{1,-1}'), ('a,"b" ', 0, rb_build('{7}')), ('', NULL, '{}'), ('x', 1, NULL);
CREATE TABLE others (member date, wide treemap, spend imap, pool bitarray);
INSERT INTO others VALUES ('2024-01-31', '{1}', '{1=>-10,-2=>20}', '{1,167772160-167772162}/32');
CREATE VIEW "Sets" AS SELECT wide FROM others;
CREATE SEQUENCE counter;
ALTER ROLE CURRENT_USER SET DateStyle = German`

func TestExport(t *testing.T) {
	owner, server := newAccount(t), startPostgres(t)
	db := server.NewDatabase(t)
	direct, proxied := db.URL(server.Addr()), db.URL(owner.start("serve", "--upstream=postgres://"+server.Addr()).addr)
	owner.output(binary, "install", "--dsn", direct)
	owner.psql(direct, "-c", exportFixture)
	for _, c := range []struct {
		name, url string
		test      func(*account)
	}{
		{"CSV from the server", direct, exportsCSV},
		{"CSV from the proxy", proxied, exportsCSV},
		{"files from the server", direct, exportsFiles},
		{"files from the proxy", proxied, exportsFiles},
		{"failures", proxied, failedExportsLeaveNothing},
		{"an interrupt", proxied, interruptedExportsLeaveNothing},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			c.test(newAccount(t).with("PGBITMAP_DSN=" + c.url))
		})
	}
}

func (a *account) file(name string) string {
	data, err := os.ReadFile(filepath.Join(a.home, name))
	check(a.t, err)
	return string(data)
}

func (a *account) wantFiles(dir string, want ...string) {
	a.t.Helper()
	entries, err := os.ReadDir(filepath.Join(a.home, dir))
	check(a.t, err)
	if !slices.EqualFunc(entries, want, func(e os.DirEntry, name string) bool { return e.Name() == name }) {
		a.t.Errorf("%s holds %v, want %v", dir, entries, want)
	}
}

func exportsCSV(a *account) {
	for _, c := range []struct {
		args []string
		want string
	}{
		{[]string{"--table=sets"}, "'=name,n,member\n'=1+1,-5,1\n'=1+1,-5,-1\n\"a,\"\"b\"\" \",0,7\n\"\",,{}\nx,1,NULL"},
		{[]string{"--table=public.OTHERS", "--column=wide"}, "member,member_2\n2024-01-31,1"},
		{[]string{"--table=Sets"}, "member\n1"},
		{[]string{"--query=SELECT spend FROM others; -- all"}, "member,value\n1,-10\n-2,20"},
		{[]string{"--query=SELECT 1 AS k, '{}'::imap -- empty"}, "k,member,value\n1,,"},
		{[]string{"--query=SELECT pool FROM others"}, "member\n1\n167772160-167772162"},
		{[]string{"--query=SELECT pool FROM others", "--prefixes"}, "member\n0.0.0.1/32\n10.0.0.0/31\n10.0.0.2/32"},
		{[]string{"--query=SELECT count(*), rb_or_agg(members) FROM sets"}, "count,member\n4,1\n4,7\n4,-1"},
		{[]string{"--query=SELECT '\\x01'::bytea AS b, rb64_build('{-4294967296}')"}, "b,member\n\\x01,-4294967296"},
		{[]string{"--query=TABLE sets LIMIT 0"}, "'=name,n,member"},
	} {
		if got := a.output(binary, append([]string{"export"}, c.args...)...); got != c.want {
			a.t.Errorf("%q: got\n%s\nwant\n%s", c.args, got, c.want)
		}
	}
	a.output(binary, "export", "--query=SELECT wide FROM others", "--output=out.csv")
	a.wantFailure(`"out.csv" exists`, "export", "--table=sets", "--output=out.csv")
	a.wantFailure("division by zero", "export", "--query=SELECT 1/n, members FROM sets", "--output=out.csv", "--overwrite")
	kept := a.file("out.csv")
	a.output(binary, "export", "--query=SELECT 2 AS k, wide FROM others", "--output=out.csv", "--overwrite")
	if replaced := a.file("out.csv"); kept != "member\n1\n" || replaced != "k,member\n2,1\n" {
		a.t.Errorf("the file held %q, and then %q", kept, replaced)
	}
	a.wantFiles(".", "out.csv")
}

func exportsFiles(a *account) {
	a.output(binary, "export", "--format=portable", "--output=out/",
		"--query=SELECT k, b::roaringbitmap FROM (VALUES ('us', '{1,2}'::bytea), ('US', '{3}'), ('../up', '{}'), ('none', NULL)) v(k, b)")
	a.wantFiles(".", "out")
	want := map[string][]uint32{"us": {1, 2}, "US": {3}, "../up": {}}
	index := strings.Fields(a.file("out/index.csv"))
	if len(index) != 5 || index[0] != "k,file" || index[1] != "us,us.roaring" || index[4] != "none,NULL" {
		a.t.Fatalf("the index is %q", index)
	}
	for _, line := range index[1:4] {
		key, name, _ := strings.Cut(line, ",")
		got := oracle.New()
		if _, err := got.FromBuffer([]byte(a.file("out/" + name))); err != nil || !slices.Equal(got.ToArray(), want[key]) {
			a.t.Errorf("%s has %v: %v", line, got, err)
		}
	}
	a.wantFailure(`"out" exists`, "export", "--format=portable", "--output=out", "--table=sets")

	stored, err := a.command(binary, "export", "--format=portable", "--table=others", "--column=wide").Output()
	check(a.t, err)
	if wide := roaring64.New(); wide.UnmarshalBinary(stored) != nil || !slices.Equal(wide.ToArray(), []uint64{1}) {
		a.t.Errorf("standard output got %x", stored)
	}
	for column, name := range map[string]string{"spend": "imap", "pool": "bitarray"} {
		a.output(binary, "export", "--format=portable", "--table=others", "--column", column, "-o", column)
		if got := a.output(binary, "inspect", column+"/2024-01-31."+name); !strings.HasPrefix(got, "Format      "+name+", as raw bytes") {
			a.t.Errorf("got:\n%s", got)
		}
	}
}

func failedExportsLeaveNothing(a *account) {
	for reason, args := range map[string][]string{
		"give --query SQL or --table NAME":   {},
		"expected csv or portable":           {"--table=sets", "--format=xml"},
		"invalid name syntax":                {"--table=sets; DROP TABLE sets"},
		"no column is a roaringbitmap":       {"--query=SELECT 1, members::bytea FROM sets"},
		`["wide" "spend" "pool"]: choose`:    {"--table=others"},
		`no bitmap column is named "n"`:      {"--table=sets", "--column=n"},
		"--prefixes is for a bitarray":       {"--table=sets", "--prefixes", "-o", "out"},
		"addresses need width 32 or 128":     {"--query=SELECT ba_empty(8)", "--prefixes", "-o", "out"},
		"in a read-only transaction":         {"--query=SELECT nextval('counter'), members FROM sets", "-o", "out"},
		`cannot create "no/out"`:             {"--table=sets", "-o", "no/out"},
		`"." is not a regular file`:          {"--table=sets", "-o", ".", "--overwrite"},
		"row 2: an earlier row has the same": {"--query=SELECT members FROM sets", "--format=portable", "-o", "out"},
		"standard output takes one bitmap":   {"--table=sets", "--format=portable"},
		"the query has parameters":           {"--query=SELECT $1::int, members FROM sets"},
		"the query has no rows":              {"--query=TABLE sets LIMIT 0", "--format=portable"},
	} {
		a.wantFailure(reason, append([]string{"export"}, args...)...)
	}
	a.wantFiles(".")
}

func interruptedExportsLeaveNothing(a *account) {
	cmd := a.command(binary, "export", "--query=SELECT rb_build_range(0, 200000000)", "-o", "out.csv")
	check(a.t, cmd.Start())
	eventually(a.t, "the export writes", func() bool {
		entries, _ := os.ReadDir(a.home)
		return slices.ContainsFunc(entries, func(e os.DirEntry) bool {
			info, err := e.Info()
			return err == nil && info.Size() > 0
		})
	})
	check(a.t, cmd.Process.Signal(syscall.SIGINT))
	if cmd.Wait() == nil {
		a.t.Error("the export succeeded")
	}
	a.wantFiles(".")
}

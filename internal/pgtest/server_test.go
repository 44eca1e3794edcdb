package pgtest_test

import (
	"net"
	"os/exec"
	"strings"
	"testing"

	"github.com/pgbitmap/pgbitmap/internal/pgtest"
)

func TestOrdinaryRoleKeepsItsDataAcrossRestart(t *testing.T) {
	server, err := pgtest.Start(pgtest.Options{Settings: map[string]string{"work_mem": "7MB"}})
	if err != nil {
		t.Fatal(err)
	}
	psql, err := pgtest.Tool("psql")
	if err != nil {
		t.Fatal(err)
	}
	url := server.NewDatabase(t).URL(server.Addr())
	run := func(sql string) string {
		out, err := exec.Command(psql, "-XAtc", sql, url).CombinedOutput()
		if err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		return strings.TrimSpace(string(out))
	}

	run("CREATE TABLE kept AS SELECT 42 AS n")
	if err := server.Restart(); err != nil {
		t.Fatal(err)
	}
	got := run(`SELECT n, current_setting('is_superuser'), current_setting('work_mem'),
		current_setting('server_encoding') FROM kept`)
	if want := "42|off|7MB|UTF8"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}

	if err := server.Stop(); err != nil {
		t.Fatal(err)
	}
	if conn, err := net.Dial("tcp", server.Addr()); err == nil {
		conn.Close()
		t.Error("the server still listens after Stop")
	}
}

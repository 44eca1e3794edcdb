package embedded

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgbitmap/pgbitmap/internal/embedded/cluster"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newDir returns a short path under a directory that only this user can enter.
func newDir(t *testing.T) string {
	parent, err := os.MkdirTemp("", "pgb")
	check(t, err)
	t.Cleanup(func() { check(t, os.RemoveAll(parent)) })
	return filepath.Join(parent, "d")
}

func options(t *testing.T, dir string) Options {
	return Options{Dir: dir, BinDir: os.Getenv("PGBITMAP_PG_BIN"), Log: slog.New(slog.NewTextHandler(t.Output(), nil))}
}

func start(t *testing.T, dir string) *Server {
	t.Helper()
	s, err := Start(t.Context(), options(t, dir))
	check(t, err)
	t.Cleanup(func() { _ = s.Stop() })
	return s
}

func wantRefused(t *testing.T, dir, reason string) {
	t.Helper()
	s, err := Start(t.Context(), options(t, dir))
	if err == nil {
		_ = s.Stop()
	}
	if err == nil || !strings.Contains(err.Error(), reason) {
		t.Fatalf("got %v, want an error about %q", err, reason)
	}
}

// wantValue waits for the server to take a connection, runs sql, and compares the last statement's value.
func wantValue(t *testing.T, s *Server, sql, want string) {
	t.Helper()
	conn, err := s.Connect(t.Context())
	for deadline := time.Now().Add(time.Minute); err != nil && time.Now().Before(deadline); {
		time.Sleep(20 * time.Millisecond)
		conn, err = s.Connect(t.Context())
	}
	check(t, err)
	defer conn.Close(context.Background())
	results, err := conn.Exec(t.Context(), sql).ReadAll()
	check(t, err)
	if got := string(results[len(results)-1].Rows[0][0]); got != want {
		t.Errorf("%s: got %q, want %q", sql, got, want)
	}
}

const createKept = "CREATE TABLE kept AS SELECT 42; TABLE kept"

func TestOnlyTheOwnerGetsIn(t *testing.T) {
	t.Setenv("PGPORT", "1")
	t.Setenv("PGSSLMODE", "require")
	t.Setenv("PGOPTIONS", "-c no_such_setting=1")
	dir := newDir(t)
	check(t, os.Mkdir(dir, 0o755))
	s := start(t, dir)
	wantValue(t, s, "SHOW listen_addresses", "")
	wantValue(t, s, "SELECT string_agg(DISTINCT auth_method, ',') FROM pg_hba_file_rules", "scram-sha-256")
	for path, want := range map[string]os.FileMode{dir: 0o700, filepath.Join(dir, passwordName): 0o600} {
		info, err := os.Stat(path)
		check(t, err)
		if info.Mode().Perm() != want {
			t.Errorf("%s has mode %v, want %v", path, info.Mode().Perm(), want)
		}
	}
	s.password += "x"
	_, err := s.Connect(t.Context())
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); !ok || pgErr.Code != "28P01" {
		t.Errorf("a wrong password got %v", err)
	}
}

func TestDataOutlivesEveryKindOfEnd(t *testing.T) {
	dir := newDir(t)
	s := start(t, dir)
	url := s.URL("proxy:1")
	wantValue(t, s, createKept, "42")
	wantRefused(t, dir, "another pgbitmap is using the data directory "+dir)

	t.Log("the postmaster is killed")
	killed := s.cluster.ReadPIDFile().PID
	check(t, syscall.Kill(killed, syscall.SIGKILL))
	wantValue(t, s, "TABLE kept", "42")
	if s.cluster.ReadPIDFile().PID == killed {
		t.Error("the killed server answered")
	}

	t.Log("its lock files name a process that lives, as they may after a reboot")
	stale := map[string]string{}
	for _, name := range []string{cluster.PIDFileName, socketName + ".lock"} {
		content, err := os.ReadFile(s.home.path(clusterName, name))
		check(t, err)
		_, stale[name], _ = strings.Cut(string(content), "\n")
	}
	check(t, s.Stop())
	bystander := start(t, newDir(t))
	for name, rest := range stale {
		check(t, s.cluster.WriteFile(name, []byte(strconv.Itoa(bystander.cluster.ReadPIDFile().PID)+"\n"+rest)))
	}
	s = start(t, dir)
	wantValue(t, s, "TABLE kept", "42")
	check(t, s.Stop())

	t.Log("a postmaster has missed the end of its proxy")
	orphan, err := s.launch(t.Context())
	check(t, err)
	s = start(t, dir)
	check(t, orphan.Err())
	wantValue(t, s, "TABLE kept", "42")
	if got := s.URL("proxy:1"); got != url {
		t.Errorf("the URL changed from %s to %s", url, got)
	}
}

func TestServerStartedByHandIsLeftAlone(t *testing.T) {
	dir := newDir(t)
	s := start(t, dir)
	check(t, s.Stop())
	// Such a server does not hold the directory's lock, and has its socket elsewhere.
	pidFile := strconv.Itoa(start(t, newDir(t)).cluster.ReadPIDFile().PID) + "\n" + dir + "\n1\n5432\n/elsewhere\n"
	check(t, s.cluster.WriteFile(cluster.PIDFileName, []byte(pidFile)))
	wantRefused(t, dir, `lock file "postmaster.pid" already exists`)
}

func TestServerThatCannotStartAgainSaysWhy(t *testing.T) {
	s := start(t, newDir(t))
	check(t, s.cluster.WriteFile("postgresql.auto.conf", []byte("shared_buffers = many\n")))
	check(t, syscall.Kill(s.cluster.ReadPIDFile().PID, syscall.SIGKILL))
	<-s.Done()
	if err := s.Stop(); err == nil || !strings.Contains(err.Error(), "shared_buffers") {
		t.Errorf("got %v", err)
	}
}

func writeFiles(t *testing.T, dir string, files map[string]string) {
	for name, content := range files {
		path := filepath.Join(dir, name)
		check(t, os.MkdirAll(filepath.Dir(path), 0o755))
		check(t, os.WriteFile(path, []byte(content), 0o644))
	}
}

func TestInterruptedCreationIsRedone(t *testing.T) {
	dir := newDir(t)
	writeFiles(t, dir, map[string]string{passwordName: "", unfinishedName + "/PG_VERSION": "15\n"})
	wantValue(t, start(t, dir), createKept, "42")
}

func TestUnusableDirectoryIsRefusedAndKept(t *testing.T) {
	for reason, files := range map[string]map[string]string{
		"it is not pgbitmap's":  {"thesis.txt": "draft"},
		"made by PostgreSQL 99": {passwordName: "secret", clusterName + "/PG_VERSION": "99\n"},
		`holds "0"`:             {passwordName: "secret", clusterName + "/PG_VERSION": "0"},
		"is damaged":            {passwordName: "secret", clusterName + "/base/1": "rows"},
	} {
		dir := newDir(t)
		writeFiles(t, dir, files)
		wantRefused(t, dir, reason)
		for name, want := range files {
			if got, err := os.ReadFile(filepath.Join(dir, name)); string(got) != want {
				t.Errorf("%s: %s now holds %q, %v", reason, name, got, err)
			}
		}
	}
	wantRefused(t, "", "name is empty")
}

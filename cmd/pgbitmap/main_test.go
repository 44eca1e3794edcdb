package main

import (
	"bufio"
	"context"
	"log"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pgbitmap/pgbitmap/internal/pgtest"
)

// patience only keeps a broken test from hanging.
const patience = 3 * time.Minute

var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "pgbitmap-test-")
	if err != nil {
		log.Fatal(err)
	}
	binary = filepath.Join(dir, "pgbitmap")
	if out, err := exec.Command("go", "build", "-ldflags", "-X main.version=test", "-o", binary).CombinedOutput(); err != nil {
		log.Fatalf("%v: %s", err, out)
	}
	m.Run()
	if err := os.RemoveAll(dir); err != nil {
		log.Fatal(err)
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// account is a user with a home directory and an environment of its own, in which the proxy takes a free port.
type account struct {
	t    testing.TB
	home string
	env  []string
}

func newAccount(t testing.TB) *account {
	home, err := os.MkdirTemp("", "pgb") // short, for the socket's sake
	check(t, err)
	t.Cleanup(func() { check(t, os.RemoveAll(home)) })
	return &account{t: t, home: home, env: []string{
		"HOME=" + home, "XDG_DATA_HOME=" + home, "PATH=" + os.Getenv("PATH"),
		"PGBITMAP_PG_BIN=" + os.Getenv("PGBITMAP_PG_BIN"), "PGBITMAP_LISTEN=127.0.0.1:0",
	}}
}

// with returns the account with more variables set.
func (a *account) with(env ...string) *account {
	return &account{t: a.t, home: a.home, env: slices.Concat(a.env, env)}
}

func (a *account) command(program string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	a.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Env, cmd.Dir = a.env, a.home
	return cmd
}

// output runs a program that must succeed, and returns what it printed.
func (a *account) output(program string, args ...string) string {
	a.t.Helper()
	cmd := a.command(program, args...)
	cmd.Stderr = a.t.Output()
	out, err := cmd.Output()
	if err != nil {
		a.t.Fatalf("%s %q: %v", filepath.Base(program), args, err)
	}
	return strings.TrimSpace(string(out))
}

func (a *account) wantFailure(reason string, args ...string) {
	a.t.Helper()
	cmd := a.command(binary, args...)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if cmd.ProcessState.ExitCode() != 1 || len(out) > 0 || !strings.Contains(stderr.String(), reason) {
		a.t.Errorf("%q: %v, printing %q and %q; want a failure about %q", args, err, out, &stderr, reason)
	}
}

func (a *account) psqlPath() string {
	path, err := pgtest.Tool("psql")
	check(a.t, err)
	return path
}

func (a *account) psql(url string, args ...string) string {
	a.t.Helper()
	return a.output(a.psqlPath(), append([]string{"-XqAtw", "-v", "ON_ERROR_STOP=1", "-d", url}, args...)...)
}

func (a *account) wantRows(url, sql, want string) {
	a.t.Helper()
	if got := a.psql(url, "-c", sql); got != want {
		a.t.Errorf("%s: got %q, want %q", sql, got, want)
	}
}

// running is a proxy that has said it is ready.
type running struct {
	*exec.Cmd
	t           testing.TB
	banner, url string
	addr        string
	// logFile holds its standard error.
	logFile string
}

func (a *account) start(args ...string) *running {
	a.t.Helper()
	r := &running{Cmd: a.command(binary, args...), t: a.t}
	logFile, err := os.CreateTemp(a.t.TempDir(), "log")
	check(a.t, err)
	defer logFile.Close()
	r.Stderr, r.logFile = logFile, logFile.Name()
	stdout, err := r.StdoutPipe()
	check(a.t, err)
	check(a.t, r.Start())
	a.t.Cleanup(func() {
		_ = r.Process.Signal(syscall.SIGTERM) // the test may have ended it
		_ = r.Wait()
		if a.t.Failed() {
			a.t.Log(r.log())
		}
	})
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		if r.url = lines.Text(); strings.HasPrefix(r.url, "postgres://") {
			parsed, err := url.Parse(r.url)
			check(a.t, err)
			r.addr = parsed.Host
			return r
		}
		r.banner += lines.Text() + "\n"
	}
	a.t.Fatalf("%q printed no URL: %v", args, r.Wait())
	return nil
}

func (r *running) log() string {
	text, err := os.ReadFile(r.logFile)
	check(r.t, err)
	return string(text)
}

func (r *running) awaitLog(text string) {
	r.t.Helper()
	eventually(r.t, "the log has "+text, func() bool { return strings.Contains(r.log(), text) })
}

func (r *running) wantCleanExit(signal os.Signal) {
	r.t.Helper()
	check(r.t, r.Process.Signal(signal))
	check(r.t, r.Wait())
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

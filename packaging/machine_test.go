//go:build install

// Package packaging checks each way to install pgbitmap, outside the checkout. `make test-install` runs it.
package packaging

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/pgbitmap/pgbitmap/internal/pgtest"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func checkout(t *testing.T) string {
	dir, err := filepath.Abs("..")
	check(t, err)
	return dir
}

// run returns all that a program prints. The program must succeed.
func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", program, args, err, out)
	}
	return strings.TrimSpace(string(out))
}

func onlyMatch(t *testing.T, dir, pattern string) string {
	t.Helper()
	matches, err := filepath.Glob(filepath.Join(dir, pattern))
	if err != nil || len(matches) != 1 {
		t.Fatalf("%s matches %q: %v", pattern, matches, err)
	}
	return matches[0]
}

// wantFiles takes each file's name under dir, and some text that it must have.
func wantFiles(t *testing.T, dir string, files map[string]string) {
	t.Helper()
	for name, text := range files {
		if content, err := os.ReadFile(filepath.Join(dir, name)); !strings.Contains(string(content), text) {
			t.Errorf("%s lacks %q: %v", name, text, err)
		}
	}
}

// wantDemoToAnswer runs the demo as a new user would, with an empty home, and asks it through psql.
func wantDemoToAnswer(t *testing.T, program string) {
	t.Helper()
	home := t.TempDir()
	demo := exec.Command(program, "demo", "--listen", "127.0.0.1:0")
	demo.Dir, demo.Stderr = home, t.Output()
	demo.Env = []string{"HOME=" + home, "PATH=" + os.Getenv("PATH"), "PGBITMAP_PG_BIN=" + os.Getenv("PGBITMAP_PG_BIN")}
	stdout, err := demo.StdoutPipe()
	check(t, err)
	check(t, demo.Start())
	defer func() {
		_ = demo.Process.Signal(syscall.SIGTERM) // it may have failed already
		check(t, demo.Wait())
	}()
	lines := bufio.NewScanner(stdout)
	for !strings.HasPrefix(lines.Text(), "postgres://") {
		if !lines.Scan() {
			t.Fatal("the demo printed no URL")
		}
	}
	psql, err := pgtest.Tool("psql")
	check(t, err)
	answers := run(t, home, psql, "-XqAtw", "-v", "ON_ERROR_STOP=1", "-d", lines.Text(), "-c", "SET pgbitmap.sql_fallback = 'error'",
		"-c", "SELECT rb_cardinality(users) FROM tags WHERE tag = 'country:DE'", "-c", "SELECT count(*) FROM users WHERE country = 'DE'")
	if got, want, _ := strings.Cut(answers, "\n"); got != want || got == "0" {
		t.Errorf("the bitmap counts %q, and the rows %q", got, want)
	}
}

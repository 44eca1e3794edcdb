package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

func TestInspectPrintsWhatTheManualShows(t *testing.T) {
	page, err := os.ReadFile("../../docs/export.md")
	check(t, err)
	shown := regexp.MustCompile("(?s)\\$ echo '([^']*)' \\| pgbitmap inspect\n(.*?)```").FindSubmatch(page)
	cmd := newAccount(t).command(binary, "inspect")
	cmd.Stdin = strings.NewReader(string(shown[1]) + "\n")
	if got, err := cmd.CombinedOutput(); err != nil || string(got) != string(shown[2]) {
		t.Errorf("got %v:\n%s", err, got)
	}
}

func TestInspectNamesTheFileAndTheCause(t *testing.T) {
	a := newAccount(t)
	check(t, os.WriteFile(filepath.Join(a.home, "state"), []byte{0, 1, 255}, 0o600))
	check(t, os.WriteFile(filepath.Join(a.home, "huge"), nil, 0o600))
	check(t, os.Truncate(filepath.Join(a.home, "huge"), 1<<30))
	a.wantFailure(`"state": the value fits several formats`, "inspect", "state")
	a.wantFailure(`"huge": the input has 1 GiB or more`, "inspect", "huge")
	a.wantFailure(`"\x1b[2J": no such file`, "inspect", "\x1b[2J")
	a.wantFailure("standard input: the input is empty", "inspect", "-")
	a.wantFailure(`unknown bitmap format "csv"`, "inspect", "--format=csv", "state")
	if got := a.with("PGBITMAP_FORMAT=clickhouse").output(binary, "inspect", "state"); !strings.Contains(got, "First       255\n") {
		t.Errorf("got:\n%s", got)
	}
}

package scripts_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// packageManager records its arguments, and makes the compiler and PostgreSQL appear.
const packageManager = `echo "${0##*/} $*" >>"$HOME/calls"; case $1 in install) : >"$HOME/installed";; esac`

// runDeps runs deps.sh on a pretend machine, whose PATH has only stand-ins for programs.
func runDeps(t *testing.T, what string, programs map[string]string) (calls, output string, err error) {
	home := t.TempDir()
	all := map[string]string{
		"go":    `case $2 in CC) echo cc;; CGO_ENABLED) echo 1;; *) [ -e "$HOME/installed" ];; esac`,
		"cc":    `[ -e "$HOME/installed" ]`,
		"id":    "echo 0",
		"uname": "echo Linux",
		"env":   `shift; "$@"`,
	}
	for _, set := range []map[string]string{all, programs} {
		for name, body := range set {
			if err := os.WriteFile(filepath.Join(home, name), []byte("#!/bin/sh\n"+body+"\n"), 0o700); err != nil {
				t.Fatal(err)
			}
		}
	}
	cmd := exec.Command("/bin/sh", "deps.sh", what)
	cmd.Env = []string{"PATH=" + home, "HOME=" + home}
	out, err := cmd.CombinedOutput()
	recorded, _ := os.ReadFile(filepath.Join(home, "calls")) // absent if there were none
	return string(recorded), string(out), err
}

func TestWhatIsMissingGetsInstalled(t *testing.T) {
	for _, c := range []struct{ manager, what, want string }{
		{"apt-get", "compiler", "apt-get install -qy --no-install-recommends gcc libc6-dev\n"},
		{"apt-get", "postgresql", "apt-get install -qy --no-install-recommends postgresql postgresql-client\n"},
		{"dnf", "postgresql", "dnf install -y postgresql-server postgresql-contrib\n"},
		{"brew", "postgresql", "brew install postgresql@17\n"},
	} {
		calls, output, err := runDeps(t, c.what, map[string]string{c.manager: packageManager})
		if err != nil || !strings.HasSuffix(calls, c.want) {
			t.Errorf("%s with %s: called %q, then %v: %s", c.what, c.manager, calls, err, output)
		}
	}
}

func TestCompleteMachineIsLeftAlone(t *testing.T) {
	complete := map[string]string{"apt-get": packageManager, "cc": ":", "go": `case $2 in CC) echo cc;; *) echo 1;; esac`}
	for _, what := range []string{"compiler", "postgresql"} {
		if calls, output, err := runDeps(t, what, complete); err != nil || calls+output != "" {
			t.Errorf("%s: called %q, then %v: %s", what, calls, err, output)
		}
	}
}

func TestMachineThatCannotInstallIsToldWhatToDo(t *testing.T) {
	for want, programs := range map[string]map[string]string{
		"There is no apt-get, dnf or brew": {},
		"Run that command as root":         {"dnf": packageManager, "id": "echo 1000"},
		"Install PostgreSQL 14 or later":   {"dnf": ":"},
	} {
		if _, output, err := runDeps(t, "postgresql", programs); err == nil || !strings.Contains(output, want) {
			t.Errorf("got %v: %s; want %q", err, output, want)
		}
	}
}

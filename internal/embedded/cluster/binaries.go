package cluster

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const oldestSupportedMajor = 14

// packagedBinDirs are where packages put servers that are not on PATH.
var packagedBinDirs = []string{
	"/usr/lib/postgresql/*/bin",                          // Debian, Ubuntu
	"/usr/pgsql-*/bin",                                   // RHEL, Fedora
	"/usr/libexec/postgresql*",                           // Alpine
	"/opt/homebrew/opt/postgresql*/bin",                  // Homebrew on Apple silicon
	"/usr/local/opt/postgresql*/bin",                     // Homebrew on Intel
	"/home/linuxbrew/.linuxbrew/opt/postgresql*/bin",     // Homebrew on Linux
	"/Applications/Postgres.app/Contents/Versions/*/bin", // Postgres.app
	"/usr/local/pgsql/bin",                               // built from source
}

var versionPattern = regexp.MustCompile(`\(PostgreSQL\) (\d+)`)

// Binaries is one installation of the PostgreSQL server.
type Binaries struct {
	Dir   string
	Major int
}

// FindBinaries returns the installation in binDir or, if that is empty, the machine's: the one on PATH, then
// pg_config's, then the newest packaged one. A major version other than zero must match.
func FindBinaries(binDir string, major int) (Binaries, error) {
	if binDir != "" {
		found, err := inspectBinDir(binDir)
		if err != nil {
			return Binaries{}, err
		}
		return choose([]Binaries{found}, major)
	}
	if postgres, err := exec.LookPath("postgres"); err == nil {
		// A link on PATH stands for the directory that also has the other programs.
		if target, err := filepath.EvalSymlinks(postgres); err == nil {
			postgres = target
		}
		onPath := inspectBinDirs([]string{filepath.Dir(postgres)})
		if found, err := choose(onPath, major); err == nil {
			return found, nil
		}
		return choose(append(onPath, offPathBinaries()...), major)
	}
	return choose(offPathBinaries(), major)
}

func offPathBinaries() []Binaries {
	var configured, packaged []string
	if out, err := exec.Command("pg_config", "--bindir").Output(); err == nil {
		configured = append(configured, strings.TrimSpace(string(out)))
	}
	for _, pattern := range packagedBinDirs {
		matches, _ := filepath.Glob(pattern) // fails only on a malformed pattern
		packaged = append(packaged, matches...)
	}
	newestFirst := inspectBinDirs(packaged)
	slices.SortStableFunc(newestFirst, func(a, b Binaries) int { return b.Major - a.Major })
	return append(inspectBinDirs(configured), newestFirst...)
}

func choose(installed []Binaries, major int) (Binaries, error) {
	var others []string
	for _, b := range installed {
		if b.Major >= oldestSupportedMajor && (major == 0 || b.Major == major) {
			return b, nil
		}
		if other := fmt.Sprintf("%d in %s", b.Major, b.Dir); !slices.Contains(others, other) {
			others = append(others, other)
		}
	}
	switch {
	case len(others) == 0:
		return Binaries{}, errors.New("no PostgreSQL server programs found: install PostgreSQL, " +
			"or set PGBITMAP_PG_BIN to the directory that holds postgres and initdb")
	case major == 0:
		return Binaries{}, fmt.Errorf("PostgreSQL %d or later is needed, but found only %s",
			oldestSupportedMajor, strings.Join(others, ", "))
	default:
		return Binaries{}, fmt.Errorf("the data was made by PostgreSQL %d, but found only %s: "+
			"install PostgreSQL %[1]d, or use another data directory", major, strings.Join(others, ", "))
	}
}

func inspectBinDirs(dirs []string) []Binaries {
	var installed []Binaries
	for _, dir := range dirs {
		if found, err := inspectBinDir(dir); err == nil {
			installed = append(installed, found)
		}
	}
	return installed
}

func inspectBinDir(dir string) (Binaries, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return Binaries{}, err
	}
	if _, err := os.Stat(filepath.Join(dir, "initdb")); err != nil {
		return Binaries{}, fmt.Errorf("no PostgreSQL server programs in %s: %w", dir, err)
	}
	out, err := exec.Command(filepath.Join(dir, "postgres"), "--version").Output()
	if err != nil {
		return Binaries{}, fmt.Errorf("run postgres --version in %s: %w", dir, err)
	}
	match := versionPattern.FindSubmatch(out)
	if match == nil {
		return Binaries{}, fmt.Errorf("postgres in %s reports an unknown version %q", dir, out)
	}
	major, err := strconv.Atoi(string(match[1]))
	return Binaries{Dir: dir, Major: major}, err
}

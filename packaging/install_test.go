//go:build install

package packaging

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestWhatMakeDistBuildsRunsOutsideTheCheckout(t *testing.T) {
	t.Parallel()
	dist := t.TempDir()
	run(t, checkout(t), "make", "dist", "DIST="+dist)

	t.Run("archive", func(t *testing.T) {
		t.Parallel()
		dir := t.TempDir()
		run(t, dir, "tar", "-xzf", onlyMatch(t, dist, "*.tar.gz"))
		dir = onlyMatch(t, dir, "*")
		wantFiles(t, dir, map[string]string{
			"LICENSE":                   "Apache License",
			"docs/install.md":           "# Installing",
			"completions/pgbitmap.bash": "complete -o default",
			"completions/_pgbitmap":     "#compdef pgbitmap",
			"completions/pgbitmap.fish": "complete -c pgbitmap",
		})
		program := filepath.Join(dir, "pgbitmap")
		wantNoticesFor(t, program)
		wantDemoToAnswer(t, program)
	})

	t.Run("deb", func(t *testing.T) {
		t.Parallel()
		deb, root := onlyMatch(t, dist, "*.deb"), t.TempDir()
		run(t, root, "dpkg-deb", "-x", deb, ".")
		run(t, root, "dpkg-deb", "-e", deb)
		run(t, root, "md5sum", "--check", "--quiet", "DEBIAN/md5sums")
		wantFiles(t, root, map[string]string{
			"DEBIAN/control":                                    "libc6 (>= 2.",
			"DEBIAN/conffiles":                                  "/etc/default/pgbitmap\n",
			"etc/default/pgbitmap":                              "PGBITMAP_UPSTREAM",
			"usr/lib/systemd/system/pgbitmap.service":           "ExecStart=/usr/bin/pgbitmap serve",
			"usr/share/doc/pgbitmap/THIRD-PARTY-NOTICES":        "PostgreSQL Global Development Group",
			"usr/share/bash-completion/completions/pgbitmap":    "complete -o default",
			"usr/share/zsh/vendor-completions/_pgbitmap":        "#compdef pgbitmap",
			"usr/share/fish/vendor_completions.d/pgbitmap.fish": "complete -c pgbitmap",
		})
		program := filepath.Join(root, "usr/bin/pgbitmap")
		wantKnownVariables(t, program, filepath.Join(root, "etc/default/pgbitmap"))
		wantDemoToAnswer(t, program)
	})
}

// wantNoticesFor goes by the list of modules that the linker wrote into the program.
func wantNoticesFor(t *testing.T, program string) {
	dir := filepath.Dir(program)
	modules := strings.Split(run(t, dir, "go", "version", "-m", program), "\tdep\t")[1:]
	if len(modules) == 0 {
		t.Error("the program lists no modules")
	}
	for _, module := range modules {
		wantFiles(t, dir, map[string]string{"THIRD-PARTY-NOTICES": strings.Join(strings.Fields(module)[:2], " ")})
	}
}

func wantKnownVariables(t *testing.T, program, environmentFile string) {
	settings, err := os.ReadFile(environmentFile)
	check(t, err)
	help := run(t, ".", program, "serve", "--help")
	for _, setting := range strings.Split(string(settings), "\n#PGBITMAP_")[1:] {
		if name, _, _ := strings.Cut(setting, "="); !strings.Contains(help, "[$PGBITMAP_"+name+"]") {
			t.Errorf("serve does not read PGBITMAP_%s", name)
		}
	}
}

// The clone has what is committed, and not the checkout's other changes.
func TestACloneBuildsWithoutCompilingTheParserAgain(t *testing.T) {
	t.Parallel()
	const parser = "github.com/pganalyze/pg_query_go/v6/parser"
	clone := t.TempDir()
	run(t, clone, "git", "clone", "--quiet", "--depth=1", "file://"+checkout(t), ".")
	run(t, checkout(t), "go", "build", parser)
	goFlags := run(t, clone, "go", "env", "GOFLAGS") + " -v" // which lists the packages that it compiles
	compiled := run(t, clone, "env", "GOFLAGS="+goFlags, "make", "build")
	if strings.Contains(compiled, parser) || !strings.Contains(compiled, "pgbitmap/cmd/pgbitmap") {
		t.Errorf("the clone compiled:\n%s", compiled)
	}
	wantDemoToAnswer(t, filepath.Join(clone, "bin/pgbitmap"))
}

func TestAnotherModuleImportsTheStructuresWithoutCgo(t *testing.T) {
	t.Parallel()
	const module = "github.com/pgbitmap/pgbitmap"
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS("testdata/importer")))
	run(t, dir, "cp", filepath.Join(checkout(t), "go.sum"), ".")
	run(t, dir, "go", "mod", "init", "importer")
	run(t, dir, "go", "mod", "edit", "-require="+module+"@v0.0.0", "-replace="+module+"="+checkout(t))
	run(t, dir, "env", "CGO_ENABLED=0", "go", "build", "-mod=mod")
	if got, want := run(t, dir, "./importer"), "2\n3\n{0-15,18}/8\n-20 true"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestPackageVersionsSortAsTheCommitsDo(t *testing.T) {
	previous := "0~"
	for _, described := range []string{
		"", "96be82a", "96be82a-dirty", "v0.1.0-rc1", "v0.1.0-rc1-2-gffffff0", "v0.1.0", "v0.1.0-9-gffffff0",
		"v0.1.0-10-g0000001", "v0.1.0-10-g0000001-dirty", "v0.10.0",
	} {
		version := run(t, checkout(t), "sh", "packaging/version.sh", described)
		run(t, ".", "dpkg", "--validate-version", version)
		run(t, ".", "dpkg", "--compare-versions", previous, "lt", version)
		previous = version
	}
}

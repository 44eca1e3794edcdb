package main

import (
	"cmp"
	"math"
	"os"
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

func TestBadFlagsAreExplainedAndCreateNothing(t *testing.T) {
	a := newAccount(t)
	for line, reason := range map[string]string{
		"serv":                      "Did you mean this?",
		"serve now":                 `unknown command "now"`,
		"serve --port 1":            "unknown flag: --port\nSee 'pgbitmap serve --help'",
		"serve --listen 6543":       "missing port in address",
		"serve --upstream=":         "--upstream is empty",
		"serve --upstream nonsense": "invalid upstream URL",
		"serve --upstream host=/nowhere --data-dir d": "--upstream and --data-dir cannot be used together",
		"serve --tls-cert c":                          "needs both --tls-cert and --tls-key",
		"serve --require-tls":                         "needs both --tls-cert and --tls-key",
		"serve --tls-cert c --tls-key k":              "open c: no such file",
		"serve --login-timeout 0s":                    "expected a positive duration",
		"demo --max-message-size 2GiB":                "expected a size from 1KiB to 1GiB",
		"demo --max-message-size -1":                  "expected a size from 1KiB to 1GiB",
		"demo --log-format xml":                       "expected text or json",
		"demo --max-connections 0":                    "expected a number from 1 to",
		"demo --max-statement-depth 20001":            "expected a number from 100 to 20000",
		"demo --metrics-listen 9000":                  "give another HOST:PORT with --metrics-listen",
		"demo --log-level loud":                       "expected debug, info, warn or error",
		"install":                                     "give --dsn URL to install, or --print",
		"install --dsn=":                              "--dsn is empty",
		"install --dsn host=/nowhere --print":         "--dsn and --print cannot be used together",
	} {
		a.wantFailure(reason, strings.Fields(line)...)
	}
	a.with("PGBITMAP_ALLOW_TRUST=maybe").wantFailure(`PGBITMAP_ALLOW_TRUST: invalid argument "maybe"`, "serve")
	a.with("PGBITMAP_UPSTREAM=host=/nowhere", "PGBITMAP_DATA_DIR=d").wantFailure("cannot be used together", "serve")
	if made, err := os.ReadDir(a.home); len(made) > 0 || err != nil {
		t.Errorf("the home directory holds %v, %v", made, err)
	}
	a.wantFailure("no PostgreSQL server programs in", "serve", "--pg-bin", a.home)
}

func TestNoFlagIsMissingFromTheHelpOrTheDocs(t *testing.T) {
	a := newAccount(t)
	pages := map[string]string{"import": "import", "export": "export", "inspect": "export"}
	for _, cmd := range newRootCommand().Commands() {
		docs, err := os.ReadFile("../../docs/" + cmp.Or(pages[cmd.Name()], "running") + ".md")
		check(t, err)
		help := a.output(binary, cmd.Name(), "--help")
		if !strings.Contains(help, "Examples:\n  pgbitmap "+cmd.Name()) {
			t.Errorf("%s has no example", cmd.Name())
		}
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			if !strings.Contains(help, "[$"+f.Annotations[variableKey][0]+"]") || !strings.Contains(string(docs), "`--"+f.Name) {
				t.Errorf("%s --%s is not documented", cmd.Name(), f.Name)
			}
		})
	}
	if got := a.output(binary, "--version"); got != "pgbitmap version test" {
		t.Errorf("--version printed %q", got)
	}
}

func TestTheSoftMemoryLimitFollowsTheFlagsAndTheMachine(t *testing.T) {
	const mib = 1 << 20
	for _, c := range []struct {
		machine     int64
		args        string
		total, soft int64
	}{
		{16000 * mib, "", 8000 * mib, 10868 * mib},
		{500 * mib, "", 250 * mib, 450 * mib},
		{500 * mib, "--max-memory=800MiB --cache-size=0", 800 * mib, 1228 * mib},
		{500 * mib, "--max-memory=0", 0, math.MaxInt64},
	} {
		var memory memoryFlags
		flags := pflag.NewFlagSet("", pflag.ContinueOnError)
		memory.register(flags, c.machine)
		check(t, flags.Parse(strings.Fields(c.args)))
		if soft := memory.softLimit(1024); int64(memory.total) != c.total || soft != c.soft {
			t.Errorf("%+v: got %d and %d", c, memory.total, soft)
		}
	}
}

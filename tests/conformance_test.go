package tests

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pgbitmap/pgbitmap/internal/sqltext"
)

// fallbackPermit, in a workload's first line, lets it use the SQL fallback while the planner is on.
const fallbackPermit = "The SQL fallback may serve"

// otherMetaCommand matches what only psql can run: a backslash command other than \echo and the end of COPY data.
var otherMetaCommand = regexp.MustCompile(`(?m)^\\([a-df-z]|e[^c])`)

// Each conformance/NAME.out is what the C extension prints for NAME.sql, after schema.sql, under
// psql -XqAt -v VERBOSITY=sqlstate -P null=NULL.
func TestConformanceWorkloadsPrintWhatTheExtensionDoes(t *testing.T) {
	loaded := newEmptyDatabase(t)
	if output := loaded.psql(t, readFile(t, "conformance/schema.sql"), noFallback, "client_min_messages=error"); output != "" {
		t.Fatalf("schema.sql printed:\n%s", output)
	}
	outputs, err := filepath.Glob("conformance/*.out")
	if err != nil || len(outputs) == 0 {
		t.Fatalf("found no workloads: %v", err)
	}
	for _, output := range outputs {
		name := strings.TrimSuffix(output, ".out")
		script, want := readFile(t, name+".sql"), readFile(t, output)
		plannerOn := noFallback
		if header, _, _ := strings.Cut(script, "\n"); strings.Contains(header, fallbackPermit) {
			plannerOn = "pgbitmap.sql_fallback=allow"
		}
		for _, mode := range [][2]string{{"on", plannerOn}, {"off", plannerOff}} {
			prefix, setting := filepath.Base(name)+"/planner_"+mode[0], mode[1]
			t.Run(prefix+"/psql", func(t *testing.T) {
				checkSections(t, loaded.clone(t).psql(t, script, setting), want)
			})
			if !otherMetaCommand.MatchString(script) {
				t.Run(prefix+"/extended", func(t *testing.T) {
					checkSections(t, runExtended(loaded.clone(t).connect(t, setting), script), want)
				})
			}
		}
	}
}

// checkSections compares each "== title" section apart, so that one fault does not hide the rest.
func checkSections(t *testing.T, got, want string) {
	t.Helper()
	gotSections, wantSections := strings.Split("\n"+got, "\n== "), strings.Split("\n"+want, "\n== ")
	if len(gotSections) != len(wantSections) {
		checkLines(t, got, want)
		return
	}
	for i := range wantSections {
		if gotSections[i] != wantSections[i] {
			t.Errorf("got:\n== %.1000s\nwant:\n== %.1000s", gotSections[i], wantSections[i])
		}
	}
}

// runExtended does what psql does with a script, but through the extended protocol for everything except COPY.
func runExtended(c *client, script string) string {
	var output strings.Builder
	for pending := ""; script != ""; {
		var line string
		line, script, _ = strings.Cut(script, "\n")
		if text, ok := strings.CutPrefix(line, `\echo `); ok {
			output.WriteString(text + "\n")
			continue
		}
		// A word added to the text stands alone only if the statements before it are complete.
		const sentinel = "sentinel"
		pending += line + "\n"
		statements := sqltext.Split(pending+sentinel, true)
		if statements[len(statements)-1].Text != sentinel {
			continue
		}
		for _, statement := range statements[:len(statements)-1] {
			script = runStatement(c, statement.Text, script, &output)
		}
		pending = ""
	}
	return output.String()
}

// runStatement returns what is left of the script after any COPY data.
func runStatement(c *client, sql, script string, output *strings.Builder) string {
	var r result
	var data string
	switch words := sqltext.LeadingWords(sql, len(sql)); {
	case words[0] == "copy" && slices.Contains(words, "stdin"):
		data, script, _ = strings.Cut(script, "\\.\n")
		r = c.copyIn(sql, data)
	case words[0] == "copy" && slices.Contains(words, "stdout"):
		data, r = c.copyOut(sql)
		output.WriteString(data)
	default:
		r = c.extended(sql)
	}
	lines := slices.Concat(c.notices, r.rows)
	if c.notices = nil; r.err != nil {
		c.t.Logf("%s: %v", sql, r.err)
		lines = append(lines, refused(sqlState(r.err)))
	}
	for _, line := range lines {
		output.WriteString(line + "\n")
	}
	return script
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

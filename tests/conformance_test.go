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

// workload is a script, and what the C extension prints for it after schema.sql, under
// psql -XqAt -v VERBOSITY=sqlstate -P null=NULL.
type workload struct {
	script, want string
	// fallback is the strictest setting that it passes under.
	fallback string
}

func readWorkload(t *testing.T, name string) workload {
	t.Helper()
	w := workload{readFile(t, "conformance/"+name+".sql"), readFile(t, "conformance/"+name+".out"), noFallback}
	if header, _, _ := strings.Cut(w.script, "\n"); strings.Contains(header, fallbackPermit) {
		w.fallback = "pgbitmap.sql_fallback=allow"
	}
	return w
}

func (d database) loadWorkloadData(t *testing.T) {
	t.Helper()
	if output := d.psql(t, readFile(t, "conformance/schema.sql"), noFallback, "client_min_messages=error"); output != "" {
		t.Fatalf("schema.sql printed:\n%s", output)
	}
}

func TestConformanceWorkloadsPrintWhatTheExtensionDoes(t *testing.T) {
	loaded := newEmptyDatabase(t)
	loaded.loadWorkloadData(t)
	outputs, err := filepath.Glob("conformance/*.out")
	if err != nil || len(outputs) == 0 {
		t.Fatalf("found no workloads: %v", err)
	}
	for _, output := range outputs {
		name := strings.TrimSuffix(filepath.Base(output), ".out")
		w := readWorkload(t, name)
		run := func(way string, output func(*testing.T, database) string) {
			t.Run(name+"/"+way, func(t *testing.T) {
				t.Parallel()
				checkSections(t, output(t, loaded.clone(t)), w.want)
			})
		}
		byPsql := !inlineCSV.MatchString(w.script) || psqlEndsCSV(t, loaded)
		extended := !otherMetaCommand.MatchString(w.script)
		if byPsql {
			run("planner_on/psql", func(t *testing.T, db database) string { return db.psql(t, w.script, w.fallback) })
		}
		if extended {
			run("planner_on/extended", func(t *testing.T, db database) string { return runExtended(db.connect(t, w.fallback), w.script) })
		}
		// The fallback takes most of this test's time, and is the same in either protocol.
		run("planner_off", func(t *testing.T, db database) string {
			if extended {
				return runExtended(db.connect(t, plannerOff), w.script)
			}
			return db.psql(t, w.script, plannerOff)
		})
	}
}

var inlineCSV = regexp.MustCompile(`(?i)FROM STDIN.*csv`)

// psqlEndsCSV is false for a psql before 18 and a server from 18 on, which takes the \. that it sends for data.
func psqlEndsCSV(t *testing.T, db database) bool {
	t.Helper()
	return db.psql(t, "SELECT :VERSION_NUM >= 180000 OR :SERVER_VERSION_NUM < 180000") == "t\n"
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

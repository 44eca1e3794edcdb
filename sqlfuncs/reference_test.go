package sqlfuncs

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/pgbitmap/pgbitmap/types"
)

var update = flag.Bool("update", false, "rewrite docs/functions.md")

func TestTheReferenceIsNotStale(t *testing.T) {
	const path = "../docs/functions.md"
	want := reference()
	if *update {
		if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Errorf("docs/functions.md is stale (%v): run go test ./sqlfuncs -update", err)
	}
}

const preamble = "# Functions\n\n" +
	"<!-- Generated from sqlfuncs/ by `go test ./sqlfuncs -update`. -->\n\n" +
	"- Members are signed in SQL and ordered as unsigned, so -1 comes last. Range bounds go by that order: see [the guide](roaring.md#members-and-ranges).\n" +
	"- A NULL argument gives NULL, or no rows. Aggregates skip rows with a NULL, and give NULL if no row is left.\n" +
	"- Listing more than 134,217,727 members in one value fails with SQLSTATE 54000.\n" +
	"- Examples show their output under `SET roaringbitmap.output_format = 'array'`.\n" +
	"- † marks what pg_roaringbitmap 1.2 lacks. The rest behaves as it does there.\n"

func reference() string {
	var page strings.Builder
	page.WriteString(preamble)
	for _, t := range types.Columns {
		fmt.Fprintf(&page, "\n## %s\n\n%s", t.Name, t.Doc)
		for _, alias := range t.Aliases {
			fmt.Fprintf(&page, " `%s` is another name for it.", alias)
		}
		page.WriteString("\n")
		sections := map[string][]string{}
		for _, f := range All() {
			if !f.Internal && subject(f) == t {
				sections[section(f)] = append(sections[section(f)], referenceRow(f))
			}
		}
		for _, title := range []string{"Operators", "Functions", "Aggregates"} {
			slices.Sort(sections[title])
			fmt.Fprintf(&page, "\n### %s\n\n| Call | Result | Example |\n|---|---|---|\n%s", title, strings.Join(sections[title], ""))
		}
	}
	return page.String()
}

// subject returns the first column type in f's signature.
func subject(f *Function) *types.Type {
	for _, p := range f.Params {
		if p.Type.IsColumn() {
			return p.Type
		}
		if p.Type.Elem != nil && p.Type.Elem.IsColumn() {
			return p.Type.Elem
		}
	}
	return f.Result
}

func section(f *Function) string {
	switch {
	case f.Operator != "":
		return "Operators"
	case f.NewAccumulator != nil:
		return "Aggregates"
	default:
		return "Functions"
	}
}

func referenceRow(f *Function) string {
	call := code(f.Name + "(" + declare(f.Params) + ")")
	if f.Operator != "" {
		call = code(f.Operator) + " or " + call
	}
	if !f.InExtension {
		call += " †"
	}
	var result string
	switch {
	case f.Columns != nil:
		result = "Rows of " + code("("+declare(f.Columns)+")")
	case f.Rows != nil:
		result = "Rows of " + code(f.Result.Name)
	default:
		result = code(f.Result.Name)
	}
	output := strings.ReplaceAll(code(f.Example.Output), "\n", "`, `")
	return fmt.Sprintf("| %s | %s. %s | %s → %s |\n", call, result, f.Doc, code(f.Example.Query), output)
}

func declare(params []Param) string {
	declarations := make([]string, len(params))
	for i, p := range params {
		if declarations[i] = strings.TrimSpace(p.Name + " " + p.Type.Name); p.Default != "" {
			declarations[i] += " = " + p.Default
		}
	}
	return strings.Join(declarations, ", ")
}

func code(text string) string { return "`" + strings.ReplaceAll(text, "|", `\|`) + "`" }

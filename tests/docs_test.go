package tests

import (
	"errors"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgbitmap/pgbitmap/internal/sqltext"
)

var sqlBlock = regexp.MustCompile("(?ms)^```sql\n(.*?)^```$")

// Each page's sql blocks run in order on a database of their own. The comment lines right below a statement are its
// rows as psql -At prints them, or "ERROR:  " and its SQLSTATE or message. A statement without any must only succeed.
func TestDocumentedStatementsPrintWhatThePagesShow(t *testing.T) {
	beyondExtension(t)
	for _, page := range pages(t) {
		text := readFile(t, page)
		if !sqlBlock.MatchString(text) || page == recipesPage { // which has a test of its own
			continue
		}
		t.Run(filepath.Base(page), func(t *testing.T) { runPage(t, newDatabase(t).connect(t, arrayOutput), text) })
	}
}

func runPage(t *testing.T, c *client, text string) {
	for _, block := range sqlBlock.FindAllStringSubmatch(text, -1) {
		for _, statement := range sqltext.Split(block[1], true) {
			shown := shownRows(block[1][statement.Offset+len(statement.Text):])
			if got := c.simple(statement.Text); !isShown(got, shown) {
				t.Errorf("%s\ngot:\n%s\nthe page shows:\n%s\nerror: %v", statement.Text, got, strings.Join(shown, "\n"), got.err)
			}
		}
	}
}

// pages lists the manual.
func pages(t *testing.T) []string {
	found, err := filepath.Glob("../docs/*.md")
	if err != nil || len(found) == 0 {
		t.Fatalf("found no pages: %v", err)
	}
	return append(found, "../README.md")
}

// shownRows returns the comment lines that follow the line on which rest starts.
func shownRows(rest string) (rows []string) {
	for _, line := range strings.Split(rest, "\n")[1:] {
		row, isComment := strings.CutPrefix(line, "--")
		if !isComment {
			break
		}
		rows = append(rows, strings.TrimPrefix(row, " "))
	}
	return rows
}

func isShown(got result, shown []string) bool {
	if refusal, ok := errors.AsType[*pgconn.PgError](got.err); ok {
		return len(shown) == 1 && (shown[0] == refused(refusal.Code) || shown[0] == refused(refusal.Message))
	}
	return got.err == nil && (shown == nil || slices.EqualFunc(got.rows, shown, isSameRow))
}

// isSameRow lets a page show a null as NULL or as nothing.
func isSameRow(got, shown string) bool {
	return slices.EqualFunc(strings.Split(got, "|"), strings.Split(shown, "|"), func(got, shown string) bool {
		return got == shown || got == "NULL" && shown == ""
	})
}

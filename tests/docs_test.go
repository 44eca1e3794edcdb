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
	pages, err := filepath.Glob("../docs/*.md")
	if err != nil || len(pages) == 0 {
		t.Fatalf("found no pages: %v", err)
	}
	for _, page := range append(pages, "../README.md") {
		blocks := sqlBlock.FindAllStringSubmatch(readFile(t, page), -1)
		if blocks == nil {
			continue
		}
		t.Run(filepath.Base(page), func(t *testing.T) {
			c := newDatabase(t).connect(t, arrayOutput)
			for _, block := range blocks {
				for _, statement := range sqltext.Split(block[1], true) {
					shown := shownRows(block[1][statement.Offset+len(statement.Text):])
					if got := c.simple(statement.Text); !isShown(got, shown) {
						t.Errorf("%s\ngot:\n%s\nthe page shows:\n%s\nerror: %v", statement.Text, got, strings.Join(shown, "\n"), got.err)
					}
				}
			}
		})
	}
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

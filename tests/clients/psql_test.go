//go:build clients

package clients

import (
	"fmt"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/pgbitmap/pgbitmap/internal/pgtest"
)

const endOfResult = "end of result"

type psqlConn struct{ *program }

func psql(t *testing.T, db url.URL) conn {
	path := must(pgtest.Tool("psql"))(t)
	return psqlConn{start(t, "", path, "-XqAt", "-v", "VERBOSITY=sqlstate", "-P", "null=NULL", db.String())}
}

func (p psqlConn) do(r request) (string, error) {
	if _, err := fmt.Fprintf(p.input, "%s\n\\echo %s\n", psqlScript(r), endOfResult); err != nil {
		return "", err
	}
	if r.verb == cancel {
		r.running()
		if err := p.process.Signal(os.Interrupt); err != nil {
			return "", err
		}
	}
	var lines []string
	for {
		line, err := p.output.ReadString('\n')
		line = strings.TrimSuffix(line, "\n")
		code, failed := strings.CutPrefix(line, "ERROR:  ")
		switch {
		case err != nil:
			return "", fmt.Errorf("psql ended: %w\n%q", err, lines)
		case failed && r.verb == cancel: // which ends the script
			return "ERROR " + code, nil
		case failed:
			line = "ERROR " + code
		case line == endOfResult:
			return rows(lines...), nil
		case r.verb == describe:
			_, line, _ = strings.Cut(line, "|")
		case r.verb == reflect:
			line = strings.Join(strings.Split(line, "|")[:2], "|")
		}
		lines = append(lines, line)
	}
}

func psqlScript(r request) string {
	switch r.verb {
	case copyIn:
		return r.sql + ";\n" + strings.Join(r.rows, "\n") + "\n\\."
	case describe:
		return r.sql + ` \gdesc`
	case reflect:
		return `\d ` + r.sql
	}
	statements := []string{r.sql}
	if r.rows != nil {
		statements = nil
	}
	for _, row := range r.rows {
		arguments := strings.Fields(row)
		statements = append(statements, parameter.ReplaceAllStringFunc(r.sql, func(name string) string {
			return literal(arguments[name[1]-'1'])
		}))
	}
	// psql sends statements in one message if their semicolons are escaped.
	script := strings.ReplaceAll(strings.Join(statements, ";"), ";", `\;`) + ";"
	if r.verb == cursor {
		return "\\set FETCH_COUNT 2\n" + script + "\n\\unset FETCH_COUNT"
	}
	return script
}

func literal(argument string) string {
	switch kind, value, _ := strings.Cut(argument, ":"); kind {
	case "null":
		return "NULL"
	case "int":
		return value
	case "ints":
		return "ARRAY[" + value + "]"
	case "bytes":
		return `'\x` + value + "'"
	default:
		return "'" + value + "'"
	}
}

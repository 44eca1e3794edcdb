//go:build clients

package clients

import (
	"net/url"
	"slices"
	"strings"
	"testing"
)

// verb is a way to run a statement.
type verb string

const (
	// query is the driver's ordinary way. BEGIN, COMMIT and ROLLBACK go through its own calls, if it has any.
	query verb = "query"
	// binary sends and receives the column types in binary, with a codec registered for them.
	binary verb = "binary"
	// batch runs the statement once for each row of arguments, in a pipeline if the driver has one.
	batch verb = "batch"
	// cursor reads the result two rows at a time, inside the open transaction.
	cursor verb = "cursor"
	// copyIn takes lines of data as its arguments, and copyOut gives them as rows.
	copyIn  verb = "copy_in"
	copyOut verb = "copy_out"
	// cancel starts the statement, and cancels it when told to.
	cancel verb = "cancel"
	// describe gives the name of each result column's type, as the driver finds it.
	describe verb = "describe"
	// reflect gives the name and type of each column of a table, from the driver's own catalog queries.
	reflect verb = "reflect"
	// The rest are for one driver each: see its program.
	origins  verb = "origins"
	preview  verb = "preview"
	returned verb = "returned"
	mapped   verb = "mapped"
)

// request is a statement whose parameters are $1, $2 and so on, each used once and in order.
//
// A row holds arguments with spaces between them. Each is KIND:VALUE, where the kind is untyped (text whose type the
// server infers), string, int, ints, bytes (in hexadecimal), null, or for the verb binary a column type's name.
type request struct {
	verb verb
	sql  string
	rows []string
	// running returns once a statement that is to be cancelled has reached the server.
	running func()
}

// conn gives a result as "a|b;c|d", with NULL for a null and \x… for bytes, or as "ERROR " and a SQLSTATE.
type conn interface {
	do(request) (string, error)
}

type driver struct {
	name    string
	connect func(*testing.T, url.URL) conn
	// further lists what it can do besides query, batch, cursor and cancel.
	further []verb
	// prepares is set if it comes to use a named statement for one that is repeated.
	prepares bool
	tools    []tool
}

// Several modes of a driver are listed where they send different messages.
var drivers = []driver{
	{name: "jdbc", connect: jdbc(""), further: []verb{binary, copyIn, describe, reflect, returned}, prepares: true, tools: []tool{metabase, dbeaver, grafana}},
	{name: "jdbc_autosave", connect: jdbc("autosave=conservative&reWriteBatchedInserts=true&prepareThreshold=1"), prepares: true},
	{name: "sqlalchemy", connect: python("sqlalchemy", "(:p$1)"), further: []verb{reflect, mapped}, tools: []tool{superset}},
	{name: "psycopg2", connect: python("psycopg2", "%s"), further: []verb{copyIn, describe}},
	{name: "psycopg3", connect: python("psycopg3", "%s"), further: []verb{binary, copyIn, describe}, prepares: true},
	{name: "asyncpg", connect: python("asyncpg", "$0"), further: []verb{binary, copyIn, describe}, prepares: true},
	{name: "node", connect: node, further: []verb{copyIn, describe}, prepares: true},
	{name: "pgx", connect: pgxIn("cache_statement"), further: []verb{binary, copyIn, describe}, prepares: true},
	{name: "pgx_exec", connect: pgxIn("exec")},
	{name: "psql", connect: psql, further: []verb{copyIn, describe, reflect}, tools: []tool{grafana}},
}

// client is a driver's connection, as one test uses it.
type client struct {
	driver
	conn
	t *testing.T
}

func (c client) in(t *testing.T) client {
	c.t = t
	return c
}

func (c client) can(v verb) bool { return slices.Contains(c.further, v) }

func (c client) expect(want string, v verb, sql string, rows ...string) {
	c.t.Helper()
	c.check(want, request{verb: v, sql: sql, rows: rows})
}

func (c client) check(want string, r request) {
	c.t.Helper()
	got, err := c.do(r)
	if err != nil {
		c.t.Fatalf("%s %s: %v", r.verb, r.sql, err)
	}
	if got != want {
		c.t.Fatalf("%s %s %.60q\n got: %.300s\nwant: %.300s", r.verb, r.sql, r.rows, got, want)
	}
}

// run runs statements that give no rows.
func (c client) run(statements ...string) {
	c.t.Helper()
	for _, sql := range statements {
		c.expect("", query, sql)
	}
}

func rows(each ...string) string { return strings.Join(each, ";") }

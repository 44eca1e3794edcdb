package tests

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// client is a connection with helpers. Only those that return a result may be called from other goroutines.
type client struct {
	*pgx.Conn
	t   testing.TB
	ctx context.Context
	// notices holds the severity and SQLSTATE of each notice, as psql prints them.
	notices []string
}

// connect opens a connection with settings of the form name=value. It closes when the test ends.
func (d database) connect(t testing.TB, settings ...string) *client {
	t.Helper()
	config, err := pgx.ParseConfig(d.url.String())
	if err != nil {
		t.Fatal(err)
	}
	c := &client{t: t, ctx: t.Context()}
	if len(settings) > 0 { // PgBouncer refuses even an empty list
		config.RuntimeParams["options"] = startupOptions(settings)
	}
	config.OnNotice = func(_ *pgconn.PgConn, n *pgconn.Notice) { c.notices = append(c.notices, n.Severity+":  "+n.Code) }
	if c.Conn, err = pgx.ConnectConfig(c.ctx, config); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.close)
	return c
}

func (c *client) close() { _ = c.Close(context.Background()) }

// result is what a client sees of a statement, or of all those in a message.
type result struct {
	columns []string
	// rows are as psql -At prints them, with NULL for a null.
	rows []string
	tag  string
	err  error
}

// String returns the rows and then the SQLSTATE of any error, one to a line.
func (r result) String() string {
	if r.err == nil {
		return strings.Join(r.rows, "\n")
	}
	return strings.TrimPrefix(strings.Join(r.rows, "\n")+"\n"+refused(sqlState(r.err)), "\n")
}

// refused is the text of a result that is only an error.
func refused(code string) string { return "ERROR:  " + code }

// sqlState returns the code of a server's error, and the whole text of any other.
func sqlState(err error) string {
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		return refusal.Code
	} else if err != nil {
		return err.Error()
	}
	return ""
}

// read adds a statement's rows to the result. Like psql, it drops those of a statement that fails.
func (r *result) read(reader *pgconn.ResultReader) {
	r.columns = nil
	for _, field := range reader.FieldDescriptions() {
		r.columns = append(r.columns, field.Name)
	}
	read := reader.Read()
	if r.tag, r.err = read.CommandTag.String(), read.Err; r.err != nil {
		return
	}
	for _, row := range read.Rows {
		fields := make([]string, len(row))
		for i, field := range row {
			if fields[i] = string(field); field == nil {
				fields[i] = "NULL"
			}
		}
		r.rows = append(r.rows, strings.Join(fields, "|"))
	}
}

// simple runs one or more statements through the simple protocol.
func (c *client) simple(sql string) (r result) {
	ctx, cancel := context.WithTimeout(c.ctx, hangLimit)
	defer cancel()
	results := c.PgConn().Exec(ctx, sql)
	for results.NextResult() {
		r.read(results.ResultReader())
	}
	r.err = results.Close()
	return r
}

// extended runs a statement with text parameters, sending Parse, Bind, Describe and Execute at once.
func (c *client) extended(sql string, parameters ...string) (r result) {
	ctx, cancel := context.WithTimeout(c.ctx, hangLimit)
	defer cancel()
	r.read(c.PgConn().ExecParams(ctx, sql, asBytes(parameters), nil, nil, nil))
	return r
}

// prepared is like extended, but waits for the statement's description before it binds.
func (c *client) prepared(sql string, parameters ...string) (r result) {
	ctx, cancel := context.WithTimeout(c.ctx, hangLimit)
	defer cancel()
	if _, r.err = c.PgConn().Prepare(ctx, "", sql, nil); r.err == nil {
		r.read(c.PgConn().ExecPrepared(ctx, "", asBytes(parameters), nil, nil))
	}
	return r
}

func asBytes(texts []string) (values [][]byte) {
	for _, text := range texts {
		values = append(values, []byte(text))
	}
	return values
}

// copyIn runs COPY FROM STDIN.
func (c *client) copyIn(sql, data string) result {
	ctx, cancel := context.WithTimeout(c.ctx, hangLimit)
	defer cancel()
	tag, err := c.PgConn().CopyFrom(ctx, strings.NewReader(data), sql)
	return result{tag: tag.String(), err: err}
}

// copyOut runs COPY TO STDOUT.
func (c *client) copyOut(sql string) (data string, r result) {
	ctx, cancel := context.WithTimeout(c.ctx, hangLimit)
	defer cancel()
	var out strings.Builder
	tag, err := c.PgConn().CopyTo(ctx, &out, sql)
	return out.String(), result{tag: tag.String(), err: err}
}

// must runs statements, and ends the test if one fails.
func (c *client) must(statements ...string) {
	c.t.Helper()
	for _, sql := range statements {
		if err := c.simple(sql).err; err != nil {
			c.t.Fatalf("%.500s: %v", sql, err)
		}
	}
}

// expect runs statements once, through the simple protocol, and checks the text of the result.
func (c *client) expect(sql, want string) {
	c.t.Helper()
	check(c.t, sql, c.simple(sql), want)
}

// expectEverywhere runs a statement once in each way that a client can send it.
func (c *client) expectEverywhere(sql, want string) {
	c.t.Helper()
	c.expect(sql, want)
	check(c.t, "extended: "+sql, c.extended(sql), want)
	check(c.t, "prepared: "+sql, c.prepared(sql), want)
}

func check(t testing.TB, what string, got result, want string) {
	t.Helper()
	if got.String() != want {
		t.Errorf("%.500s\ngot:  %.500s\nwant: %.500s\nerror: %v", what, got, want, got.err)
	}
}

// checkLines reports the first line that differs.
func checkLines(t testing.TB, got, want string) {
	t.Helper()
	gotLines, wantLines := strings.Split(got, "\n"), strings.Split(want, "\n")
	for i := range min(len(gotLines), len(wantLines)) {
		if gotLines[i] != wantLines[i] {
			near := func(lines []string) string { return strings.Join(lines[max(i-1, 0):min(i+3, len(lines))], "\n") }
			t.Errorf("line %d differs\ngot:\n%.600s\nwant:\n%.600s", i+1, near(gotLines), near(wantLines))
			return
		}
	}
	if len(gotLines) != len(wantLines) {
		t.Errorf("got %d lines, want %d", len(gotLines), len(wantLines))
	}
}

package catalog_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgbitmap/pgbitmap/internal/catalog"
	"github.com/pgbitmap/pgbitmap/internal/pgtest"
)

var server *pgtest.Server

func TestMain(m *testing.M) {
	var err error
	if server, err = pgtest.Start(pgtest.Options{}); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	code := m.Run()
	if err := server.Stop(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

// client is a direct connection, so every function runs in the fallback.
type client struct {
	t       *testing.T
	conn    *pgconn.PgConn
	url     string
	notices []string
}

func connect(t *testing.T, url, database string) *client {
	t.Helper()
	config, err := pgconn.ParseConfig(url)
	if err != nil {
		t.Fatal(err)
	}
	if database != "" {
		config.Database = database
	}
	c := &client{t: t, url: url}
	config.OnNotice = func(_ *pgconn.PgConn, n *pgconn.Notice) { c.notices = append(c.notices, n.Message) }
	if c.conn, err = pgconn.ConnectConfig(t.Context(), config); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.conn.Conn().Close() })
	return c
}

// empty connects to a new database as its owner, an ordinary role.
func empty(t *testing.T) *client {
	t.Helper()
	return connect(t, server.NewDatabase(t).URL(server.Addr()), "")
}

func installed(t *testing.T) *client {
	t.Helper()
	c := empty(t)
	c.run(catalog.Create("roaringbitmap", "", false))
	return c
}

// peer connects to a new database that has the C extension.
func peer(t *testing.T) *client {
	t.Helper()
	url := os.Getenv("PGBITMAP_PEER_URL")
	if url == "" {
		t.Skip("PGBITMAP_PEER_URL is not set")
	}
	name := "catalog_" + strings.ToLower(rand.Text())
	admin := connect(t, url, "")
	admin.run("CREATE DATABASE " + name + " TEMPLATE template0")
	t.Cleanup(func() { admin.run("DROP DATABASE " + name + " WITH (FORCE)") })
	c := connect(t, url, name)
	c.run("CREATE EXTENSION roaringbitmap")
	return c
}

// outcome returns the rows of the last statement as psql -At prints them, or "ERROR" and the SQLSTATE.
func (c *client) outcome(sql string) (string, error) {
	c.notices = nil
	results, err := c.conn.Exec(context.Background(), sql).ReadAll()
	if err != nil {
		return failure(err), err
	}
	return printRows(results[len(results)-1].Rows), nil
}

func failure(err error) string {
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok {
		return "ERROR " + pgErr.Code
	}
	return err.Error()
}

func printRows(rows [][][]byte) string {
	lines := make([]string, len(rows))
	for i, row := range rows {
		fields := make([]string, len(row))
		for j, field := range row {
			if fields[j] = string(field); field == nil {
				fields[j] = "NULL"
			}
		}
		lines[i] = strings.Join(fields, "|")
	}
	return strings.Join(lines, "\n")
}

func (c *client) run(sql string) string {
	c.t.Helper()
	got, err := c.outcome(sql)
	if err != nil {
		c.t.Fatalf("%.200s: %v", sql, err)
	}
	return got
}

func (c *client) expect(sql, want string) {
	c.t.Helper()
	if got, err := c.outcome(sql); got != want {
		c.t.Errorf("%.300s\n got %.300s (%v)\nwant %.300s", sql, got, err, want)
	}
}

func (c *client) expectNotices(sql string, want ...string) {
	c.t.Helper()
	c.run(sql)
	if got := strings.Join(c.notices, "\n"); got != strings.Join(want, "\n") {
		c.t.Errorf("%.200s\n got notices %q\nwant %q", sql, c.notices, want)
	}
}

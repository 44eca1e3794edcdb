package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgbitmap/pgbitmap/internal/pgtest"
)

// site is a server and a database with the catalog installed, in front of which tests start their own proxies.
type site struct {
	server *pgtest.Server
	db     pgtest.Database
}

func newSite(t testing.TB, server *pgtest.Server) site {
	s := site{server, server.NewDatabase(t)}
	check(t, install(t.Context(), s.direct(t).PgConn, ""))
	return s
}

// proxy starts one whose url leads to the site's database.
func (s site) proxy(t testing.TB, flags ...string) *running {
	r := newAccount(t).start(append([]string{"serve", "--upstream=postgres://" + s.server.Addr()}, flags...)...)
	r.url = s.db.URL(r.addr)
	return r
}

func (s site) direct(t testing.TB) *client { return connect(t, s.db.URL(s.server.Addr())) }

// awaitRunning returns once the server is running a statement.
func (s site) awaitRunning(t testing.TB, sql string) {
	c := s.direct(t)
	eventually(t, sql+" runs", func() bool {
		return c.must("SELECT count(*) FROM pg_stat_activity WHERE state = 'active' AND query = '"+sql+"'") == "1"
	})
}

type client struct {
	*pgconn.PgConn
	t testing.TB
}

func connect(t testing.TB, url string) *client {
	t.Helper()
	conn, err := pgconn.Connect(t.Context(), url)
	check(t, err)
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return &client{conn, t}
}

// simple returns the first row of the last statement.
func (c *client) simple(sql string) (row string, err error) {
	results, err := c.Exec(c.t.Context(), sql).ReadAll()
	if err != nil || len(results[len(results)-1].Rows) == 0 {
		return "", err
	}
	return string(bytes.Join(results[len(results)-1].Rows[0], []byte("|"))), nil
}

func (c *client) extended(sql string, parameters ...string) error {
	values := make([][]byte, len(parameters))
	for i, parameter := range parameters {
		values[i] = []byte(parameter)
	}
	return c.ExecParams(c.t.Context(), sql, values, nil, nil, nil).Read().Err
}

func (c *client) must(sql string) string {
	c.t.Helper()
	row, err := c.simple(sql)
	check(c.t, err)
	return row
}

func (c *client) want(sql, want string) {
	c.t.Helper()
	if got, err := c.simple(sql); got != want || err != nil {
		c.t.Errorf("%.100s: got %q, %v; want %q", sql, got, err, want)
	}
}

// wantRefusal tries both protocols.
func (c *client) wantRefusal(sql, code, mention string) {
	c.t.Helper()
	_, err := c.simple(sql)
	wantError(c.t, err, code, mention)
	wantError(c.t, c.extended(sql), code, mention)
}

// start runs a statement in the background.
func (c *client) start(sql string) <-chan error {
	done := make(chan error, 1)
	go func() { done <- c.Exec(c.t.Context(), sql).Close() }()
	return done
}

// awaitReady returns the error among the replies to messages that the test sent itself.
func (c *client) awaitReady() (failure error) {
	for {
		reply, err := c.ReceiveMessage(c.t.Context())
		check(c.t, err)
		switch reply := reply.(type) {
		case *pgproto3.ErrorResponse:
			failure = pgconn.ErrorResponseToPgError(reply)
		case *pgproto3.ReadyForQuery:
			return failure
		}
	}
}

func wantError(t testing.TB, err error, code, mention string) {
	t.Helper()
	if refusal, ok := errors.AsType[*pgconn.PgError](err); !ok || refusal.Code != code || !strings.Contains(refusal.Message+refusal.Hint, mention) {
		t.Errorf("got %.300v; want %s about %s", err, code, mention)
	}
}

// get asks the proxy's --metrics-listen port.
func (r *running) get(path string) (status int, body string) {
	r.awaitLog("address=")
	response, err := http.Get("http://" + regexp.MustCompile(`address=(\S+)`).FindStringSubmatch(r.log())[1] + path)
	check(r.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	check(r.t, err)
	return response.StatusCode, string(text)
}

func (r *running) metric(name string) float64 {
	_, all := r.get("/metrics")
	_, rest, _ := strings.Cut(all, "\npgbitmap_"+name+" ")
	text, _, _ := strings.Cut(rest, "\n")
	value, err := strconv.ParseFloat(text, 64)
	check(r.t, err)
	return value
}

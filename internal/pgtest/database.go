package pgtest

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
)

// Database is a database and the account that logs in to it.
type Database struct {
	Name, User, Password string
}

// URL returns a connection URL for the database at addr, the host:port of the server or of a proxy.
func (d Database) URL(addr string) string {
	u := url.URL{Scheme: "postgres", User: url.UserPassword(d.User, d.Password), Host: addr, Path: "/" + d.Name}
	return u.String()
}

// NewDatabase makes an empty database, owned by a new role with no special rights. The database is dropped when the
// test ends.
func (s *Server) NewDatabase(t testing.TB) Database {
	t.Helper()
	suffix := strings.ToLower(rand.Text()[:12])
	d := Database{Name: "db_" + suffix, User: "user_" + suffix, Password: rand.Text()}
	s.Exec(t, fmt.Sprintf("CREATE ROLE %s LOGIN PASSWORD '%s'", d.User, d.Password),
		fmt.Sprintf("CREATE DATABASE %s OWNER %s", d.Name, d.User))
	t.Cleanup(func() {
		// The test may have stopped the server, and Stop removes everything anyway.
		_ = s.exec("postgres", fmt.Sprintf("DROP DATABASE %s WITH (FORCE)", d.Name))
	})
	if s.major < 15 { // until then, the schema public did not belong to the database's owner
		if err := s.exec(d.Name, "ALTER SCHEMA public OWNER TO "+d.User); err != nil {
			t.Fatal(err)
		}
	}
	return d
}

// Exec runs statements one by one as the superuser, in the database postgres, and fails the test on an error.
func (s *Server) Exec(t testing.TB, statements ...string) {
	t.Helper()
	if err := s.exec("postgres", statements...); err != nil {
		t.Fatal(err)
	}
}

func (s *Server) exec(database string, statements ...string) error {
	ctx, cancel := context.WithTimeout(context.Background(), startTimeout)
	defer cancel()
	conn, err := pgconn.Connect(ctx, s.SuperuserURL(database))
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	for _, statement := range statements {
		if err := conn.Exec(ctx, statement).Close(); err != nil {
			return fmt.Errorf("%s: %w", statement, err)
		}
	}
	return nil
}

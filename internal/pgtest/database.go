package pgtest

import (
	"cmp"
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
	return s.NewDatabaseFrom(t, Template{})
}

// Template is a database to copy, which is quicker than to fill each anew. The zero value is an empty one.
type Template struct{ source Database }

// NewTemplate has fill prepare a template, as the owner of an empty database, and disconnect.
func (s *Server) NewTemplate(fill func(Database) error) (Template, error) {
	d, err := s.createDatabase(Template{})
	if err == nil {
		err = fill(d)
	}
	if err == nil { // or REASSIGN OWNED would give the template away with a copy's objects
		err = s.exec("postgres", fmt.Sprintf("ALTER DATABASE %s OWNER TO %s", d.Name, superuser))
	}
	return Template{d}, err
}

// NewDatabaseFrom is NewDatabase with the template's objects, which the new role owns.
func (s *Server) NewDatabaseFrom(t testing.TB, template Template) Database {
	t.Helper()
	d, err := s.createDatabase(template)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		// The test may have stopped the server, and Stop removes everything anyway.
		_ = s.exec("postgres", fmt.Sprintf("DROP DATABASE %s WITH (FORCE)", d.Name))
	})
	return d
}

func (s *Server) createDatabase(template Template) (Database, error) {
	suffix, source := strings.ToLower(rand.Text()[:12]), template.source
	d := Database{Name: "db_" + suffix, User: "user_" + suffix, Password: rand.Text()}
	err := s.exec("postgres", fmt.Sprintf("CREATE ROLE %s LOGIN PASSWORD '%s'", d.User, d.Password),
		fmt.Sprintf("CREATE DATABASE %s OWNER %s TEMPLATE %s", d.Name, d.User, cmp.Or(source.Name, "template1")))
	switch {
	case err != nil:
	case source.Name != "":
		err = s.exec(d.Name, fmt.Sprintf("REASSIGN OWNED BY %s TO %s", source.User, d.User))
	case s.major < 15: // until then, the schema public did not belong to the database's owner
		err = s.exec(d.Name, "ALTER SCHEMA public OWNER TO "+d.User)
	}
	return d, err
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

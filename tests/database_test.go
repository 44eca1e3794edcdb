package tests

import (
	"context"
	"crypto/rand"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgbitmap/pgbitmap/internal/pgtest"
)

// hangLimit turns a hang into a failure that names its statement.
const hangLimit = 2 * time.Minute

// database is a database of one test, and an account that logs in to it.
type database struct {
	url url.URL
	// adminURL leads straight to the database's server, as a superuser.
	adminURL string
	onPeer   bool
}

// newDatabase returns a database behind the proxy, in which its owner, who has no special rights, has created the
// extension and run the given statements.
func newDatabase(t testing.TB, statements ...string) database {
	t.Helper()
	if *aimAtPeer {
		return newEmptyDatabase(t).withExtension(t, statements...)
	}
	template, err := installedTemplate()
	if err != nil {
		t.Fatal(err)
	}
	d := database{url: parseURL(t, server.NewDatabaseFrom(t, template).URL(proxyAddr)), adminURL: server.SuperuserURL("postgres")}
	c := d.connect(t)
	defer c.close()
	c.must(statements...)
	return d
}

var installedTemplate = sync.OnceValues(func() (pgtest.Template, error) {
	return server.NewTemplate(func(d pgtest.Database) error { return execute(d.URL(proxyAddr), "CREATE EXTENSION roaringbitmap") })
})

func newEmptyDatabase(t testing.TB) database {
	t.Helper()
	if *aimAtPeer {
		return newEmptyPeerDatabase(t)
	}
	return database{url: parseURL(t, server.NewDatabase(t).URL(proxyAddr)), adminURL: server.SuperuserURL("postgres")}
}

// newEmptyPeerDatabase returns a database on the server that has the C extension.
func newEmptyPeerDatabase(t testing.TB) database {
	t.Helper()
	if peerURL == "" {
		t.Skip("PGBITMAP_PEER_URL is not set")
	}
	return database{url: parseURL(t, peerURL), adminURL: peerURL, onPeer: true}.sibling(t, "")
}

func (d database) withExtension(t testing.TB, statements ...string) database {
	t.Helper()
	c := d.connect(t)
	defer c.close()
	c.must("CREATE EXTENSION roaringbitmap")
	c.must(statements...)
	return d
}

// clone returns a copy of the database, to which nobody may be connected.
func (d database) clone(t testing.TB) database {
	t.Helper()
	return d.sibling(t, "TEMPLATE "+d.url.Path[1:]+` OWNER "`+d.url.User.Username()+`"`)
}

func (d database) sibling(t testing.TB, options string) database {
	t.Helper()
	name := uniqueName()
	d.administer(t, "CREATE DATABASE "+name+" "+options)
	t.Cleanup(func() { d.administer(t, "DROP DATABASE "+name+" WITH (FORCE)") })
	d.url.Path = "/" + name
	return d
}

// direct returns the same database and account without the proxy.
func (d database) direct() database {
	if !d.onPeer {
		d.url.Host = server.Addr()
	}
	return d
}

// stranger connects as a role that has been granted nothing.
func (d database) stranger(t testing.TB, settings ...string) *client {
	t.Helper()
	if d.onPeer { // a predefined role leaves nothing behind on a server that is not ours
		return d.connect(t, append(settings, "role=pg_read_all_settings")...)
	}
	role, password := uniqueName(), rand.Text()
	d.administer(t, "CREATE ROLE "+role+" LOGIN PASSWORD '"+password+"'")
	d.url.User = url.UserPassword(role, password)
	return d.connect(t, settings...)
}

func (d database) administer(t testing.TB, statement string) {
	t.Helper()
	if err := execute(d.adminURL, statement); err != nil {
		t.Fatalf("%s: %v", statement, err)
	}
}

// execute runs a statement on a connection of its own.
func execute(address, statement string) error {
	ctx, cancel := context.WithTimeout(context.Background(), hangLimit)
	defer cancel()
	conn, err := pgconn.Connect(ctx, address)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	return conn.Exec(ctx, statement).Close()
}

// psql runs a script, and returns its output and errors in the form of conformance/*.out.
func (d database) psql(t testing.TB, script string, settings ...string) string {
	t.Helper()
	return d.run(t, script, settings, "psql", "-XqAt", "-v", "VERBOSITY=sqlstate", "-P", "null=NULL")
}

// run runs a client program on the database, and returns all that it prints. The program must succeed.
func (d database) run(t testing.TB, input string, settings []string, program string, arguments ...string) string {
	t.Helper()
	path, err := pgtest.Tool(program)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), hangLimit)
	defer cancel()
	command := exec.CommandContext(ctx, path, append(arguments, d.url.String())...)
	command.Env = append(os.Environ(), "PGCLIENTENCODING=UTF8", "PGOPTIONS="+startupOptions(settings))
	command.Stdin = strings.NewReader(input)
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%.4000s", program, err, output)
	}
	return string(output)
}

func startupOptions(settings []string) string {
	var options []string
	for _, setting := range settings {
		options = append(options, "-c", strings.ReplaceAll(setting, " ", `\ `))
	}
	return strings.Join(options, " ")
}

func uniqueName() string { return "pgbitmap_test_" + strings.ToLower(rand.Text()[:12]) }

func parseURL(t testing.TB, text string) url.URL {
	t.Helper()
	parsed, err := url.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return *parsed
}

// Package embedded runs the private PostgreSQL that the proxy serves when it has no upstream.
//
// The server has no TCP port. Its socket is inside a directory that only the owner can enter, and it asks everyone for
// a generated password, because anyone on the machine can reach the proxy.
package embedded

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"runtime"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgbitmap/pgbitmap/internal/embedded/cluster"
)

const (
	// A role named pgbitmap would put the catalog's own schema first on its search path.
	superuser = "postgres"
	database  = "postgres"
)

// Options says where a private server lives.
type Options struct {
	// Dir holds the data and the password. It is created if absent.
	Dir string
	// BinDir holds PostgreSQL's programs. If it is empty, the machine is searched.
	BinDir string
	// Log gets the server's own log at debug level. Nil means slog.Default.
	Log *slog.Logger
}

// Server is a private PostgreSQL. It is started again whenever it dies, until Stop.
type Server struct {
	home      *home
	log       *slog.Logger
	password  string
	socketDir string
	cluster   *cluster.Cluster

	stop context.CancelFunc
	done chan struct{}
	err  error // set before done closes
}

// Start creates the server's data if there is none, and returns once it accepts connections. ctx bounds only the start.
func Start(ctx context.Context, opts Options) (*Server, error) {
	home, err := openHome(opts.Dir)
	if err != nil {
		return nil, err
	}
	s := &Server{home: home, log: cmp.Or(opts.Log, slog.Default()), done: make(chan struct{})}
	if err := s.prepare(ctx, opts.BinDir); err != nil {
		return nil, errors.Join(err, home.close())
	}
	process, err := s.launch(ctx)
	if err != nil {
		return nil, errors.Join(err, home.close())
	}
	ctx, s.stop = context.WithCancel(context.WithoutCancel(ctx))
	go func() {
		defer close(s.done)
		err := s.supervise(ctx, process)
		s.err = errors.Join(err, home.close())
	}()
	return s, nil
}

func (s *Server) prepare(ctx context.Context, binDir string) (err error) {
	if s.socketDir, err = s.home.socketDir(); err != nil {
		return err
	}
	major, err := s.home.major()
	if err != nil {
		return err
	}
	binaries, err := cluster.FindBinaries(binDir, major)
	if err != nil {
		return err
	}
	if major == 0 {
		s.log.Info("creating a private PostgreSQL", "dir", s.home.dir, "version", binaries.Major)
		if err := s.home.create(ctx, binaries); err != nil {
			return fmt.Errorf("create the private server: %w", err)
		}
	}
	if s.password, err = s.home.password(); err != nil {
		return err
	}
	s.cluster, err = cluster.Open(s.home.path(clusterName), binaries)
	return err
}

func (s *Server) launch(ctx context.Context) (*cluster.Process, error) {
	if err := s.clearRemains(ctx); err != nil {
		return nil, err
	}
	settings := map[string]string{
		"listen_addresses":        "",
		"port":                    socketPort,
		"unix_socket_directories": socketDirSetting,
		"unix_socket_permissions": "0700",
		// Its log becomes part of the proxy's, so it must quote no statement and no value.
		"log_min_messages":        "log",
		"log_min_error_statement": "panic",
		"log_error_verbosity":     "terse",
	}
	if runtime.GOOS == "linux" { // PostgreSQL 14 refuses it elsewhere
		// A busy backend outlives a killed postmaster and holds up the next one. This ends it when its client leaves.
		settings["client_connection_check_interval"] = "1s"
	}
	return s.cluster.Start(ctx, settings, func(line string) { s.log.Debug("postgres", "line", line) })
}

func (s *Server) supervise(ctx context.Context, process *cluster.Process) error {
	for {
		select {
		case <-ctx.Done():
			return process.Stop()
		case <-process.Done():
		}
		s.log.Warn("the private PostgreSQL has exited; starting it again", "error", process.Err())
		var err error
		if process, err = s.launch(ctx); err != nil {
			if ctx.Err() != nil {
				return nil
			}
			return fmt.Errorf("the private PostgreSQL exited and does not start again: %w", err)
		}
		s.log.Info("the private PostgreSQL is running again")
	}
}

// Done is closed once the server has ended for good: after Stop, or when it could not be started again.
func (s *Server) Done() <-chan struct{} { return s.done }

// Stop shuts the server down and frees its directory. If the server had failed already, it returns the reason.
func (s *Server) Stop() error {
	s.stop()
	<-s.done
	return s.err
}

// Upstream returns the URL of the server's socket, with no credentials. It is valid only in this process.
func (s *Server) Upstream() string {
	return "postgres:///?host=" + url.PathEscape(s.socketDir) + "&port=" + socketPort + "&" + plaintext
}

// URL returns the URL with which the owner logs in through the proxy at addr, a host:port.
func (s *Server) URL(addr string) string {
	u := url.URL{Scheme: "postgres", User: url.UserPassword(superuser, s.password), Host: addr, Path: "/" + database}
	return u.String()
}

// plaintext overrides the PG* variables that the user has set for other servers.
const plaintext = "sslmode=disable&sslnegotiation=postgres&channel_binding=disable&target_session_attrs=any"

// Connect logs in as the owner, straight to the server.
func (s *Server) Connect(ctx context.Context) (*pgconn.PgConn, error) {
	return s.connect(ctx, s.Upstream())
}

// ConnectThrough logs in as the owner, through the proxy at addr.
func (s *Server) ConnectThrough(ctx context.Context, addr string) (*pgconn.PgConn, error) {
	return s.connect(ctx, "postgres://"+addr+"/?"+plaintext)
}

func (s *Server) connect(ctx context.Context, url string) (*pgconn.PgConn, error) {
	config, err := pgconn.ParseConfig(url)
	if err != nil {
		return nil, err
	}
	config.User, config.Password, config.Database = superuser, s.password, database
	clear(config.RuntimeParams) // PGOPTIONS and the like
	return pgconn.ConnectConfig(ctx, config)
}

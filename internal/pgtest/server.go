// Package pgtest runs throwaway PostgreSQL servers for tests. A server ends with the test process.
package pgtest

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/pgbitmap/pgbitmap/internal/embedded/cluster"
)

const (
	superuser    = "postgres"
	startTimeout = 2 * time.Minute
	portAttempts = 5
)

// Options changes a server's configuration. The zero value is a good default.
type Options struct {
	// Settings are server settings, which override the defaults.
	Settings map[string]string
	// HBA lines come before the rules that ask everyone for a SCRAM password.
	HBA []string
	// Files are put in the data directory, by name: server.crt and server.key for TLS, say.
	Files map[string][]byte
}

// Server is a running PostgreSQL that listens on 127.0.0.1.
type Server struct {
	tempDir  string
	password string
	major    int
	settings map[string]string
	cluster  *cluster.Cluster
	process  *cluster.Process
}

// Start makes a new cluster and starts it, with the programs in $PGBITMAP_PG_BIN or else the machine's.
func Start(opts Options) (*Server, error) {
	tempDir, err := os.MkdirTemp("", "pgtest-")
	if err != nil {
		return nil, err
	}
	s := &Server{tempDir: tempDir, password: rand.Text(), settings: map[string]string{
		"listen_addresses":        "127.0.0.1",
		"unix_socket_directories": "",
		"fsync":                   "off",
		"full_page_writes":        "off",
		"timezone":                "UTC",
	}}
	maps.Copy(s.settings, opts.Settings)
	if err = s.create(opts); err == nil {
		err = s.startOnFreePort()
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(tempDir))
	}
	return s, nil
}

func (s *Server) create(opts Options) error {
	binaries, err := findBinaries()
	if err != nil {
		return err
	}
	s.major = binaries.Major
	if s.cluster, err = cluster.Open(filepath.Join(s.tempDir, "data"), binaries); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), startTimeout)
	defer cancel()
	if err := s.cluster.Init(ctx, superuser, s.password, "--no-sync"); err != nil {
		return err
	}
	files := map[string][]byte{"pg_hba.conf": []byte(strings.Join(opts.HBA, "\n") +
		"\nhost all all 127.0.0.1/32 scram-sha-256\nhost replication all 127.0.0.1/32 scram-sha-256\n")}
	maps.Copy(files, opts.Files)
	for name, content := range files {
		if err := s.cluster.WriteFile(name, content); err != nil {
			return err
		}
	}
	return nil
}

// startOnFreePort tries again when another process takes the port before the server binds it.
func (s *Server) startOnFreePort() (err error) {
	for range portAttempts {
		if s.settings["port"], err = freePort(); err != nil {
			return err
		}
		if err = s.start(); err == nil || !strings.Contains(err.Error(), "could not bind") {
			return err
		}
	}
	return err
}

func freePort() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	defer listener.Close()
	_, port, err := net.SplitHostPort(listener.Addr().String())
	return port, err
}

func (s *Server) start() error {
	ctx, cancel := context.WithTimeout(context.Background(), startTimeout)
	defer cancel()
	process, err := s.cluster.Start(ctx, s.settings, nil)
	if err == nil {
		s.process = process
	}
	return err
}

// Major returns the server's major version.
func (s *Server) Major() int { return s.major }

// Addr returns the server's host:port.
func (s *Server) Addr() string { return net.JoinHostPort("127.0.0.1", s.settings["port"]) }

// SuperuserURL returns a URL that connects straight to the server as its superuser.
func (s *Server) SuperuserURL(database string) string {
	return Database{Name: database, User: superuser, Password: s.password}.URL(s.Addr())
}

// Restart ends every connection and starts the server again, on the same port and data.
func (s *Server) Restart() error {
	if err := s.process.Stop(); err != nil {
		return err
	}
	return s.start()
}

// Stop shuts the server down and removes its data.
func (s *Server) Stop() error {
	return errors.Join(s.process.Stop(), os.RemoveAll(s.tempDir))
}

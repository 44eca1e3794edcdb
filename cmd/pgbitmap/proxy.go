package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pgbitmap/pgbitmap/internal/engine"
	"github.com/pgbitmap/pgbitmap/internal/memory"
	"github.com/pgbitmap/pgbitmap/internal/session"
	"github.com/pgbitmap/pgbitmap/wire"
)

// proxyFlags say how clients reach the proxy, whatever server is behind it.
type proxyFlags struct {
	listen                                   string
	tlsCert, tlsKey                          string
	requireTLS, allowTrust                   bool
	loginTimeout                             timeout
	maxMessageSize                           messageSize
	maxStatementMemory, maxMemory, cacheSize byteSize
	logLevel                                 logLevel
}

func (f *proxyFlags) register(flags *pflag.FlagSet) {
	f.loginTimeout, f.maxMessageSize = timeout(wire.DefaultLoginTimeout), wire.DefaultMaxMessageSize
	flags.StringVar(&f.listen, "listen", "127.0.0.1:6543", "`HOST:PORT` for clients; port 0 picks a free one")
	flags.StringVar(&f.tlsCert, "tls-cert", "", "PEM `FILE` with the certificate chain to offer clients")
	flags.StringVar(&f.tlsKey, "tls-key", "", "PEM `FILE` with that certificate's key")
	flags.BoolVar(&f.requireTLS, "require-tls", false, "refuse clients on other machines that do not use TLS")
	flags.BoolVar(&f.allowTrust, "allow-trust", false, "admit clients on other machines even if the server asks for no password")
	flags.Var(&f.loginTimeout, "login-timeout", "time that a client has to log in")
	flags.Var(&f.maxMessageSize, "max-message-size", "largest message that a client may send")
	f.maxStatementMemory, f.maxMemory, f.cacheSize = 4<<30, 8<<30, 512<<20
	flags.Var(&f.maxStatementMemory, "max-statement-memory", "memory that one statement may hold; 0 for no limit")
	flags.Var(&f.maxMemory, "max-memory", "memory that all statements together may hold; 0 for no limit")
	flags.Var(&f.cacheSize, "cache-size", "memory for decoded values and results; 0 for no cache")
	flags.Var(&f.logLevel, "log-level", "debug, info, warn or error")
}

// proxy has its port, but serves nobody until run.
type proxy struct {
	listener net.Listener
	server   *session.Server
}

// open fails on a bad flag or a busy port before anything slow has begun. The caller closes the listener.
func (f *proxyFlags) open(cmd *cobra.Command) (*proxy, error) {
	config, err := f.tlsConfig()
	if err != nil {
		return nil, err
	}
	listener, err := new(net.ListenConfig).Listen(cmd.Context(), "tcp", f.listen)
	if err != nil {
		return nil, fmt.Errorf("%w: give another HOST:PORT with --listen", err)
	}
	return &proxy{listener: listener, server: &session.Server{
		Log: slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: f.logLevel.Level})),
		Engine: engine.Config{
			Memory:    memory.Pool{PerStatement: int64(f.maxStatementMemory), Total: int64(f.maxMemory)},
			CacheSize: int64(f.cacheSize),
		},
		Gateway: &wire.Gateway{
			TLS:            config,
			RequireTLS:     f.requireTLS,
			AllowTrust:     f.allowTrust,
			LoginTimeout:   time.Duration(f.loginTimeout),
			MaxMessageSize: int(f.maxMessageSize),
		},
	}}, nil
}

func (f *proxyFlags) tlsConfig() (*tls.Config, error) {
	if f.tlsCert == "" && f.tlsKey == "" && !f.requireTLS {
		return nil, nil
	}
	if f.tlsCert == "" || f.tlsKey == "" {
		return nil, errors.New("TLS needs both --tls-cert and --tls-key")
	}
	certificate, err := tls.LoadX509KeyPair(f.tlsCert, f.tlsKey)
	if err != nil {
		return nil, fmt.Errorf("load --tls-cert and --tls-key: %w", err)
	}
	return &tls.Config{Certificates: []tls.Certificate{certificate}}, nil
}

// addr returns the host:port at which a client on this machine reaches the proxy.
func (p *proxy) addr() string {
	addr := *p.listener.Addr().(*net.TCPAddr)
	if addr.IP.IsUnspecified() {
		addr.IP = net.IPv4(127, 0, 0, 1)
	}
	return addr.String()
}

// run serves clients until ctx is done.
func (p *proxy) run(ctx context.Context, upstream *wire.Upstream) error {
	p.server.Gateway.Upstream = upstream
	return p.server.Serve(ctx, p.listener)
}

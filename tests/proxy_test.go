package tests

import (
	"context"
	"log/slog"
	"net"
	"net/url"
	"os"

	"github.com/pgbitmap/pgbitmap/internal/session"
	"github.com/pgbitmap/pgbitmap/wire"
)

// startProxy serves a proxy in this process, in front of the server that serverURL leads to.
func startProxy(serverURL string) (addr string, stop func(), err error) {
	parsed, err := url.Parse(serverURL)
	if err != nil {
		return "", nil, err
	}
	upstream, err := wire.ParseUpstream("postgres://" + parsed.Host + "?sslmode=disable")
	if err != nil {
		return "", nil, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", nil, err
	}
	logger := slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))
	proxy := &session.Server{Gateway: &wire.Gateway{Upstream: upstream}, Log: logger}
	ctx, stop := context.WithCancel(context.Background())
	go func() {
		if err := proxy.Serve(ctx, listener); ctx.Err() == nil {
			logger.Error("the proxy stopped", "error", err)
		}
	}()
	return listener.Addr().String(), stop, nil
}

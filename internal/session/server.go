// Package session serves one client: it relays what needs no bitmap work, and runs the rest through the engine.
//
// A statement passes the gate (gate.go) and is either relayed (relay.go) or made into a routine (routine.go), which
// simple.go and extended.go run for the two protocols.
package session

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/pgbitmap/pgbitmap/internal/engine"
	"github.com/pgbitmap/pgbitmap/wire"
)

// acceptPause is how long to wait when no connection can be accepted, as when file descriptors run out.
const acceptPause = 100 * time.Millisecond

// Server is the proxy. Set its fields before Serve.
type Server struct {
	Gateway *wire.Gateway
	Log     *slog.Logger
	Engine  engine.Config

	sharing   sync.Once
	shared    *engine.Shared
	databases databases
}

func (srv *Server) engines() *engine.Shared {
	srv.sharing.Do(func() { srv.shared = engine.NewShared(&srv.Engine) })
	return srv.shared
}

// CacheStats may be called from any goroutine.
func (srv *Server) CacheStats() engine.CacheStats { return srv.engines().CacheStats() }

// Serve accepts clients until ctx is done, and then closes the listener and ends their sessions.
func (srv *Server) Serve(ctx context.Context, listener net.Listener) error {
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	var sessions sync.WaitGroup
	defer sessions.Wait()
	for {
		socket, err := listener.Accept()
		switch {
		case err == nil:
			sessions.Go(func() { srv.serve(ctx, socket) })
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		default:
			srv.Log.Warn("cannot accept a connection", "error", err)
			time.Sleep(acceptPause)
		}
	}
}

func (srv *Server) serve(ctx context.Context, socket net.Conn) {
	log := srv.Log.With("client", socket.RemoteAddr().String())
	link, err := srv.Gateway.Accept(ctx, socket)
	if err != nil {
		if !errors.Is(err, wire.ErrCancelRequest) && !errors.Is(err, io.EOF) {
			log.Info("login failed", "error", err)
		}
		return
	}
	defer context.AfterFunc(ctx, func() { _ = link.Close() })()
	db := srv.databases.enter(link.Database)
	defer srv.databases.leave(link.Database)
	log = log.With("user", link.User, "database", link.Database)
	log.Debug("session ended", "reason", newSession(link, db, srv.engines(), log).run())
}

package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"time"
)

// monitorTimeout bounds a request to --metrics-listen, and the health check's wait for the server.
const monitorTimeout = 5 * time.Second

// monitor serves /metrics and /healthz until stop is called. The proxy is draining once serving is done.
func (p *proxy) monitor(serving context.Context) (stop func()) {
	log, routes := p.server.Log, http.NewServeMux()
	routes.Handle("GET /metrics", p.server.Metrics().Handler())
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, request *http.Request) {
		ctx, cancel := context.WithTimeout(request.Context(), monitorTimeout)
		defer cancel()
		if serving.Err() != nil {
			http.Error(w, "draining", http.StatusServiceUnavailable)
		} else if err := p.server.Gateway.Upstream.Ping(ctx); err != nil {
			log.Warn("the health check cannot reach the upstream server", "error", err)
			http.Error(w, "the upstream server is unreachable", http.StatusServiceUnavailable)
		} else {
			_, _ = fmt.Fprintln(w, "ok") // the client may have gone
		}
	})
	server := &http.Server{
		Handler: routes, ReadTimeout: monitorTimeout, WriteTimeout: 2 * monitorTimeout, IdleTimeout: time.Minute,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	log.Info("serving /metrics and /healthz", "address", p.monitorListener.Addr().String())
	go func() {
		if err := server.Serve(p.monitorListener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("cannot serve /metrics and /healthz", "error", err)
		}
	}()
	return func() { _ = server.Close() }
}

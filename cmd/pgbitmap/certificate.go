package main

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"
)

// certificate is the one that new clients are offered. Sessions keep the one that they started with.
type certificate struct {
	certFile, keyFile string
	current           atomic.Pointer[tls.Certificate]
}

// load keeps the current certificate if it fails.
func (c *certificate) load() error {
	loaded, err := tls.LoadX509KeyPair(c.certFile, c.keyFile)
	if err != nil {
		return fmt.Errorf("load --tls-cert and --tls-key: %w", err)
	}
	c.current.Store(&loaded)
	return nil
}

// tlsConfig returns nil for a nil certificate.
func (c *certificate) tlsConfig() *tls.Config {
	if c == nil {
		return nil
	}
	return &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return c.current.Load(), nil }}
}

// reloadOnHangup loads the certificate again at each SIGHUP, until ctx is done. Without one, it ignores the signal.
func (c *certificate) reloadOnHangup(ctx context.Context, log *slog.Logger) {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	go func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-hangups:
				c.reload(log)
			}
		}
	}()
}

func (c *certificate) reload(log *slog.Logger) {
	if c == nil {
		log.Info("there is no certificate to reload")
	} else if err := c.load(); err != nil {
		log.Error("keeping the old certificate", "error", err)
	} else {
		log.Info("reloaded the certificate", "expires", c.current.Load().Leaf.NotAfter)
	}
}

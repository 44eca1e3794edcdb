package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

// Upstream says how to reach the PostgreSQL server.
type Upstream struct {
	// routes are tried in order. sslmode=prefer and sslmode=allow give two for each host.
	routes []route
}

// route is one way to connect to one host.
type route struct {
	network, address string
	tls              *tls.Config // nil for plaintext
	directTLS        bool        // start TLS without an SSLRequest
	tlsOptional      bool        // go on in plaintext if the server has no TLS
	timeout          time.Duration
}

// ParseUpstream reads a libpq URL or keyword string. It uses the hosts and ports (or socket directories),
// connect_timeout, and the settings that verify and encrypt: sslmode, sslrootcert, sslsni and sslnegotiation. As in
// libpq, PG* variables supply what is left out. The user, password and database always come from each client.
func ParseUpstream(url string) (*Upstream, error) {
	if strings.TrimSpace(url) == "" {
		return nil, errors.New("the upstream URL is empty")
	}
	if strings.Contains(url, "sslcert=") {
		return nil, errors.New("the upstream URL has a client certificate, which every client would share: remove sslcert")
	}
	config, err := pgconn.ParseConfig(url)
	if err != nil {
		// The parser's errors quote the URL, and cannot always tell which part of a broken one is secret.
		if strings.Contains(url, "@") || strings.Contains(url, "password") {
			return nil, errors.New("invalid upstream URL: expected postgres://HOST:PORT?sslmode=MODE; " +
				"remove the user and password, which are not used, to see the cause")
		}
		return nil, fmt.Errorf("invalid upstream URL: %w", err)
	}
	first := &pgconn.FallbackConfig{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}
	u := &Upstream{}
	for _, host := range append([]*pgconn.FallbackConfig{first}, config.Fallbacks...) {
		r := route{tls: host.TLSConfig, directTLS: config.SSLNegotiation == "direct", timeout: config.ConnectTimeout}
		r.network, r.address = pgconn.NetworkAddress(host.Host, host.Port)
		if r.tls != nil {
			r.tls.Certificates, r.tls.GetClientCertificate = nil, nil // found in the environment or the home directory
			r.tls.NextProtos = []string{alpnProtocol}
		}
		if last := len(u.routes) - 1; last >= 0 && r.tls == nil && u.routes[last].address == r.address {
			u.routes[last].tlsOptional = true
		}
		u.routes = append(u.routes, r)
	}
	return u, nil
}

// String returns the address of the first host, for logs.
func (u *Upstream) String() string { return u.routes[0].address }

// dial connects and settles encryption.
func (r route) dial(ctx context.Context) (*Conn, error) {
	if r.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, r.timeout)
		defer cancel()
	}
	socket, err := new(net.Dialer).DialContext(ctx, r.network, r.address)
	if err != nil {
		return nil, err
	}
	server := NewConn(socket, maxBodySize)
	if r.tls == nil {
		return server, nil
	}
	keep := closeWhenDone(ctx, socket)
	err = r.encrypt(server)
	if !keep() {
		err = ctx.Err()
	}
	if err != nil {
		_ = socket.Close()
		return nil, fmt.Errorf("%s: %w", r.address, err)
	}
	return server, nil
}

func (r route) encrypt(server *Conn) error {
	if !r.directTLS {
		if err := server.sendNow(&pgproto3.SSLRequest{}); err != nil {
			return err
		}
		// Read past the buffer, so that plaintext after the answer breaks the handshake.
		var answer [1]byte
		if _, err := io.ReadFull(server.socket, answer[:]); err != nil {
			return err
		}
		if answer[0] == encryptionDeclined && r.tlsOptional {
			return nil
		}
		if answer[0] != encryptionAccepted {
			return errors.New("the server does not accept TLS")
		}
	}
	return server.startTLS(tls.Client(server.socket, r.tls))
}

// closeWhenDone closes socket when ctx ends. keep calls that off, and reports whether it was in time.
func closeWhenDone(ctx context.Context, socket io.Closer) (keep func() bool) {
	return context.AfterFunc(ctx, func() { _ = socket.Close() })
}

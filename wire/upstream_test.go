package wire

import (
	"crypto/tls"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
)

func TestUnusableUpstreamIsExplainedToTheClient(t *testing.T) {
	for name, upstream := range map[string]*Upstream{
		"not listening":  upstreamAt(t, "", "host="+t.TempDir()),
		"hangs up":       upstreamAt(t, listen(t, func(net.Conn) {}), ""),
		"never answers":  upstreamAt(t, listen(t, func(s net.Conn) { _, _ = io.Copy(io.Discard, s) }), ""),
		"not PostgreSQL": upstreamAt(t, listen(t, func(s net.Conn) { _, _ = io.WriteString(s, "SSH-2.0\r\n") }), ""),
	} {
		t.Run(name, func(t *testing.T) {
			p := startProxy(t, &Gateway{Upstream: upstream, LoginTimeout: time.Second})
			wantLoginRefused(t, postgresURL(p.addr)+"?sslmode=disable", "08006")
		})
	}
}

func TestRequiredTLSNeverFallsBackToPlaintext(t *testing.T) {
	plaintextOnly := startProxy(t, &Gateway{}).addr
	role := newRole(t, "by_scram", "secret")
	connect(t, role.URL(startProxy(t, &Gateway{Upstream: upstreamAt(t, plaintextOnly, "sslmode=prefer")}).addr))
	strict := startProxy(t, &Gateway{Upstream: upstreamAt(t, plaintextOnly, "sslmode=require")})
	wantLoginRefused(t, role.URL(strict.addr), "08006")
}

func TestVerifyFullRefusesAnUnknownCertificate(t *testing.T) {
	role := newRole(t, "by_scram", "secret")
	trusting := func(root tls.Certificate) string {
		path := filepath.Join(t.TempDir(), "root.crt")
		check(t, os.WriteFile(path, certificatePEM(root), 0o600))
		upstream := upstreamAt(t, postgres.Addr(), "sslmode=verify-full&sslrootcert="+path)
		return role.URL(startProxy(t, &Gateway{Upstream: upstream}).addr)
	}
	connect(t, trusting(serverCertificate))
	wantLoginRefused(t, trusting(proxyCertificate), "08006")
}

func TestOptionalTLSGivesWayToTheServersRules(t *testing.T) {
	for _, c := range []struct{ mode, role, encrypted string }{{"prefer", "without_tls", "f"}, {"allow", "with_tls", "t"}} {
		p := startProxy(t, &Gateway{Upstream: upstreamAt(t, postgres.Addr(), "sslmode="+c.mode)})
		if got := queryValue(t, connect(t, newRole(t, c.role, "secret").URL(p.addr)), upstreamIsEncrypted); got != c.encrypted {
			t.Errorf("sslmode=%s: upstream encrypted = %s", c.mode, got)
		}
	}
}

func TestDeadFirstHostIsSkipped(t *testing.T) {
	hosts := listen(t, func(net.Conn) {}) + "," + postgres.Addr()
	connect(t, newRole(t, "by_scram", "secret").URL(startProxy(t, &Gateway{Upstream: upstreamAt(t, hosts, "")}).addr))
}

func TestBadUpstreamURLIsRefusedWithoutQuotingAPassword(t *testing.T) {
	for _, url := range []string{
		"", "postgres://h?sslmode=sometimes", "postgres://h?sslcert=client.crt",
		"postgres://u:hunter2@h:port", "postgres://u:a@hunter2:x@h/db", "host=h port=x password = hunter2",
	} {
		if _, err := ParseUpstream(url); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v", url, err)
		}
	}
}

func TestDirectTLSReachesTheServer(t *testing.T) {
	// A Gateway stands in for a server of version 17 or later.
	server := startProxy(t, &Gateway{TLS: serving(serverCertificate)})
	p := startProxy(t, &Gateway{Upstream: upstreamAt(t, server.addr, "sslmode=require&sslnegotiation=direct")})
	connect(t, newRole(t, "by_scram", "secret").URL(p.addr))
	if _, direct := (<-server.links).Client.socket.(*tls.Conn).NetConn().(*replayedSocket); !direct {
		t.Error("the proxy sent an SSLRequest")
	}
}

func TestPlaintextAfterTheServersSSLAnswerIsNotTakenAsEncrypted(t *testing.T) {
	answer := append([]byte{'S'}, encode(t, &pgproto3.AuthenticationOk{}, &pgproto3.ReadyForQuery{TxStatus: 'I'})...)
	addr := listen(t, func(socket net.Conn) {
		_, _, _ = NewConn(socket, maxBodySize).readStartupPacket()
		_, _ = socket.Write(answer)
		_ = tls.Server(socket, serving(serverCertificate)).Handshake()
	})
	p := startProxy(t, &Gateway{Upstream: upstreamAt(t, addr, "sslmode=require")})
	wantLoginRefused(t, postgresURL(p.addr), "08006")
}

package wire

import (
	"bytes"
	"errors"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

// wantCanceled calls cancel while the server is running a statement for conn.
func wantCanceled(t *testing.T, conn *pgconn.PgConn, cancel func()) {
	t.Helper()
	conn.Frontend().Send(&pgproto3.Query{String: "DO $$BEGIN RAISE NOTICE 'started'; PERFORM pg_sleep(60); END$$"})
	check(t, conn.Frontend().Flush())
	client := &rawClient{t: t, reader: conn.Frontend()}
	receive[*pgproto3.NoticeResponse](client)
	cancel()
	if got := receive[*pgproto3.ErrorResponse](client); got.Code != "57014" {
		t.Fatalf("got %+v", got)
	}
	receive[*pgproto3.ReadyForQuery](client)
}

func sendCancel(t *testing.T, addr string, encrypted bool, processID uint32, secret []byte) {
	client := dialRaw(t, addr)
	if encrypted {
		client.request(&pgproto3.SSLRequest{}, 'S')
		client.startTLS()
	}
	client.send(&pgproto3.CancelRequest{ProcessID: processID, SecretKey: secret})
	client.wantClosed()
}

func TestCancelStopsTheStatementAndTellsOnlyItsLink(t *testing.T) {
	p := startProxy(t, &Gateway{TLS: serving(proxyCertificate)})
	conn := connect(t, newRole(t, "by_scram", "secret").URL(p.addr)+"?max_protocol_version=3.2")
	link := <-p.links
	var calls atomic.Int32
	link.OnCancel(func() { calls.Add(1) })

	for _, encrypted := range []bool{false, true} {
		wantCanceled(t, conn, func() { sendCancel(t, p.addr, encrypted, conn.PID(), conn.SecretKey()) })
		if err := <-p.errors; !errors.Is(err, ErrCancelRequest) || calls.Swap(0) != 1 {
			t.Errorf("encrypted=%v: Accept returned %v, or the link was not told once", encrypted, err)
		}
	}

	wantCanceled(t, conn, func() {
		direct := dialRaw(t, p.addr)
		direct.startTLS(alpnProtocol)
		direct.send(&pgproto3.CancelRequest{ProcessID: conn.PID(), SecretKey: conn.SecretKey()})
		direct.wantClosed()
	})
	if calls.Swap(0) != 1 {
		t.Error("the link was not told once of a request over direct TLS")
	}

	wantCanceled(t, conn, func() { check(t, link.Cancel(t.Context())) })
	otherProxy := startProxy(t, &Gateway{})
	wantCanceled(t, conn, func() { sendCancel(t, otherProxy.addr, false, conn.PID(), conn.SecretKey()) })
	wrongSecret := bytes.Clone(conn.SecretKey())
	wrongSecret[0]++
	sendCancel(t, p.addr, false, conn.PID(), wrongSecret)
	check(t, link.Close())
	sendCancel(t, p.addr, false, conn.PID(), conn.SecretKey())
	if calls.Load() != 0 {
		t.Error("the link was told of a request that was not for it")
	}
}

func TestLongCancelKeyReachesTheServerBeforeTheClientIsReleased(t *testing.T) {
	secret := bytes.Repeat([]byte{7}, 32)
	handled := make(chan []byte, 1)
	addr := mockServer(t, func(server *Conn, code uint32, rest []byte) {
		switch code {
		case cancelRequestCode:
			// A round trip to the real server gives a proxy that does not wait the time to show it.
			postgres.Exec(t, "SELECT 1")
			handled <- bytes.Clone(rest[processIDSize:])
		case pgproto3.ProtocolVersion32:
			_ = server.Send(&pgproto3.AuthenticationOk{})
			_ = server.Send(&pgproto3.BackendKeyData{ProcessID: 1, SecretKey: secret})
			_ = server.sendNow(&pgproto3.ReadyForQuery{TxStatus: 'I'})
			_, _, _ = server.Next()
		}
	})
	p := startProxy(t, &Gateway{Upstream: upstreamAt(t, addr, "")})
	conn := connect(t, postgresURL(p.addr)+"?min_protocol_version=3.2")
	sendCancel(t, p.addr, false, conn.PID(), conn.SecretKey())
	select {
	case got := <-handled:
		if !bytes.Equal(got, secret) {
			t.Errorf("the server got the key %x", got)
		}
	default:
		t.Error("the client was released before the server had acted")
	}
}

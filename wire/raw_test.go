package wire

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
)

// rawClient sends what drivers do not.
type rawClient struct {
	t      *testing.T
	socket net.Conn
	reader *pgproto3.Frontend
}

func dialRaw(t *testing.T, addr string) *rawClient {
	socket, err := net.Dial("tcp", addr)
	check(t, err)
	t.Cleanup(func() { socket.Close() })
	check(t, socket.SetDeadline(time.Now().Add(time.Minute)))
	return &rawClient{t: t, socket: socket, reader: pgproto3.NewFrontend(socket, socket)}
}

func (c *rawClient) startTLS(protocols ...string) {
	secured := tls.Client(c.socket, &tls.Config{InsecureSkipVerify: true, NextProtos: protocols})
	check(c.t, secured.Handshake())
	c.socket, c.reader = secured, pgproto3.NewFrontend(secured, secured)
}

func (c *rawClient) write(data string) {
	_, err := io.WriteString(c.socket, data)
	check(c.t, err)
}

// send writes its messages in one packet.
func (c *rawClient) send(messages ...pgproto3.Message) { c.write(string(encode(c.t, messages...))) }

func encode(t testing.TB, messages ...pgproto3.Message) (data []byte) {
	for _, msg := range messages {
		var err error
		data, err = msg.Encode(data)
		check(t, err)
	}
	return data
}

func (c *rawClient) request(msg pgproto3.Message, wantAnswer byte) {
	c.t.Helper()
	c.send(msg)
	var answer [1]byte
	if _, err := io.ReadFull(c.socket, answer[:]); err != nil || answer[0] != wantAnswer {
		c.t.Fatalf("%T got %q, %v; want %q", msg, answer, err, wantAnswer)
	}
}

func receive[M pgproto3.BackendMessage](c *rawClient) M {
	c.t.Helper()
	msg, err := c.reader.Receive()
	check(c.t, err)
	wanted, ok := msg.(M)
	if !ok {
		c.t.Fatalf("got %#v, want a %T", msg, wanted)
	}
	return wanted
}

func (c *rawClient) wantFatal(code string) {
	c.t.Helper()
	if got := receive[*pgproto3.ErrorResponse](c); got.Severity != "FATAL" || got.Code != code {
		c.t.Fatalf("got %+v, want FATAL %s", got, code)
	}
	c.wantClosed()
}

func (c *rawClient) wantClosed() {
	c.t.Helper()
	if msg, err := c.reader.Receive(); !errors.Is(err, io.ErrUnexpectedEOF) {
		c.t.Fatalf("got %#v, %v; want the connection closed", msg, err)
	}
}

func superuserStartup(version uint32) *pgproto3.StartupMessage {
	return &pgproto3.StartupMessage{ProtocolVersion: version, Parameters: map[string]string{"user": "postgres"}}
}

func postgresURL(addr string) string { return "postgres://postgres@" + addr + "/postgres" }

// mockServer stands in for a server that this machine may not have. It has no TLS, and gives serve the first packet.
func mockServer(t *testing.T, serve func(server *Conn, code uint32, rest []byte)) (addr string) {
	return listen(t, func(socket net.Conn) {
		server := NewConn(socket, maxBodySize)
		if code, rest, err := server.greet(nil); err == nil {
			serve(server, code, rest)
		}
	})
}

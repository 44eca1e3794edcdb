package wire

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
)

const (
	alpnProtocol       = "postgresql"
	tlsHandshakeRecord = 0x16
	encryptionAccepted = 'S'
	encryptionDeclined = 'N'
)

// greet settles encryption with a new client, and returns the packet that follows: a StartupMessage or a
// CancelRequest. config is nil if the proxy offers no TLS.
func (c *Conn) greet(config *tls.Config) (code uint32, rest []byte, err error) {
	first, err := c.in.Peek(1)
	if err != nil {
		return 0, nil, err
	}
	if first[0] == tlsHandshakeRecord {
		if err := c.acceptDirectTLS(config); err != nil {
			return 0, nil, err
		}
	}
	// Each kind of encryption can be asked for once, and neither inside TLS.
	answered := map[uint32]bool{}
	for {
		code, rest, err := c.readStartupPacket()
		isRequest := code == sslRequestCode || code == gssEncRequestCode
		if err != nil || !isRequest {
			return code, rest, err
		}
		if answered[code] || c.tlsState() != nil {
			return 0, nil, protocolViolation("encryption has been negotiated already")
		}
		answered[code] = true
		if code == sslRequestCode && config != nil {
			err = c.acceptSSLRequest(config)
		} else {
			_, err = c.socket.Write([]byte{encryptionDeclined})
		}
		if err != nil {
			return 0, nil, err
		}
	}
}

func (c *Conn) acceptSSLRequest(config *tls.Config) error {
	// Anyone on the path could have added these bytes, and they would pass for the encrypted client's.
	if c.Buffered() > 0 {
		return protocolViolation("received unencrypted data after SSL request")
	}
	if _, err := c.socket.Write([]byte{encryptionAccepted}); err != nil {
		return err
	}
	return c.startTLS(tls.Server(c.socket, config))
}

func (c *Conn) acceptDirectTLS(config *tls.Config) error {
	if config == nil {
		return errors.New("client started TLS, but the proxy has no certificate")
	}
	hello, _ := c.in.Peek(c.Buffered()) // cannot fail: the bytes are there
	socket := &replayedSocket{Conn: c.socket, reader: io.MultiReader(bytes.NewReader(bytes.Clone(hello)), c.socket)}
	if err := c.startTLS(tls.Server(socket, config)); err != nil {
		return err
	}
	if c.tlsState().NegotiatedProtocol != alpnProtocol {
		return protocolViolation("received direct SSL connection request without ALPN protocol negotiation extension")
	}
	return nil
}

// replayedSocket gives TLS the bytes that were read to find out that it is TLS.
type replayedSocket struct {
	net.Conn
	reader io.Reader
}

func (s *replayedSocket) Read(p []byte) (int, error) { return s.reader.Read(p) }

// startTLS moves the Conn onto secured, which wraps its socket.
func (c *Conn) startTLS(secured *tls.Conn) error {
	c.socket = secured
	c.in.Reset(secured)
	c.out.Reset(secured)
	if err := secured.Handshake(); err != nil {
		return fmt.Errorf("TLS handshake: %w", err)
	}
	return nil
}

// tlsState returns nil for a plaintext connection.
func (c *Conn) tlsState() *tls.ConnectionState {
	if secured, ok := c.socket.(*tls.Conn); ok {
		return new(secured.ConnectionState())
	}
	return nil
}

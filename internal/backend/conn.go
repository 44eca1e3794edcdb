// Package backend runs the proxy's own statements on a client's upstream connection, between the client's.
//
// Requests are queued, and Wait sends them and reads their replies. Nothing here sends Sync unless asked, so the
// work joins whatever transaction the client has open. All text passed in is UTF-8.
package backend

import (
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgbitmap/pgbitmap/internal/sqltext"
	"github.com/pgbitmap/pgbitmap/wire"
)

// Host is the session that lends its connection.
type Host interface {
	// NextReply reads the header of the server's next message.
	NextReply() (kind byte, err error)
	// Forward passes a message that is meant for the client.
	Forward(kind byte, body []byte) error
	// Encoding is the client's, which the server uses for all text on the connection.
	Encoding() *sqltext.Encoding
}

// ServerError is an error that the server raised.
type ServerError struct{ pgproto3.ErrorResponse }

func (e *ServerError) Error() string { return fmt.Sprintf("%s (SQLSTATE %s)", e.Message, e.Code) }

// ErrBroken means that the session cannot go on.
var ErrBroken = errors.New("connection lost")

// Conn is a borrowed upstream connection.
type Conn struct {
	Transaction

	server  *wire.Conn
	host    Host
	awaited []reply
	// queueErr is the first fault met while queueing. Wait reports it.
	queueErr error
	// synced is set while the last request is one that ends with ReadyForQuery.
	synced bool
}

// reply is the answer that one request is owed.
type reply struct {
	// endings are the kinds of message that complete it.
	endings  string
	receiver *Receiver
}

// Receiver takes the replies to a request. Any field may be nil. Bodies are valid only during the call.
type Receiver struct {
	Row func(dataRow []byte) error
	// Notice takes notices in place of the client.
	Notice func(notice []byte) error
	// Other takes the messages that no other field does, except CommandComplete.
	Other func(kind byte, body []byte) error
	// Description is filled by a Describe.
	Description *Description
	// Tag is the command tag, unless Suspended is set.
	Tag       string
	Suspended bool
}

// New borrows server on behalf of host.
func New(server *wire.Conn, host Host) *Conn { return &Conn{server: server, host: host} }

// Encoding is that of all text on the connection.
func (c *Conn) Encoding() *sqltext.Encoding { return c.host.Encoding() }

// Forward passes a message to the client.
func (c *Conn) Forward(kind byte, body []byte) error { return c.host.Forward(kind, body) }

// Borrowed notes that the client has used the connection since the last request.
func (c *Conn) Borrowed() { c.synced = false }

func (c *Conn) request(message pgproto3.Message, endings string, receiver *Receiver) {
	if c.queueErr != nil {
		return
	}
	if err := c.server.Send(message); err != nil {
		c.queueErr = errors.Join(ErrBroken, err)
	}
	c.awaited, c.synced = append(c.awaited, reply{endings, receiver}), endings == readyForQuery
}

// Wait sends the queued requests and reads all their replies. A *ServerError means that the server has dropped the
// rest and ignores all else until Sync. After a receiver's error, the replies are still read, and discarded.
func (c *Conn) Wait() error {
	failure := c.queueErr
	awaited := c.awaited
	c.queueErr, c.awaited = nil, awaited[:0]
	if errors.Is(failure, ErrBroken) || len(awaited) == 0 {
		return failure
	}
	if err := errors.Join(c.server.Send(&pgproto3.Flush{}), c.server.Flush()); err != nil {
		return errors.Join(ErrBroken, err)
	}
	for len(awaited) > 0 {
		kind, body, err := c.read()
		if err != nil {
			return err
		}
		if kind == 'E' {
			raised := c.raised(body)
			if failure == nil || errors.Is(raised, ErrBroken) {
				failure = raised
			}
			if errors.Is(raised, ErrBroken) || awaited[0].endings != readyForQuery {
				c.ObserveError(true)
				return failure
			}
			continue // a commit failed, and Sync is answered all the same
		}
		c.observe(kind, body)
		if failure == nil || kind == 'A' || kind == 'S' {
			if err := c.deliver(kind, body, awaited[0].receiver); errors.Is(err, ErrBroken) {
				return err
			} else if failure == nil {
				failure = err
			}
		}
		if strings.IndexByte(awaited[0].endings, kind) >= 0 {
			awaited = awaited[1:]
		}
	}
	return failure
}

func (c *Conn) read() (kind byte, body []byte, err error) {
	if kind, err = c.host.NextReply(); err == nil {
		body, err = c.server.Body()
	}
	if err != nil {
		return 0, nil, errors.Join(ErrBroken, err)
	}
	return kind, body, nil
}

func (c *Conn) raised(body []byte) error {
	raised := &ServerError{}
	if err := raised.Decode(body); err != nil {
		return errors.Join(ErrBroken, err)
	}
	if raised.SeverityUnlocalized == "FATAL" || raised.SeverityUnlocalized == "PANIC" || raised.Severity == "FATAL" {
		return errors.Join(ErrBroken, raised, c.host.Forward('E', body))
	}
	return raised
}

func (c *Conn) observe(kind byte, body []byte) {
	switch {
	case kind == 'C':
		c.ObserveTag(body)
	case kind == 'Z' && len(body) == 1:
		c.ObserveReady(body[0])
	}
}

func (c *Conn) deliver(kind byte, body []byte, r *Receiver) error {
	switch {
	case kind == 'N' && r != nil && r.Notice != nil:
		return r.Notice(body)
	case kind == 'N' || kind == 'A' || kind == 'S':
		return c.host.Forward(kind, body)
	case r == nil:
	case kind == 'D' && r.Row != nil:
		return r.Row(body)
	case kind == 'C' && len(body) > 0:
		r.Tag, r.Suspended = string(body[:len(body)-1]), false
	case kind == 's':
		r.Suspended = true
	case r.Description != nil:
		return r.Description.absorb(kind, body)
	case r.Other != nil && kind != 'Z':
		return r.Other(kind, body)
	}
	return nil
}

// Package backend runs the proxy's own statements on a client's upstream connection, between the client's.
//
// Requests are queued, and Wait sends them and reads their replies. Nothing here sends Sync unless asked, so the
// work joins whatever transaction the client has open. All text passed in is UTF-8.
package backend

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgbitmap/pgbitmap/internal/sqltext"
	"github.com/pgbitmap/pgbitmap/types"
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
	// CancelServer has the server cancel its statement, and returns once it has taken the request.
	CancelServer()
}

// ServerError is an error that the server raised.
type ServerError struct{ pgproto3.ErrorResponse }

func (e *ServerError) Error() string { return fmt.Sprintf("%s (SQLSTATE %s)", e.Message, e.Code) }

// ErrBroken means that the session cannot go on.
var ErrBroken = errors.New("connection lost")

const (
	headerSize = 5
	largeBody  = 4 << 20
	// drainLimit is how long the server may go on with a statement that has failed in the proxy.
	drainLimit = 100 * time.Millisecond
)

// Conn is a borrowed upstream connection.
type Conn struct {
	Transaction

	server  *wire.Conn
	host    Host
	awaited []reply
	// queueErr is the first fault met while queueing. Wait reports it.
	queueErr error
	// synced is set while the last request is one that ends with ReadyForQuery.
	synced       bool
	unsent, busy bool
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
	// Allocate, if set, makes the memory for each row, which Row may then keep.
	Allocate func(size int) []byte
	// Large, if set, reads each row or notice of over 4 MB, and returns the body to deliver in its place, or nil.
	Large func(kind byte, size int, body io.Reader) ([]byte, error)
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
	c.awaited, c.synced, c.unsent = append(c.awaited, reply{endings, receiver}), endings == readyForQuery, true
}

// Busy reports whether Wait is in progress, so that a receiver cannot make a request of its own.
func (c *Conn) Busy() bool { return c.busy }

// Wait sends the queued requests and reads all their replies. A *ServerError means that the server has dropped the
// rest and ignores all else until Sync. After a receiver's error, the replies are still read, and discarded.
// If that error is a *types.Error, and so ends the statement, the server is not left to finish a long one.
func (c *Conn) Wait() error { return c.WaitUntil(nil) }

// WaitUntil is Wait, except that it returns once done, if not nil, holds after a message. The server goes on sending
// meanwhile, and the next call reads on.
func (c *Conn) WaitUntil(done func() bool) error {
	failure := c.queueErr
	awaited := c.awaited
	c.queueErr, c.awaited = nil, awaited[:0]
	if errors.Is(failure, ErrBroken) || len(awaited) == 0 {
		return failure
	}
	if err := c.flush(); err != nil {
		_, _ = c.readReplies(awaited, false, nil) // which passes on why the server has closed the connection
		return errors.Join(ErrBroken, err)
	}
	c.busy = true
	defer func() { c.busy = false }()
	if failure == nil {
		awaited, failure = c.readReplies(awaited, true, done)
	}
	if failure == nil || len(awaited) == 0 {
		c.awaited = append(c.awaited, awaited...)
		return failure
	}
	if _, endsStatement := errors.AsType[*types.Error](failure); endsStatement {
		cancelled := make(chan struct{})
		timer := time.AfterFunc(drainLimit, func() { defer close(cancelled); c.host.CancelServer() })
		defer func() {
			if !timer.Stop() {
				<-cancelled // or it could hit the next statement
			}
		}()
	}
	if _, err := c.readReplies(awaited, false, nil); errors.Is(err, ErrBroken) {
		return err
	}
	return failure
}

func (c *Conn) flush() error {
	if !c.unsent {
		return nil
	}
	c.unsent = false
	return errors.Join(c.server.Send(&pgproto3.Flush{}), c.server.Flush())
}

// readReplies reads until all have come or the server has failed. If a receiver fails or done holds first, it returns
// the rest.
func (c *Conn) readReplies(awaited []reply, delivers bool, done func() bool) (rest []reply, failure error) {
	for len(awaited) > 0 {
		receiver := awaited[0].receiver
		if !delivers {
			receiver = discarder
		}
		kind, body, err := c.read(receiver)
		if kind == 'E' {
			if earlier, ok := errors.AsType[*ServerError](failure); ok { // only a FATAL can follow it
				encoded, _ := earlier.Encode(nil)
				_ = c.host.Forward('E', encoded[min(headerSize, len(encoded)):])
			}
			if failure = c.raised(body); errors.Is(failure, ErrBroken) || awaited[0].endings != readyForQuery {
				c.ObserveError(true)
				return nil, failure
			}
			continue // a commit failed, and Sync is answered all the same
		}
		if body != nil {
			c.observe(kind, body)
			err = c.deliver(kind, body, receiver)
		}
		if strings.IndexByte(awaited[0].endings, kind) >= 0 {
			awaited = awaited[1:]
		}
		switch {
		case errors.Is(err, ErrBroken):
			return nil, err
		case err != nil && delivers, failure == nil && done != nil && done():
			return awaited, err
		}
	}
	return nil, failure
}

var discarder = &Receiver{Notice: Quiet, Large: func(byte, int, io.Reader) ([]byte, error) { return nil, nil }}

// read returns a nil body for a message that is not to be delivered.
func (c *Conn) read(r *Receiver) (kind byte, body []byte, err error) {
	kind, err = c.host.NextReply()
	switch {
	case err != nil:
	case r != nil && r.Large != nil && c.server.Unread() > largeBody && (kind == 'D' || kind == 'N'):
		body, failure := r.Large(kind, c.server.Unread(), c.server)
		if err = c.server.Discard(); err == nil && failure != nil {
			return kind, nil, failure
		} else if err == nil {
			return kind, body, nil
		}
	case r != nil && r.Allocate != nil && kind == 'D':
		body = r.Allocate(c.server.Unread()) // at once, as the server is trusted to send it all
		_, err = io.ReadFull(c.server, body)
	default:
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
	c.pipelined = c.pipelined || strings.IndexByte(executed, kind) >= 0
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
		if err := r.Row(body); err != nil || r.Allocate != nil {
			return err
		}
		return c.server.EachBuffered('D', r.Row)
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

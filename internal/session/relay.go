package session

import (
	"bytes"
	"context"
	"errors"
	"io"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgbitmap/pgbitmap/internal/backend"
	"github.com/pgbitmap/pgbitmap/internal/sqltext"
	"github.com/pgbitmap/pgbitmap/wire"
)

// cancelLimit is how long the server may take to accept a cancel request.
const cancelLimit = 10 * time.Second

// relay moves messages both ways. The session's goroutine forwards the client's, and the pump the server's.
//
// To run statements of its own, the session borrows the connection: it waits until the server has answered all that
// was forwarded, and from then on it alone reads the server and writes to the client, until it gives them back.
type relay struct {
	link           *wire.Link
	client, server *wire.Conn
	db             *database
	// conn may be used only while the connection is borrowed. Otherwise mu guards its transaction state.
	conn *backend.Conn

	meter meter
	door  doorway

	encoding      atomic.Pointer[sqltext.Encoding]
	legacyStrings atomic.Bool
	// transactions counts those that the client has seen end.
	transactions atomic.Uint64
	// defining is set while the session may hold DDL that others cannot see yet.
	defining atomic.Bool

	// ownsBlock is set if the proxy's own transaction block was open when the connection was given back.
	ownsBlock bool
	// unsettled is set if the server's transaction then held only the proxy's own reads.
	unsettled bool
	// pipelined is set if it held any statement of the proxy's, outside a block.
	pipelined bool
	// steps counts the messages after which a routine may no longer be right for its statement.
	steps uint64
	// reading is set once the borrower has taken the pump's place at the socket.
	reading bool
	// urgent is set while the client's buffer holds a message that must not wait for the server's next reply. Results
	// may, as they do in the server's own buffer.
	urgent bool
	// handling is the type of the client's last message.
	handling byte
	watch    clientWatch

	mu      sync.Mutex
	changed sync.Cond
	owed    owedReplies
	// borrowed is written under mu by the session's goroutine, which may read it without.
	borrowed bool
	// pumping is set while the pump has messages that it has not flushed to the client.
	pumping bool
	// parked is set while the pump waits for the connection to be given back. It has read the header in first.
	parked bool
	first  *header
	ended  bool
}

type header struct {
	kind byte
	err  error
}

func newRelay(link *wire.Link, db *database) *relay {
	r := &relay{link: link, client: link.Client, server: link.Server, db: db}
	r.conn, r.changed.L = backend.New(link.Server, r), &r.mu
	for name, value := range link.Parameters {
		r.noteParameter(name, value)
	}
	return r
}

func broken(err error) error {
	if err == nil {
		return nil
	}
	return errors.Join(backend.ErrBroken, err)
}

// end closes both sides, and wakes whoever waits for the other goroutine.
func (r *relay) end() {
	_ = r.link.Close() // nothing is left to tell either side
	r.mu.Lock()
	defer r.mu.Unlock()
	r.ended = true
	r.changed.Broadcast()
}

// hangUp lets the server answer what the client sent before it left, as a client may close only its sending half.
func (r *relay) hangUp() error {
	defer time.AfterFunc(farewellLimit, r.end).Stop()
	r.handling = 'X'
	if err := r.borrow(); err != nil {
		return err
	}
	return errors.Join(r.client.Flush(), r.server.Flush())
}

// forwardPending sends on the client's message whose header has just been read.
func (r *relay) forwardPending(kind byte) error {
	if send, err := r.expect(kind); !send {
		return err
	}
	return broken(r.client.CopyTo(r.server))
}

// forward sends on a client's message whose body has been read.
func (r *relay) forward(kind byte, body []byte) error {
	if send, err := r.expect(kind); !send {
		return err
	}
	return broken(r.server.Write(kind, body))
}

func (r *relay) expect(kind byte) (send bool, err error) {
	if err := r.giveBack(); err != nil {
		return false, err
	}
	if kind == 'Q' || kind == 'E' {
		r.meter.countStatement(false)
	}
	if r.unsettled && (kind == 'P' || kind == 'B' || kind == 'Q') { // the statement may need to be its transaction's first
		if err := r.settle(); err != nil {
			return false, err
		}
	}
	r.unsettled, r.pipelined = r.unsettled && kind != 'S', r.pipelined && kind != 'S' && kind != 'Q'
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.owed.add(kind), nil
}

func (r *relay) settle() error {
	if err := r.borrow(); err != nil {
		return err
	}
	if r.conn.Unsettled() {
		r.steps++ // the locks that kept its plans right are gone
		r.conn.Settle()
	}
	return r.giveBack()
}

func (r *relay) mayOwnBlock() bool { return r.ownsBlock || r.borrowed && r.conn.OwnsBlock() }

// quiet reports whether the server has answered everything.
func (r *relay) quiet() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.owed.none()
}

func (r *relay) borrow() error {
	if r.borrowed {
		return nil
	}
	r.watch.start()
	r.mu.Lock()
	defer r.mu.Unlock()
	for nudged := false; !r.ended && (r.pumping || !r.owed.none()); {
		nudge := byte('H')
		if r.owed.copyingIn { // the server refuses the client's message by its type alone
			nudge, nudged, r.owed.copyingIn = r.handling, false, false
		}
		if nudged || r.owed.none() {
			r.changed.Wait()
			continue
		}
		r.mu.Unlock()
		err := r.nudge(nudge)
		r.mu.Lock()
		if nudged = true; err != nil {
			return broken(err)
		}
	}
	if r.ended {
		return broken(io.ErrClosedPipe)
	}
	r.borrowed, r.owed.skipping = true, false
	r.conn.Borrowed()
	return nil
}

// nudge sends a message that is empty, or a CopyFail in place of data that cannot be passed on.
func (r *relay) nudge(kind byte) error {
	if kind == 'd' {
		return errors.Join(r.server.Send(&pgproto3.CopyFail{Message: "pgbitmap refused the data"}), r.server.Flush())
	}
	return errors.Join(r.server.Write(kind, nil), r.server.Flush())
}

func (r *relay) giveBack() error {
	if !r.borrowed {
		return nil
	}
	err := errors.Join(r.conn.Wait(), r.client.Flush())
	r.watch.stop()
	r.urgent, r.unsettled, r.pipelined = false, r.conn.Unsettled(), r.conn.Pipelined()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.borrowed, r.reading, r.ownsBlock, r.owed.skipping = false, false, r.conn.OwnsBlock(), r.conn.Skipping()
	r.changed.Broadcast()
	return broken(err)
}

// NextReply implements backend.Host.
func (r *relay) NextReply() (kind byte, err error) {
	if r.urgent && (!r.reading || r.server.Buffered() == 0) {
		if err := r.client.Flush(); err != nil {
			return 0, err
		}
		r.urgent = false
	}
	if !r.reading {
		r.reading = true
		if first := r.takeFirst(); first != nil {
			return first.kind, first.err
		}
	}
	kind, _, err = r.server.Next()
	return kind, err
}

// takeFirst waits for the pump to leave the socket, which it does once it has read a header.
func (r *relay) takeFirst() (first *header) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for !r.parked && !r.ended {
		r.changed.Wait()
	}
	if r.ended {
		return &header{err: io.ErrClosedPipe}
	}
	first, r.first = r.first, nil
	return first
}

// Forward implements backend.Host.
func (r *relay) Forward(kind byte, body []byte) error {
	if kind == 'S' {
		r.noteParameterStatus(body)
	}
	r.urgent = r.urgent || kind != 'D' && kind != 'C' && kind != 'T'
	err := r.client.Write(kind, body)
	if kind == 'E' && err == nil {
		err = r.client.Flush()
	}
	return broken(err)
}

// CancelServer implements backend.Host.
func (r *relay) CancelServer() {
	ctx, stop := context.WithTimeout(context.Background(), cancelLimit)
	defer stop()
	_ = r.link.Cancel(ctx) // the statement then only takes longer to end
}

// Encoding implements backend.Host.
func (r *relay) Encoding() *sqltext.Encoding { return r.encoding.Load() }

func (r *relay) send(message pgproto3.BackendMessage) error { return broken(r.client.Send(message)) }

func (r *relay) noteParameterStatus(body []byte) {
	name, value, _ := bytes.Cut(bytes.TrimSuffix(body, []byte{0}), []byte{0})
	r.noteParameter(string(name), string(value))
}

func (r *relay) noteParameter(name, value string) {
	switch name {
	case "client_encoding":
		encoding, _ := sqltext.EncodingNamed(value)
		r.encoding.Store(encoding)
	case "standard_conforming_strings":
		r.legacyStrings.Store(value == "off")
	}
}

// noteReady is called before the client hears that the server is ready.
func (r *relay) noteReady(status byte) {
	if status != 'I' {
		return
	}
	r.transactions.Add(1)
	if r.defining.Load() {
		r.db.invalidate()
		r.defining.Store(!r.owed.none()) // the DDL may be further down a pipeline
	}
}

func (r *relay) serverMajor() int {
	version := r.link.Parameters["server_version"]
	major, _ := strconv.Atoi(version[:len(version)-len(strings.TrimLeft(version, "0123456789"))])
	return major
}

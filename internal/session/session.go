package session

import (
	"errors"
	"io"
	"log/slog"
	"time"

	"github.com/pgbitmap/pgbitmap/internal/backend"
	"github.com/pgbitmap/pgbitmap/internal/engine"
	"github.com/pgbitmap/pgbitmap/types"
	"github.com/pgbitmap/pgbitmap/wire"
)

// session is one client. Its fields belong to the goroutine that reads the client, except for the relay's.
type session struct {
	*relay
	gate
	proxy  *Server
	limits limits
	log    *slog.Logger
	engine *engine.Engine

	statements map[string]*prepared
	portals    map[string]*openPortal
	cursors    map[string]*cursor
	// snapshotStep follows the step in which a Parse that the proxy answered took the transaction's snapshot.
	snapshotStep uint64
	// discarding is set from an error in the extended protocol until Sync.
	discarding bool
	// copier is set while another goroutine reads the client's COPY data.
	copier *copier
}

func newSession(proxy *Server, link *wire.Link, db *database, log *slog.Logger) *session {
	s := &session{
		relay: newRelay(link, db), proxy: proxy, log: log,
		limits:     newLimits(proxy),
		statements: map[string]*prepared{}, portals: map[string]*openPortal{}, cursors: map[string]*cursor{},
	}
	s.meter.metrics = proxy.Metrics()
	s.engine = engine.New(s.conn, proxy.engines(), link.User, link.Database)
	s.watch.timer = time.AfterFunc(farewellLimit, s.checkClient)
	link.OnCancel(s.engine.Interrupt)
	return s
}

// run serves the client until either side leaves, and returns why.
func (s *session) run() error {
	pumped := make(chan error, 1)
	go func() {
		defer s.end()
		pumped <- s.guard(s.pump)
	}()
	err := s.guard(s.readClient)
	if !s.borrowed {
		s.awaitLastWords()
	}
	s.end()
	_ = s.giveBack() // only so that the pump can end too
	s.watch.stop()
	s.closePortals()
	return errors.Join(err, <-pumped)
}

// guard keeps a panic from ending other sessions.
func (s *session) guard(work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = s.proxy.notePanic(s.log, cause)
		}
	}()
	return work()
}

func (s *session) readClient() error {
	for {
		kind, err := s.nextMessage()
		if tooLarge, ok := errors.AsType[*wire.TooLargeError](err); ok {
			err = s.refuseTooLarge(tooLarge)
		} else if err == nil {
			err = s.dispatch(kind)
		}
		if errors.Is(err, errTerminated) || errors.Is(err, io.EOF) {
			return s.hangUp()
		} else if err != nil {
			return err
		}
	}
}

var errTerminated = errors.New("the client has said goodbye")

// nextMessage reads a header. Before it waits for the client, it sends all that is queued in either direction.
func (s *session) nextMessage() (kind byte, err error) {
	s.limits.release()
	if s.copier != nil || !s.client.HasMessage() {
		if err := errors.Join(s.giveBack(), s.server.Flush()); err != nil {
			return 0, err
		}
	}
	if kind, err = s.awaitCopier(); kind != 0 || err != nil {
		return kind, err
	}
	return s.awaitHeader()
}

func (s *session) dispatch(kind byte) error {
	s.handling = kind
	switch {
	case kind == 'X':
		return errors.Join(s.forwardPending(kind), errTerminated)
	case s.link.Replication:
		return s.forwardPending(kind)
	case kind == 'S':
		return s.sync()
	case s.discarding:
		return nil
	case kind == 'H' && s.borrowed:
		return s.client.Flush()
	case kind == 'Q':
		return s.query()
	case kind == 'F' || kind == 'd' || kind == 'c' || kind == 'f':
		return s.forwardPending(kind)
	}
	err := s.dispatchExtended(kind)
	if err == nil || errors.Is(err, backend.ErrBroken) {
		return err
	}
	s.discarding = true
	return s.raise(err)
}

func (s *session) refuseTooLarge(tooLarge *wire.TooLargeError) error {
	refusal := &types.Error{
		Code: types.ProgramLimitExceeded, Message: tooLarge.Error() + " that pgbitmap's --max-message-size sets",
		Hint: "Send less at once, or raise --max-message-size.",
	}
	s.handling = tooLarge.Kind
	if err := s.takeOver(); err != nil || s.discarding {
		return ignoreSkipped(err)
	}
	if err := s.raise(refusal); err != nil || tooLarge.Kind != 'Q' && tooLarge.Kind != 'F' {
		s.discarding = true
		return err
	}
	return s.finish("")
}

// errSkipped means that an earlier message has failed, so the server would ignore this one.
var errSkipped = errors.New("skipped until Sync")

func ignoreSkipped(err error) error {
	if errors.Is(err, errSkipped) {
		return nil
	}
	return err
}

// takeOver borrows the connection in order to handle a message.
func (s *session) takeOver() error {
	if err := s.borrow(); err != nil {
		return err
	}
	if s.conn.Skipping() {
		s.discarding = true
		return errSkipped
	}
	s.dropEnded()
	s.engine.Begin()
	return nil
}

func (s *session) sync() error {
	s.steps++
	if !s.borrowed && !s.discarding && !s.ownsBlock {
		return s.forwardPending('S')
	}
	if err := s.borrow(); err != nil {
		return err
	}
	return s.finish("")
}

// finish ends the implicit transaction, and tells the client that the server is ready. As in PostgreSQL, the tag of
// a Query's last statement is sent only once that transaction has committed.
func (s *session) finish(tag string) error {
	err := s.conn.Finish()
	switch {
	case errors.Is(err, backend.ErrBroken):
		return err
	case err != nil:
		err = s.report(err)
	case tag != "":
		err = s.complete(tag)
	}
	s.discarding = false
	s.noteReady(s.conn.Status())
	s.meter.endRequest()
	s.dropEnded()
	return errors.Join(err, s.Forward('Z', []byte{s.conn.Status()}))
}

func (s *session) complete(tag string) error { return s.Forward('C', append([]byte(tag), 0)) }

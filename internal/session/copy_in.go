package session

import (
	"encoding/hex"
	"errors"
	"fmt"
	"sync"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgbitmap/pgbitmap/internal/backend"
	"github.com/pgbitmap/pgbitmap/internal/copydata"
	"github.com/pgbitmap/pgbitmap/internal/engine"
	"github.com/pgbitmap/pgbitmap/internal/memory"
	"github.com/pgbitmap/pgbitmap/types"
)

const queryCanceled = "57014"

// copyRewriter checks the values of a column type in COPY data, and converts them to the stored form.
type copyRewriter struct {
	*copydata.Rewriter
	table   string
	columns []string
}

func (s *session) copyInRoutine(sql string, statement *pg.CopyStmt, table *copiedTable) *routine {
	return command(nil, func(b binding, _ engine.RowFunc) (string, error) {
		rewriter := &copyRewriter{table: statement.Relation.Relname}
		for _, c := range table.Columns {
			rewriter.columns = append(rewriter.columns, c.Name)
		}
		options := s.copyOptions(statement, rewriter.columns)
		converters := make([]func([]byte) ([]byte, error), len(table.Columns))
		for i, c := range table.Columns {
			if t := s.catalog().Types[c.OID]; t != nil && t.IsColumn() {
				converters[i] = fieldConverter(t, options.Format == copydata.Binary)
			}
		}
		rewriter.Rewriter = copydata.NewRewriter(options, converters)
		if b.portal != commandPortalName { // in the extended protocol, only Sync commits
			if err := s.conn.Begin(); err != nil {
				return "", err
			}
		}
		return s.passStatement(sql, rewriter)
	})
}

func fieldConverter(t *types.Type, binary bool) func([]byte) ([]byte, error) {
	read := t.Parse
	if binary {
		read = t.Receive
	}
	var stored, text []byte
	return func(field []byte) ([]byte, error) {
		value, err := read(field)
		if err != nil {
			return nil, err
		}
		if stored = value.AppendBinary(stored[:0]); binary {
			return stored, nil
		}
		text = hex.AppendEncode(append(text[:0], `\x`...), stored)
		return text, nil
	}
}

// copier passes the client's COPY data to the server while the session's goroutine reads the server, which may fail
// the copy at any time.
type copier struct {
	*relay
	rewriter *copyRewriter
	// next gets the header of a message that is not the copier's, or a kind of 0 if the data ended as it should.
	next chan header
	data []byte
	// held is the charge for the message that is being converted.
	held memory.Account

	mu sync.Mutex
	// stopped is set once the server wants no more data.
	stopped bool
	failure error
}

func (s *session) startCopier(rewriter *copyRewriter) {
	c := &copier{relay: s.relay, rewriter: rewriter, next: make(chan header, 1), held: s.proxy.Engine.Memory.Open()}
	s.copier = c
	go func() {
		var next header
		if next.err = s.guard(func() (err error) { next.kind, err = c.run(); return err }); next.err != nil {
			s.end()
		}
		c.next <- next
	}()
}

// stopCopier is called once the server has ended the statement. It returns the statement's real error.
func (s *session) stopCopier(err error) error {
	c := s.copier
	if c == nil {
		return err
	}
	if err == nil {
		_, err = s.awaitCopier()
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stopped = true
	if raised, ok := errors.AsType[*backend.ServerError](err); ok && raised.Code == queryCanceled && c.failure != nil {
		return c.failure
	}
	return err
}

// awaitCopier returns the kind of the message that the copier has left unread, or 0.
func (s *session) awaitCopier() (kind byte, err error) {
	if s.copier == nil {
		return 0, nil
	}
	next := <-s.copier.next
	s.copier = nil
	return next.kind, broken(next.err)
}

func (c *copier) run() (unread byte, err error) {
	defer c.held.Close()
	for {
		c.held.Close()
		kind, _, err := c.client.Next()
		if err != nil {
			return 0, err
		}
		var body []byte
		if kind == 'd' || kind == 'f' {
			if body, err = c.body(); err != nil {
				return 0, err
			}
		}
		switch taken, err := c.take(kind, body); {
		case err != nil || kind == 'c' || kind == 'f':
			return 0, err
		case !taken:
			return kind, nil
		}
	}
}

// body reads the pending message. If there is no memory for that, it fails the copy instead.
func (c *copier) body() ([]byte, error) {
	refusal := c.held.Charge(messageCopies * c.client.Unread())
	if refusal == nil {
		return c.client.Body()
	}
	if err := c.client.Discard(); err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.stopped || c.failure != nil {
		return nil, nil
	}
	return nil, c.fail(refusal)
}

// take handles a client's message, and reports whether it belongs to the copy.
func (c *copier) take(kind byte, body []byte) (taken bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.stopped || c.failure != nil:
		return kind == 'd' || !c.stopped && (kind == 'S' || kind == 'H'), nil
	case kind == 'S' || kind == 'H':
	case kind == 'd' || kind == 'c':
		err = c.send(body, kind == 'c')
	case kind == 'f':
		err = c.server.Write(kind, body)
	default: // the server refuses it by its type alone
		return false, c.nudge(kind)
	}
	if err == nil && (kind != 'd' || c.client.Buffered() == 0) {
		err = c.server.Flush()
	}
	return true, err
}

func (c *copier) send(data []byte, last bool) (err error) {
	var failure error
	if c.rewriter != nil {
		if last {
			c.data, failure = c.rewriter.Close(c.data[:0])
		} else {
			c.data, failure = c.rewriter.Write(c.data[:0], data)
		}
		data = c.data
	}
	if len(data) > 0 {
		err = c.server.Write('d', data)
	}
	if field, ok := errors.AsType[*copydata.FieldError](failure); ok && err == nil {
		where := fmt.Sprintf("COPY %s, line %d, column %s", c.rewriter.table, field.Line, c.rewriter.columns[field.Column])
		return c.fail(&refusal{err: field.Err, where: where})
	}
	if last && err == nil {
		return c.server.Write('c', nil)
	}
	return err
}

func (c *copier) fail(cause error) error {
	c.failure = cause
	return c.nudge('d')
}

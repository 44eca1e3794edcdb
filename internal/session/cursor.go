package session

import (
	"bytes"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgbitmap/pgbitmap/internal/backend"
	"github.com/pgbitmap/pgbitmap/internal/engine"
	"github.com/pgbitmap/pgbitmap/internal/sqltext"
)

// The bits of DeclareCursorStmt.Options.
const cursorBinary, cursorHold = 0x01, 0x20

// cursor is a server's cursor whose rows the proxy must finish.
type cursor struct {
	portal *engine.Portal
	// fields are what the client sees, and declared what the server has.
	fields, declared []pgproto3.FieldDescription
	binary, holdable bool
	transaction      uint64
	// doubted is set if it may be gone: a CLOSE has named it, or it outlives transactions that may be undone.
	doubted bool
}

func (s *session) declareRoutine(sql string, declare *pg.DeclareCursorStmt, paramOIDs []uint32) (*routine, error) {
	statement, err := s.prepare(sql, paramOIDs)
	if statement == nil {
		return nil, err
	}
	name, err := s.Encoding().FromUTF8([]byte(declare.Portalname))
	r := command(nil, func(b binding, _ engine.RowFunc) (string, error) {
		p, err := statement.Bind(commandPortalName, b.args, nil)
		if err != nil {
			return "", err
		}
		// The proxy's own block would let through what the server allows only in the client's.
		if declare.Options&cursorHold == 0 && s.conn.Idle() {
			return s.passStatement(sql, nil)
		}
		defer p.Close() // fetching needs only the plan
		outcome, err := p.Execute(0, nil)
		if err != nil {
			return "", err
		}
		var declared backend.Description
		s.conn.ClosePortal(commandPortalName)
		s.conn.DescribePortal(string(name), &declared)
		if err := s.conn.Wait(); err != nil {
			return "", err
		}
		s.cursors[declare.Portalname] = &cursor{
			portal: p, fields: statement.Fields, declared: declared.Fields, transaction: s.transactions.Load(),
			binary: declare.Options&cursorBinary != 0, holdable: declare.Options&cursorHold != 0, doubted: declare.Options&cursorHold != 0,
		}
		return outcome.Tag, nil
	})
	r.paramOIDs = statement.ParamOIDs()
	return r, err
}

const cursorExistsSQL = "SELECT FROM pg_catalog.pg_cursors WHERE name OPERATOR(pg_catalog.=) $1"

// cursorNamed returns nil unless the server's cursor of that name is still the one that the proxy declared.
func (s *session) cursorNamed(name string) (*cursor, error) {
	c := s.cursors[name]
	if c == nil {
		return nil, nil
	}
	encoded, err := s.Encoding().FromUTF8([]byte(name))
	if err != nil {
		return nil, err
	}
	if c.doubted { // describing a missing one would fail the transaction, where a Parse must not
		var rows [][][]byte
		s.conn.Collect(backend.Query{SQL: cursorExistsSQL, Args: []backend.Argument{s.conn.TextArgument(name)}}, &rows)
		if err := s.conn.Wait(); err != nil {
			return nil, unplaced(err)
		}
		if len(rows) == 0 {
			delete(s.cursors, name)
			return nil, nil
		}
	}
	var now backend.Description
	s.conn.DescribePortal(string(encoded), &now)
	if err := s.engine.RefreshSettings(); err != nil {
		delete(s.cursors, name)
		return nil, err
	}
	same := func(a, b pgproto3.FieldDescription) bool {
		return a.DataTypeOID == b.DataTypeOID && bytes.Equal(a.Name, b.Name)
	}
	if !slices.EqualFunc(now.Fields, c.declared, same) {
		delete(s.cursors, name)
		return nil, nil
	}
	return c, nil
}

func (s *session) fetchRoutine(sql string, fetch *pg.FetchStmt) (*routine, error) {
	if open := s.portalNamed(fetch.Portalname); open != nil {
		return s.portalFetchRoutine(open, fetch), nil
	}
	if fetch.Ismove {
		return nil, nil
	}
	c, err := s.cursorNamed(fetch.Portalname)
	if c == nil {
		return nil, err
	}
	r := command(c.fields, func(b binding, emit engine.RowFunc) (string, error) {
		outcome, err := c.portal.FetchCursor(sql, b.formats, emit)
		return outcome.Tag, err
	})
	r.binary = c.binary
	return r, nil
}

// useCursor returns a cursor of the proxy's as a portal, for one Describe or Execute, or else nil.
func (s *session) useCursor(name string) (*openPortal, error) {
	if s.cursors[name] == nil {
		return nil, nil
	}
	if err := s.takeOver(); err != nil || s.conn.Failed() {
		return nil, err
	}
	c, err := s.cursorNamed(name)
	if c == nil {
		return nil, err
	}
	formats := make([]int16, len(c.fields)) // text, since BINARY concerns only FETCH
	return &openPortal{portal: cursorPortal{c.portal, name, formats}, fields: c.fields, formats: formats, step: s.steps}, nil
}

// cursorPortal answers an Execute that names a cursor with the FETCH that reads the same rows.
type cursorPortal struct {
	declared *engine.Portal
	name     string
	formats  []int16
}

func (p cursorPortal) Execute(limit uint32, emit engine.RowFunc) (engine.Outcome, error) {
	wanted := "ALL"
	if limit > 0 {
		wanted = strconv.Itoa(int(limit))
	}
	outcome, err := p.declared.FetchCursor("FETCH "+wanted+" FROM "+sqltext.QuoteIdentifier(p.name), p.formats, emit)
	fetched := strings.TrimPrefix(outcome.Tag, "FETCH ")
	return engine.Outcome{Tag: "SELECT " + fetched, Suspended: fetched == wanted}, err
}

func (cursorPortal) Close() {}

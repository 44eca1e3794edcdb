package session

import (
	"errors"
	"math"
	"slices"
	"strconv"

	"github.com/jackc/pgx/v5/pgproto3"
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgbitmap/pgbitmap/internal/engine"
	"github.com/pgbitmap/pgbitmap/types"
)

var errAborted = types.Errorf(inFailedTransaction, "current transaction is aborted, commands ignored until end of transaction block")

// openPortal is a portal that the proxy serves.
type openPortal struct {
	portal
	fields  []pgproto3.FieldDescription
	formats []int16
	// transaction is the number of the one that it belongs to, and step that of its last use.
	transaction, step uint64
	executed          bool
	// failed marks one that can only be refused, and is gone once its transaction has recovered.
	failed bool
}

// portalNamed returns nil for a portal that is the server's, or that has ended with its transaction.
func (s *session) portalNamed(name string) *openPortal {
	p := s.portals[name]
	if p == nil {
		return nil
	}
	if err := s.borrow(); err != nil || p.transaction != s.transactions.Load() || p.failed && !s.conn.Failed() {
		s.closePortal(name)
		return nil
	}
	return p
}

// usePortal takes over the connection if the portal, or the cursor of that name, is the proxy's.
func (s *session) usePortal(name string) (*openPortal, error) {
	p := s.portalNamed(name)
	if p == nil {
		return s.useCursor(name)
	}
	if err := s.takeOver(); err != nil {
		return nil, err
	}
	if s.conn.Failed() {
		return nil, errAborted
	}
	return p, nil
}

// startPortals is called before a statement runs. A query that was bound earlier must not see what it writes.
func (s *session) startPortals() error {
	for name, open := range s.portals {
		p, isQuery := open.portal.(*engine.Portal)
		if open.executed || !isQuery || !p.OnlyReads() || s.portalNamed(name) == nil || s.conn.Failed() {
			continue
		}
		open.executed = true
		s.engine.Begin()
		if err := errors.Join(p.Start(), s.conn.Wait()); err != nil {
			s.closePortal(name)
			return unplaced(err)
		}
		s.conn.Use()
	}
	return nil
}

func (s *session) closePortal(name string) {
	if p := s.portals[name]; p != nil {
		p.Close()
		delete(s.portals, name)
	}
	delete(s.cursors, name)
}

// failUnnamedPortal stands in for the portal that PostgreSQL keeps when a Query fails. The server's own must not be
// reached, as PostgreSQL 15 can crash on an Execute of it.
func (s *session) failUnnamedPortal() {
	s.closePortal("")
	s.portals[""] = &openPortal{portal: &commandPortal{}, transaction: s.transactions.Load(), executed: true, failed: true}
}

// dropUnnamed follows a Query, which in a failed transaction does not get as far as replacing the portal.
func (s *session) dropUnnamed() {
	delete(s.statements, "")
	if s.portalNamed("") != nil && s.conn.Failed() {
		s.failUnnamedPortal()
	} else {
		s.closePortal("")
	}
}

// closeByCommand follows a CLOSE.
func (s *session) closeByCommand(target string) {
	for name, c := range s.cursors {
		c.doubted = c.doubted || name == target || target == "all"
	}
	for name := range s.portals {
		if name != "" && (name == target || target == "all") {
			s.closePortal(name)
		}
	}
}

// portalFetchRoutine runs a FETCH or MOVE on a portal of the protocol, which is a cursor that only goes forward.
func (s *session) portalFetchRoutine(open *openPortal, fetch *pg.FetchStmt) *routine {
	fields, verb := open.fields, "FETCH "
	if fetch.Ismove {
		fields, verb = nil, "MOVE "
	}
	return command(fields, func(b binding, emit engine.RowFunc) (string, error) {
		switch {
		case open.fields == nil || s.portalNamed(fetch.Portalname) != open:
			return "", types.Errorf(objectNotInPrerequisite, "portal %q cannot be run", fetch.Portalname)
		case fetch.Direction != pg.FetchDirection_FETCH_FORWARD || fetch.HowMany <= 0:
			return "", types.Errorf(objectNotInPrerequisite, "cursor can only scan forward")
		case !fetch.Ismove && !slices.Equal(b.formats, open.formats):
			return "", types.Errorf(featureNotSupported, "portal %q can be fetched only in the formats that it was bound with", fetch.Portalname)
		}
		limit, count := uint32(0), 0
		if fetch.HowMany <= math.MaxInt32 {
			limit = uint32(fetch.HowMany)
		}
		open.executed = true
		_, err := open.Execute(limit, func(row [][]byte) error {
			if count++; fetch.Ismove {
				return nil
			}
			return emit(row)
		})
		return verb + strconv.Itoa(count), err
	})
}

// dropEnded frees the portals and cursors of transactions that have ended.
func (s *session) dropEnded() {
	current := s.transactions.Load()
	for name, p := range s.portals {
		if p.transaction != current {
			s.closePortal(name)
		}
	}
	for name, c := range s.cursors {
		if c.transaction != current && !c.holdable {
			delete(s.cursors, name)
		}
	}
}

func (s *session) closePortals() {
	for name := range s.portals {
		s.closePortal(name)
	}
}

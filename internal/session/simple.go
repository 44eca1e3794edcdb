package session

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	"github.com/pgbitmap/pgbitmap/internal/backend"
	"github.com/pgbitmap/pgbitmap/internal/plan"
	"github.com/pgbitmap/pgbitmap/internal/sqltext"
	"github.com/pgbitmap/pgbitmap/types"
)

// query handles a Query message.
func (s *session) query() error {
	if err := s.holdMessage(); err != nil {
		return s.failQuery(err)
	}
	body, err := s.client.Body()
	if err != nil {
		return broken(err)
	}
	if err := s.keepSnapshot(); err != nil {
		return err
	}
	if err := s.startPortals(); err != nil {
		return s.failQuery(err)
	}
	s.steps++
	body = mendTypeLookup(body, 0)
	text, terminated := bytes.CutSuffix(body, []byte{0})
	sql, err := s.Encoding().ToUTF8(text)
	if err != nil || !terminated || bytes.IndexByte(text, 0) >= 0 {
		return s.refuseQuery(body, err)
	}
	found, err := s.admit(sql)
	if err != nil {
		return s.failQuery(err)
	}
	if s.borrowed || s.pipelined {
		if err := s.leavePipeline(string(sql)); err != nil {
			return s.failQuery(err)
		}
	}
	handled := found.mentions || s.mayOwnBlock()
	if !handled && !found.outdated && found.all&(defines|tracked|undoes) == 0 {
		return s.relayQuery(body, nil)
	}
	if err := s.hold(bytesPerStatement * bytes.Count(sql, []byte{';'})); err != nil {
		return s.failQuery(err)
	}
	message := string(sql)
	statements := sqltext.Split(message, !s.legacyStrings.Load())
	if len(statements) == 0 && s.mayOwnBlock() { // an empty Query ends the implicit transaction too
		statements = []sqltext.Statement{{Text: message}}
	}
	handled = handled || len(statements) > 1 && found.outdated ||
		slices.ContainsFunc(statements, func(st sqltext.Statement) bool { return s.usesOurs(st.Text) })
	readable := handled && s.canRunApart(statements)
	if !readable && !s.mayOwnBlock() {
		return s.relayQuery(body, statements)
	}
	if err := s.takeOver(); err != nil {
		return s.failQuery(err)
	}
	hadPortal := s.portalNamed("") != nil
	s.dropUnnamed()
	s.conn.DropUnnamed()
	if !readable { // relayed, it would leave the proxy's block open
		if err := s.checkSyntax(message); err != nil {
			return s.failQuery(err)
		}
	}
	tag, err := s.runStatements(message, statements)
	if err != nil {
		if hadPortal {
			s.failUnnamedPortal()
		}
		return s.failQuery(err)
	}
	return s.finish(tag)
}

// canRunApart reports whether statements can run one by one. A syntax error in any must keep all from running.
func (s *session) canRunApart(statements []sqltext.Statement) bool {
	unreadable := func(st sqltext.Statement) bool {
		sql := s.standard(st.Text)
		if s.limits.admitTree(sql) != nil {
			return false // in its turn it is refused, or relayed if it uses no bitmap
		}
		_, err := plan.Parse(sql)
		return err != nil
	}
	return len(statements) == 1 || len(statements) > 1 && !slices.ContainsFunc(statements, unreadable)
}

// checkSyntax returns the server's error for a message of several statements. Only if it can read them all does it
// complain that a Parse takes one.
func (s *session) checkSyntax(message string) error {
	err := s.conn.Attempt(func() { s.conn.Describe(message, nil, &backend.Description{}) })
	if raised, ok := errors.AsType[*backend.ServerError](err); ok && raised.Routine == "exec_parse_message" {
		return s.conn.Recover()
	}
	return err
}

// refuseQuery leaves a malformed Query to the server, unless that would fail the proxy's block and leave it open.
func (s *session) refuseQuery(body []byte, cause error) error {
	if !s.mayOwnBlock() {
		return s.relayQuery(body, nil)
	}
	const protocolViolation = "08P01"
	return s.failQuery(cmp.Or[error](s.takeOver(), cause, types.Errorf(protocolViolation, "invalid message format")))
}

func (s *session) standard(sql string) string {
	if s.legacyStrings.Load() {
		return sqltext.Standardize(sql)
	}
	return sql
}

func (s *session) relayQuery(body []byte, statements []sqltext.Statement) error {
	for _, st := range statements {
		s.noteEffects(s.leadingRole(st.Text), st.Text)
	}
	s.dropUnnamed()
	return s.forward('Q', body)
}

func (s *session) leadingRole(sql string) wordRole {
	if words := sqltext.LeadingWords(sql, 1); len(words) > 0 {
		return wordRoles[words[0]]
	}
	return 0
}

func (s *session) failQuery(err error) error {
	if errors.Is(err, errSkipped) || errors.Is(err, backend.ErrBroken) {
		return ignoreSkipped(err)
	}
	if err := s.raise(err); err != nil {
		return err
	}
	return s.finish("")
}

// runStatements runs those of one message as one transaction, as the server would. It returns the last tag unsent.
func (s *session) runStatements(message string, statements []sqltext.Statement) (tag string, err error) {
	for i, st := range statements {
		if i > 0 {
			if err := s.complete(tag); err != nil {
				return "", err
			}
			s.dropEnded()
			s.engine.Begin()
		}
		if len(statements) == 1 { // the server is then given the whole text, comments included
			st = sqltext.Statement{Text: message}
		}
		if tag, err = s.runStatement(st.Text, len(statements) > 1); err != nil {
			return "", after(message[:st.Offset], err)
		}
	}
	return tag, nil
}

func (s *session) runStatement(sql string, inBlock bool) (tag string, err error) {
	found, err := s.admit([]byte(sql))
	if err != nil {
		return "", err
	}
	if inBlock && found.first != begins {
		if err := s.conn.Begin(); err != nil {
			return "", err
		}
	}
	var r *routine
	if !s.conn.Failed() && (found.mentions || s.usesOurs(sql)) {
		if r, err = s.routineFor(s.standard(sql), nil); err != nil {
			return "", err
		}
	}
	s.noteEffects(found.first, sql)
	s.meter.countStatement(r != nil)
	if ending := s.ownBlockEnding(sql); s.conn.OwnsBlock() && ending != "" {
		s.conn.Run(backend.Query{SQL: ending}, nil)
		if err := s.conn.Wait(); err != nil {
			return "", err
		}
	}
	if r == nil || len(r.paramOIDs) > 0 {
		return s.passStatement(sql, nil)
	}
	formats := make([]int16, len(r.fields))
	for i := range formats {
		if r.binary {
			formats[i] = backend.Binary
		}
	}
	if r.fields != nil {
		if err := s.describeRows(r.fields, formats); err != nil {
			return "", err
		}
	}
	if tag, err = s.runOnce(r, nil, formats, s.sendRows()); err != nil {
		s.failUnnamedPortal()
	}
	return tag, err
}

// passStatement has the server run a statement as written, while the connection is borrowed, and relays all but its tag.
// rewriter, if not nil, converts COPY data.
func (s *session) passStatement(sql string, rewriter *copyRewriter) (tag string, err error) {
	s.watch.passing.Store(true)
	defer s.watch.passing.Store(false)
	if err := s.leavePipeline(sql); err != nil {
		return "", err
	}
	ownBlock, hadFailed := s.conn.OwnsBlock(), s.conn.Failed()
	receiver := &backend.Receiver{
		Notice: func(notice []byte) error {
			if ownBlock && s.leadingRole(sql) == begins && warnsOfOpenBlock(notice) {
				return nil
			}
			return s.Forward('N', notice)
		},
		Other: func(kind byte, body []byte) error {
			if kind == 'G' {
				s.startCopier(rewriter)
			}
			return s.Forward(kind, body)
		},
	}
	s.conn.Settle()
	s.conn.Simple(sql, receiver)
	err = s.stopCopier(s.conn.Wait())
	if s.conn.Idle() {
		s.noteReady('I')
	}
	if err != nil && s.conn.InBlock() && !hadFailed {
		s.failUnnamedPortal()
	}
	return receiver.Tag, err
}

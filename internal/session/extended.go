package session

import (
	"bytes"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgbitmap/pgbitmap/internal/backend"
	"github.com/pgbitmap/pgbitmap/types"
	"github.com/pgbitmap/pgbitmap/wire"
)

// longestName is where PostgreSQL cuts the name of a statement or portal.
const longestName = 63

var errMalformed = types.Errorf(protocolViolation, "invalid message format")

// decodes refuses bytes after the message's end, as the server does and pgproto3 does not.
func decodes(message pgproto3.FrontendMessage, body []byte) bool {
	if message.Decode(body) != nil {
		return false
	}
	const headerSize = 5
	encoded, err := message.Encode(nil)
	return err == nil && len(encoded) == headerSize+len(body)
}

func (s *session) dispatchExtended(kind byte) error {
	switch kind {
	case 'P':
		return s.parse()
	case 'B':
		return s.bind()
	case 'D':
		return s.describe()
	case 'E':
		return s.execute()
	case 'C':
		return s.close()
	}
	return s.forwardPending(kind)
}

// peekNames returns the strings that the pending message starts with, after skip bytes. They are valid until it is
// read. A name too long to see is cut, which the server does too.
func (s *session) peekNames(skip int) (first, second []byte, err error) {
	const enough = 1024
	start, err := s.client.Peek(enough)
	first, rest, _ := bytes.Cut(start[min(skip, len(start)):], []byte{0})
	second, _, _ = bytes.Cut(rest, []byte{0})
	return first[:min(len(first), longestName)], second[:min(len(second), longestName)], broken(err)
}

func (s *session) bind() error {
	portalName, statementName, err := s.peekNames(0)
	if err != nil {
		return err
	}
	name := string(portalName)
	statement, r, err := s.routineNamed(string(statementName))
	if err != nil {
		return err
	}
	if open := s.portalNamed(name); open != nil && name != "" {
		if err := s.takeOver(); err != nil || statement == nil || s.conn.Failed() {
			return s.forwardUnless(err, 'B')
		}
		return types.Errorf(duplicateCursor, "cursor %q already exists", name)
	}
	if name == "" {
		s.closePortal(name)
	}
	if statement != nil {
		s.noteEffects(statement.role, statement.sql)
	}
	if statement != nil && r == nil && s.mayOwnBlock() && s.ownBlockEnding(statement.sql) != "" {
		if err := s.takeOver(); err != nil {
			return err
		}
		r = s.controlRoutine(statement.sql)
	}
	if r == nil && statement != nil && statement.routine != nil && s.borrowed && s.conn.Failed() && !s.conn.Skipping() {
		return errAborted // the server may have lost the statement, as a COPY of the proxy's drops the unnamed one
	}
	if r == nil {
		return s.forwardBind(name)
	}
	if err := s.holdMessage(); err != nil {
		return err
	}
	var message pgproto3.Bind
	body, err := s.client.OwnedBody()
	if err != nil {
		return broken(err)
	}
	if !decodes(&message, body) {
		return errMalformed
	}
	b, err := bindingOf(&message, r)
	if err != nil {
		return err
	}
	if name != "" {
		if err := s.conn.Reserve(name); err != nil {
			return err
		}
		delete(s.cursors, name)
	}
	p, err := r.bind(b)
	if err != nil {
		return err
	}
	s.portals[name] = &openPortal{portal: p, fields: r.fields, formats: b.formats, transaction: s.transactions.Load(), step: s.steps}
	return s.send(&pgproto3.BindComplete{})
}

// forwardBind forgets a cursor whose name the server lets the new portal have.
func (s *session) forwardBind(portalName string) error {
	if err := s.forwardPending('B'); err != nil || s.cursors[portalName] == nil {
		return err
	}
	if err := s.takeOver(); err != nil {
		return err
	}
	delete(s.cursors, portalName)
	return nil
}

func bindingOf(message *pgproto3.Bind, r *routine) (b binding, err error) {
	given := len(message.Parameters)
	argFormats, ok := spread(message.ParameterFormatCodes, given)
	if !ok {
		return b, types.Errorf(protocolViolation, "bind message has %d parameter formats but %d parameters", len(argFormats), given)
	}
	if given != len(r.paramOIDs) {
		return b, types.Errorf(protocolViolation, "bind message supplies %d parameters, but prepared statement %q requires %d",
			given, message.PreparedStatement, len(r.paramOIDs))
	}
	if r.fields != nil {
		if b.formats, ok = spread(message.ResultFormatCodes, len(r.fields)); !ok {
			return b, types.Errorf(protocolViolation, "bind message has %d result formats but query has %d columns", len(b.formats), len(r.fields))
		}
	}
	for _, format := range slices.Concat(argFormats, b.formats) {
		if format != backend.Text && format != backend.Binary {
			return b, types.Errorf(types.InvalidParameterValue, "unsupported format code: %d", format)
		}
	}
	b.portal = message.DestinationPortal
	for i, value := range message.Parameters {
		b.args = append(b.args, backend.Argument{OID: r.paramOIDs[i], Format: argFormats[i], Value: value})
	}
	return b, nil
}

// spread returns one format code for each value.
func spread(codes []int16, count int) (formats []int16, ok bool) {
	switch len(codes) {
	case 0:
		return make([]int16, count), true
	case 1:
		return slices.Repeat(codes, count), true
	}
	return codes, len(codes) == count
}

// target returns what a Describe or Close names, or a type of 0 if it is malformed.
func (s *session) target() (objectType byte, name string, err error) {
	start, err := s.client.Peek(wire.ReadBufferSize)
	if len(start) < 2 || bytes.IndexByte(start[1:], 0) != len(start)-2 {
		return 0, "", broken(err)
	}
	objectType = start[0]
	named, _, err := s.peekNames(1)
	return objectType, string(named), err
}

func (s *session) describe() error {
	objectType, name, err := s.target()
	switch {
	case err != nil:
		return err
	case objectType != 'S' && objectType != 'P':
		return s.forwardPending('D')
	case objectType == 'S':
		return s.describeStatement(name)
	}
	p, err := s.usePortal(name)
	if p == nil {
		return s.forwardUnless(err, 'D')
	}
	return s.describeRows(p.fields, p.formats)
}

func (s *session) forwardUnless(err error, kind byte) error {
	if err != nil {
		return err
	}
	return s.forwardPending(kind)
}

func (s *session) execute() error {
	named, _, err := s.peekNames(0)
	if err != nil {
		return err
	}
	p, err := s.usePortal(string(named))
	if p == nil {
		if err == nil {
			err = s.startPortals()
		}
		s.steps++
		return s.forwardUnless(err, 'E')
	}
	if err := s.holdMessage(); err != nil {
		return err
	}
	s.meter.countStatement(true)
	var message pgproto3.Execute
	body, err := s.client.Body()
	if err != nil {
		return broken(err)
	}
	if !decodes(&message, body) {
		return errMalformed
	}
	p.executed = true
	if err := s.startPortals(); err != nil {
		return err
	}
	if p.step != s.steps {
		if err := s.engine.RefreshSettings(); err != nil {
			return err
		}
	}
	s.steps++
	outcome, err := p.Execute(uint32(max(int32(message.MaxRows), 0)), s.sendRows())
	s.conn.Use()
	switch {
	case err != nil:
		s.closePortal(message.Portal)
		return err
	case outcome.Suspended:
		return s.send(&pgproto3.PortalSuspended{})
	}
	return s.complete(outcome.Tag)
}

func (s *session) close() error {
	objectType, name, err := s.target()
	if objectType == 'S' {
		delete(s.statements, name)
	} else if objectType == 'P' && (s.portals[name] != nil || s.cursors[name] != nil) {
		if err = s.takeOver(); err == nil { // which tells whether the server will skip the message
			s.closePortal(name)
		}
	}
	return s.forwardUnless(err, 'C')
}

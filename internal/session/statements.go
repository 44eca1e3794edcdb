package session

import (
	"bytes"
	"encoding/json"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgbitmap/pgbitmap/internal/backend"
	"github.com/pgbitmap/pgbitmap/internal/plan"
	"github.com/pgbitmap/pgbitmap/internal/sqltext"
	"github.com/pgbitmap/pgbitmap/types"
)

// prepared is what the session knows of a prepared statement. The server always has the statement itself, so one that
// is missing here is looked up in pg_prepared_statements, and any doubt is settled by forgetting it. A nil entry marks
// a name that the server may have given to a statement that is not known here.
type prepared struct {
	// sql is in UTF-8.
	sql       string
	paramOIDs []uint32
	role      wordRole
	// concerned is whether it passed the gate, when catalog was the session's.
	concerned bool
	catalog   *plan.Catalog

	// routine is valid in the step in which it was made, and may be nil.
	routine *routine
	step    uint64
	// described is set once the client may have seen fields.
	described bool
	fields    []pgproto3.FieldDescription
}

func (s *session) parse() error {
	if err := s.holdMessage(); err != nil {
		return err
	}
	body, err := s.client.Body()
	if err != nil {
		return broken(err)
	}
	body = mendTypeLookup(body, bytes.IndexByte(body, 0)+1)
	var message pgproto3.Parse
	if message.Decode(body) != nil {
		return s.forward('P', body)
	}
	name := message.Name[:min(len(message.Name), longestName)]
	old, taken := s.statements[name]
	if old != nil && old.concerned && name == "" { // it stays if the server skips this message
		if err := s.takeOver(); err != nil {
			return err
		}
	}
	if taken = taken && name != ""; taken {
		s.statements[name] = nil
	} else {
		delete(s.statements, name)
	}
	sql, err := s.Encoding().ToUTF8([]byte(message.Query))
	if err != nil {
		return s.forward('P', body)
	}
	statement := &prepared{sql: string(sql), paramOIDs: message.ParameterOIDs}
	if err := s.admitPrepared(statement, sql); err != nil {
		return err
	}
	r, err := s.currentRoutine(statement)
	if err != nil {
		return err
	}
	if r == nil {
		if !taken { // otherwise the server will refuse the name, unless it has lost the old one
			s.statements[name] = statement
		}
		return s.forward('P', body)
	}
	if !decodes(&message, body) {
		return errMalformed
	}
	if r.mended != "" {
		message.Query = s.encode(r.mended)
	}
	s.conn.Parse(&message)
	if err := s.conn.Wait(); err != nil {
		return err
	}
	s.statements[name] = statement
	if statement.role&queries != 0 || slices.Equal(s.firstWords(statement.sql, 1), []string{"declare"}) {
		s.snapshotStep = s.steps + 1
	}
	return s.send(&pgproto3.ParseComplete{})
}

// keepSnapshot is called before a Query, which joins the transaction of a Parse that no Sync has followed. Counting
// every Parse as the client's work would cost the Execute after it a savepoint.
func (s *session) keepSnapshot() error {
	if s.snapshotStep != s.steps+1 {
		return nil
	}
	if err := s.borrow(); err != nil {
		return err
	}
	s.conn.NoteParse()
	return nil
}

func (s *session) admitPrepared(statement *prepared, sql []byte) error {
	found, err := s.admit(sql)
	statement.role, statement.catalog = found.first, s.catalog()
	statement.concerned = found.mentions || found.all&tracked != 0 && s.mayUseOurs(statement.sql) ||
		slices.ContainsFunc(statement.paramOIDs, func(oid uint32) bool { return statement.catalog.Types[oid] != nil })
	return err
}

// mayUseOurs picks out the statements for which usesOurs must be asked each time that they run.
func (s *session) mayUseOurs(sql string) bool {
	words := sqltext.LeadingWords(sql, 1)
	return len(words) == 1 && slices.Contains([]string{"execute", "fetch", "move", "explain", "create"}, words[0])
}

// currentRoutine returns nil if the server is to run the statement. Otherwise the connection is then borrowed.
func (s *session) currentRoutine(statement *prepared) (*routine, error) {
	if !statement.concerned {
		return nil, nil
	}
	if statement.step == s.steps+1 && statement.routine == nil {
		return nil, nil
	}
	if err := s.takeOver(); err != nil || s.conn.Failed() {
		return nil, err
	}
	if statement.step == s.steps+1 {
		return statement.routine, nil
	}
	r, err := s.routineFor(s.standard(statement.sql), statement.paramOIDs)
	if err != nil {
		return nil, err
	}
	if r == nil {
		s.conn.Settle()
		err = s.conn.Wait()
	} else if statement.role&tracked == 0 || len(r.paramOIDs) > 0 { // the rows of FETCH and EXECUTE may change
		err = statement.keepShape(r)
	}
	if err == nil {
		statement.routine, statement.step = r, s.steps+1
	}
	return r, err
}

// keepShape holds a statement to the parameter and result types that it had at first.
func (p *prepared) keepShape(r *routine) error {
	same := func(a, b pgproto3.FieldDescription) bool {
		return bytes.Equal(a.Name, b.Name) && a.DataTypeOID == b.DataTypeOID && a.TypeModifier == b.TypeModifier
	}
	if p.described && !slices.EqualFunc(p.fields, r.fields, same) {
		// Drivers look for this routine's name, and then prepare the statement again.
		return &refusal{err: types.Errorf(featureNotSupported, "cached plan must not change result type"), routine: "RevalidateCachedQuery"}
	}
	declared := p.paramOIDs
	p.paramOIDs, p.fields, p.described = slices.Clone(r.paramOIDs), r.fields, true
	for i, oid := range declared {
		if oid == types.Bytea.OID && i < len(p.paramOIDs) { // the planner reads it as a bitmap, but the client chose
			p.paramOIDs[i] = oid
		}
	}
	if len(declared) > len(p.paramOIDs) { // a command ignores its parameters
		p.paramOIDs, r.paramOIDs = declared, declared
	}
	return nil
}

// statementNamed returns nil if the server has no such statement, or cannot be asked now.
func (s *session) statementNamed(name string) (*prepared, error) {
	statement := s.statements[name]
	if statement == nil && name != "" {
		var err error
		if statement, err = s.lookUp(name); err != nil {
			return nil, err
		}
	}
	if statement == nil || !s.needsAdmission(statement) {
		return statement, nil
	}
	return statement, s.admitPrepared(statement, []byte(statement.sql))
}

// needsAdmission reports whether the gate might now decide otherwise than it did.
func (s *session) needsAdmission(statement *prepared) bool {
	planned := statement.concerned && statement.role&queries != 0
	return statement.catalog != s.catalog() || statement.role&takesSnapshot != 0 && statement.step != s.steps+1 && s.isStaleOrDue(!planned)
}

func (s *session) routineNamed(name string) (*prepared, *routine, error) {
	statement, err := s.statementNamed(name)
	if statement == nil || err != nil {
		return nil, nil, err
	}
	r, err := s.currentRoutine(statement)
	return statement, r, unplaced(err)
}

const lookUpSQL = `SELECT statement, from_sql, pg_catalog.to_json(parameter_types::pg_catalog.oid[]::bigint[])
	FROM pg_catalog.pg_prepared_statements WHERE name OPERATOR(pg_catalog.=) $1`

func (s *session) lookUp(name string) (*prepared, error) {
	if err := s.takeOver(); err != nil || s.conn.Failed() {
		return nil, err
	}
	var rows [][][]byte
	s.conn.Collect(backend.Query{SQL: lookUpSQL, Args: []backend.Argument{{OID: types.Text.OID, Value: []byte(name)}}}, &rows)
	if err := s.conn.Wait(); err != nil {
		return nil, unplaced(err)
	}
	if len(rows) == 0 {
		delete(s.statements, name)
	}
	s.conn.Settle()
	if err := s.conn.Wait(); err != nil || len(rows) == 0 {
		return nil, err
	}
	sql, err := s.Encoding().ToUTF8(rows[0][0])
	if err != nil {
		return nil, err
	}
	statement := &prepared{sql: string(sql)}
	if string(rows[0][1]) == "t" {
		statement.sql = s.preparedBy(statement.sql, name)
	}
	s.statements[name] = statement
	return statement, json.Unmarshal(rows[0][2], &statement.paramOIDs)
}

// preparedBy returns the statement that a PREPARE gave a name. The server keeps the whole message that held it.
func (s *session) preparedBy(message, name string) (sql string) {
	for _, st := range sqltext.Split(message, !s.legacyStrings.Load()) {
		if slices.Equal(s.firstWords(st.Text, 2), []string{"prepare", name}) {
			text := s.standard(st.Text)
			sql = text[preparedStart(text):]
		}
	}
	return sql
}

func (s *session) describeStatement(name string) error {
	statement, r, err := s.routineNamed(name)
	if r == nil || err != nil {
		return s.forwardUnless(err, 'D')
	}
	if err := s.send(&pgproto3.ParameterDescription{ParameterOIDs: statement.paramOIDs}); err != nil {
		return err
	}
	return s.describeRows(r.fields, nil)
}

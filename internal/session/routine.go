package session

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgbitmap/pgbitmap/internal/backend"
	"github.com/pgbitmap/pgbitmap/internal/engine"
	"github.com/pgbitmap/pgbitmap/internal/plan"
	"github.com/pgbitmap/pgbitmap/types"
)

// routine is a statement that the proxy runs in place of the server. It is valid until another statement runs.
type routine struct {
	paramOIDs []uint32
	// fields is nil if there are no rows.
	fields []pgproto3.FieldDescription
	// binary means that the simple protocol gets the rows in binary, as from a binary cursor.
	binary bool
	// mended is the text to prepare on the server, if that would refuse the client's.
	mended string
	bind   func(b binding) (portal, error)
}

// binding is what a Bind message says. formats has one entry for each field.
type binding struct {
	portal  string
	args    []backend.Argument
	formats []int16
}

// portal is a routine with its arguments.
type portal interface {
	Execute(limit uint32, emit engine.RowFunc) (engine.Outcome, error)
	Close()
}

// routineFor returns nil if the server can run a statement as it is. sql is in UTF-8, with standard strings.
func (s *session) routineFor(sql string, paramOIDs []uint32) (*routine, error) {
	if err := s.limits.admitTree(sql); err != nil {
		return nil, err
	}
	if s.leadingRole(sql)&queries != 0 { // its plan may be cached, so it is not parsed here
		return s.queryRoutine(sql, paramOIDs)
	}
	tree, err := plan.Parse(sql)
	if err != nil {
		return nil, nil //nolint:nilerr // the server may read what the parser cannot
	}
	if r := s.extensionRoutine(tree); r != nil {
		return r, nil
	}
	switch n := tree.Node.(type) {
	case *pg.Node_VariableSetStmt, *pg.Node_AlterRoleSetStmt, *pg.Node_AlterDatabaseSetStmt:
		return nil, checkSetting(tree)
	case *pg.Node_VariableShowStmt:
		return s.showRoutine(n.VariableShowStmt.Name), nil
	case *pg.Node_CopyStmt:
		return s.copyRoutine(sql, n.CopyStmt)
	case *pg.Node_ExplainStmt:
		return s.explainRoutine(sql, n.ExplainStmt, paramOIDs)
	case *pg.Node_ExecuteStmt:
		return s.executeRoutine(n.ExecuteStmt, s.queryRoutine)
	case *pg.Node_DeclareCursorStmt:
		return s.declareRoutine(sql, n.DeclareCursorStmt, paramOIDs)
	case *pg.Node_FetchStmt:
		return s.fetchRoutine(sql, n.FetchStmt)
	case *pg.Node_CreateTableAsStmt:
		if execute := n.CreateTableAsStmt.Query.GetExecuteStmt(); execute != nil {
			return s.executeRoutine(execute, s.storing(n.CreateTableAsStmt))
		}
		return s.queryRoutine(sql, paramOIDs)
	case *pg.Node_ViewStmt, *pg.Node_CallStmt:
		return s.queryRoutine(sql, paramOIDs)
	}
	return s.definitionRoutine(sql, tree, paramOIDs)
}

// prepare returns nil if the statement needs nothing from the proxy.
func (s *session) prepare(sql string, paramOIDs []uint32) (*engine.Statement, error) {
	statement, err := s.plan(sql, paramOIDs)
	s.meter.fallsBack = statement != nil && len(statement.Fallbacks) > 0
	if statement == nil || !statement.NeedsProxy() {
		return nil, err
	}
	return statement, nil
}

// plan returns nil if the statement cannot be planned.
func (s *session) plan(sql string, paramOIDs []uint32) (*engine.Statement, error) {
	if err := s.checkVersion(); err != nil {
		return nil, err
	}
	for catalog := s.catalog(); len(catalog.Installed) > 0; catalog = s.catalog() {
		statement, err := s.engine.Prepare(catalog, sql, paramOIDs)
		if errors.Is(err, plan.ErrUnreadable) {
			break
		} else if err != nil {
			return nil, locate(err, sql)
		}
		if !s.db.hasSeen(statement.UserTypes) { // one of them may be a new domain
			if err := s.readCatalog(nil, statement.UserTypes); err != nil {
				return nil, err
			}
			if !s.catalog().SameTypes(catalog) {
				continue
			}
		}
		return statement, nil
	}
	return nil, nil
}

func (s *session) queryRoutine(sql string, paramOIDs []uint32) (*routine, error) {
	statement, err := s.prepare(sql, paramOIDs)
	if statement == nil {
		return nil, err
	}
	return &routine{paramOIDs: statement.ParamOIDs(), fields: statement.Fields, mended: statement.Mended, bind: func(b binding) (portal, error) {
		if statement.Defines {
			s.noteDefinition()
		}
		return statement.Bind(b.portal, b.args, b.formats)
	}}, nil
}

func (s *session) definitionRoutine(sql string, tree *pg.Node, paramOIDs []uint32) (*routine, error) {
	rewritten, err := s.engine.Define(s.catalog(), tree)
	columns := plan.FindNewColumns(tree, s.catalog())
	if rewritten == "" && (err != nil || columns == nil || len(paramOIDs) > 0) {
		return nil, locate(err, sql)
	}
	return command(nil, func(binding, engine.RowFunc) (string, error) {
		tag, err := s.runDefinition(cmp.Or(rewritten, sql))
		switch {
		case err == nil:
			err = s.engine.StoreUncompressed(columns)
		case rewritten != "":
			err = unplaced(err)
		}
		return tag, err
	}), nil
}

func (s *session) runDefinition(sql string) (tag string, err error) {
	s.conn.Settle() // CREATE INDEX CONCURRENTLY must be alone in its transaction
	if err := s.conn.Wait(); err != nil {
		return "", err
	}
	receiver := &backend.Receiver{}
	s.conn.Run(backend.Query{SQL: sql}, receiver)
	err = s.conn.Wait()
	return receiver.Tag, err
}

// substitute returns a routine that runs other SQL, and ends with tag.
func (s *session) substitute(sql, tag string) *routine {
	return command(nil, func(binding, engine.RowFunc) (string, error) {
		_, err := s.runDefinition(sql)
		if raised, ok := errors.AsType[*backend.ServerError](err); ok {
			raised.Where, raised.InternalQuery, raised.InternalPosition = "", "", 0
		}
		return tag, unplaced(err)
	})
}

// command returns a routine without parameters that does all its work at once.
func command(fields []pgproto3.FieldDescription, run func(binding, engine.RowFunc) (tag string, err error)) *routine {
	return &routine{fields: fields, bind: func(b binding) (portal, error) {
		return &commandPortal{run: func(emit engine.RowFunc) (string, error) { return run(b, emit) }, returns: fields != nil}, nil
	}}
}

// commandPortal keeps a command's rows if the client takes only some at a time.
type commandPortal struct {
	run     func(engine.RowFunc) (tag string, err error)
	returns bool
	tag     string
	rows    [][][]byte
}

func (p *commandPortal) Execute(limit uint32, emit engine.RowFunc) (_ engine.Outcome, err error) {
	switch run := p.run; {
	case run == nil && !p.returns:
		return engine.Outcome{}, types.Errorf(objectNotInPrerequisite, "portal cannot be run again")
	case run != nil && limit == 0:
		p.run = nil
		p.tag, err = run(emit)
		return engine.Outcome{Tag: p.tag}, err
	case run != nil:
		p.run = nil
		p.tag, err = run(p.keep)
	}
	count := len(p.rows)
	if limit > 0 {
		count = min(count, int(limit))
	}
	for i := 0; i < count && err == nil; i++ {
		err = emit(p.rows[i])
	}
	p.rows = p.rows[count:]
	if strings.HasPrefix(p.tag, "FETCH ") {
		p.tag = "FETCH " + strconv.Itoa(count)
	}
	return engine.Outcome{Tag: p.tag, Suspended: limit > 0 && count == int(limit)}, err
}

func (p *commandPortal) keep(fields [][]byte) error {
	row := make([][]byte, len(fields))
	for i, field := range fields {
		row[i] = bytes.Clone(field)
	}
	p.rows = append(p.rows, row)
	return nil
}

func (p *commandPortal) Close() {}

const commandPortalName = "pgbitmap command"

// runOnce binds a routine to a portal of the proxy's own, and runs it to its end.
func (s *session) runOnce(r *routine, args []backend.Argument, formats []int16, emit engine.RowFunc) (tag string, err error) {
	p, err := r.bind(binding{commandPortalName, args, formats})
	if err != nil {
		return "", err
	}
	defer p.Close()
	outcome, err := p.Execute(0, emit)
	if err == nil {
		s.conn.ClosePortal(commandPortalName) // or its tables could not be altered
	}
	return outcome.Tag, err
}

// sendRows returns a function that sends rows to the client.
func (s *session) sendRows() engine.RowFunc {
	var body []byte
	return func(fields [][]byte) error {
		body = backend.AppendRow(body[:0], fields)
		return s.Forward('D', body)
	}
}

func (s *session) describeRows(fields []pgproto3.FieldDescription, formats []int16) error {
	if fields == nil {
		return s.send(&pgproto3.NoData{})
	}
	fields = slices.Clone(fields)
	for i := range formats {
		fields[i].Format = formats[i]
	}
	return s.send(&pgproto3.RowDescription{Fields: fields})
}

func textField(name string) []pgproto3.FieldDescription {
	return []pgproto3.FieldDescription{{Name: []byte(name), DataTypeOID: types.Text.OID, DataTypeSize: -1, TypeModifier: -1}}
}

package session

import (
	"encoding/json"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgbitmap/pgbitmap/internal/backend"
	"github.com/pgbitmap/pgbitmap/internal/copydata"
	"github.com/pgbitmap/pgbitmap/internal/sqltext"
	"github.com/pgbitmap/pgbitmap/internal/sqltree"
	"github.com/pgbitmap/pgbitmap/types"
)

func (s *session) copyRoutine(sql string, statement *pg.CopyStmt) (*routine, error) {
	if statement.Filename != "" { // the data never passes the proxy
		return nil, nil
	}
	if statement.Query != nil {
		start, end, _ := copyParts(sql)
		r, err := s.copyOutRoutine(sql, statement, sql[start:end])
		return r, after(sql[:start], err)
	}
	table, err := s.copiedTable(statement)
	switch {
	case table == nil || !slices.ContainsFunc(table.Columns, func(c copiedColumn) bool { return s.catalog().Types[c.OID] != nil }):
		return nil, err
	case statement.IsFrom:
		return s.copyInRoutine(sql, statement, table), nil
	case table.Kind != "r":
		return nil, nil
	}
	names := make([]string, len(table.Columns))
	for i, c := range table.Columns {
		names[i] = sqltext.QuoteIdentifier(c.Name)
	}
	r, err := s.copyOutRoutine(sql, statement, "SELECT "+strings.Join(names, ", ")+" FROM ONLY "+sqltree.RelationName(statement.Relation))
	return r, unplaced(err)
}

type copiedTable struct {
	Kind    string
	Columns []copiedColumn
}

type copiedColumn struct {
	Name string
	OID  uint32
}

const copiedTableSQL = `SELECT pg_catalog.json_build_object('kind', c.relkind, 'columns', ARRAY(
	SELECT pg_catalog.json_build_object('name', attname, 'oid', atttypid::bigint) FROM pg_catalog.pg_attribute
	WHERE attrelid = c.oid AND attnum > 0::smallint AND NOT attisdropped AND attgenerated = '' ORDER BY attnum))
	FROM pg_catalog.pg_class c WHERE c.oid = pg_catalog.to_regclass($1)::pg_catalog.oid`

// copiedTable returns the table with the columns that are copied, or nil if the server will refuse the statement.
func (s *session) copiedTable(statement *pg.CopyStmt) (*copiedTable, error) {
	var rows [][][]byte
	name := []byte(s.encode(sqltree.RelationName(statement.Relation)))
	s.conn.Collect(backend.Query{SQL: copiedTableSQL, Args: []backend.Argument{{OID: types.Text.OID, Value: name}}}, &rows)
	if err := s.conn.Wait(); err != nil || len(rows) == 0 {
		return nil, unplaced(err)
	}
	described, err := s.Encoding().ToUTF8(rows[0][0])
	if err != nil {
		return nil, err
	}
	var table copiedTable
	if err := json.Unmarshal(described, &table); err != nil || len(statement.Attlist) == 0 {
		return &table, err
	}
	all := table.Columns
	table.Columns = nil
	for _, name := range sqltree.Strings(statement.Attlist) {
		at := slices.IndexFunc(all, func(c copiedColumn) bool { return c.Name == name })
		if at < 0 {
			return nil, nil
		}
		table.Columns, all = append(table.Columns, all[at]), slices.Delete(slices.Clone(all), at, at+1)
	}
	return &table, nil
}

// copyOptions reads a statement's options. Those that the server will refuse may come out as anything.
func (s *session) copyOptions(statement *pg.CopyStmt, columns []string) copydata.Options {
	given := func(name string) (string, bool) {
		found := option(statement.Options, name)
		return found.GetArg().GetString_().GetSval(), found != nil
	}
	format, _ := given("format")
	o := copydata.Defaults(map[string]copydata.Format{"csv": copydata.CSV, "binary": copydata.Binary}[format])
	o.Encoding, o.ServerMajor, o.Header = s.Encoding(), s.serverMajor(), isOn(option(statement.Options, "header"))
	if name, ok := given("encoding"); ok {
		o.Encoding, _ = sqltext.EncodingNamed(name)
	}
	character := func(name string, targets ...*byte) {
		if value, _ := given(name); len(value) == 1 {
			for _, target := range targets {
				*target = value[0]
			}
		}
	}
	character("delimiter", &o.Delimiter)
	character("quote", &o.Quote, &o.Escape)
	character("escape", &o.Escape)
	marker := func(name string) *string {
		value, ok := given(name)
		if encoded, err := o.Encoding.FromUTF8([]byte(value)); ok && err == nil {
			return new(string(encoded))
		}
		return nil
	}
	if null := marker("null"); null != nil {
		o.Null = *null
	}
	o.Default = marker("default")
	forced := func(name string) (flags []bool) {
		list := option(statement.Options, name).GetArg()
		for _, column := range columns {
			flags = append(flags, list.GetAStar() != nil || slices.Contains(sqltree.Strings(list.GetList().GetItems()), column))
		}
		return flags
	}
	o.ForceQuote, o.ForceNotNull, o.ForceNull = forced("force_quote"), forced("force_not_null"), forced("force_null")
	return o
}

package plan

import (
	"slices"
	"strconv"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgbitmap/pgbitmap/internal/sqltree"
	"github.com/pgbitmap/pgbitmap/types"
)

// Feed is the query of an INSERT or CREATE TABLE AS, or a harvest, which runs first. Its rows come back to the server as one
// array a column, so it runs once, whatever it calls. It takes the statement's own parameters.
type Feed struct {
	Source *Plan
	Arrays []FeedArray
	// SkipsFaults leaves out the rows on which a function fails. It is set for a harvest, which may lack any row.
	SkipsFaults bool
}

// FeedArray is a parameter that holds one column of a Feed.
type FeedArray struct {
	Column int
	// Binary is the format to fetch the column in. Text goes into a text[].
	Binary       bool
	OID, ElemOID uint32
}

// feedable returns the query that can be cut off, if there is one. What is left must read no table, so that the
// statement still sees one snapshot.
func (s *statement) feedable() (query *pg.Node, rows *block) {
	if create := s.root.GetCreateTableAsStmt(); create != nil && !create.IfNotExists && !s.usesCollations() {
		query, rows = create.Query, s.top
	} else if insert := s.root.GetInsertStmt(); insert != nil && insert.SelectStmt != nil {
		query = insert.SelectStmt
		at := slices.IndexFunc(s.blocks, func(b *block) bool { return b.query == query.GetSelectStmt() })
		rows = s.blocks[at]
		readsMore := slices.ContainsFunc(s.top.roots(), func(root *pg.Node) bool { return sqltree.Contains(root, s.isSubquery) })
		if readsMore || rows.starred || insert.WithClause != nil && rows.query.WithClause != nil {
			return nil, nil
		}
	}
	writes := slices.ContainsFunc(s.blocks, func(b *block) bool { return b.query == nil && b != s.top })
	if rows == nil || rows.query.ValuesLists != nil || writes {
		return nil, nil
	}
	return query, rows
}

// usesCollations reports whether a result column may have a collation, which an array would not keep.
func (s *statement) usesCollations() bool {
	for _, r := range s.relations {
		if r != nil && slices.ContainsFunc(r.Columns, func(c column) bool { return c.Collated }) {
			return true
		}
	}
	return sqltree.Contains(s.body, func(node *pg.Node) bool { return node.GetCollateClause() != nil })
}

// feed plans the statement in two stages, or returns nil if that is impossible or there is nothing for Go to compute.
func (s *statement) feed() (*Plan, error) {
	query, rows := s.feedable()
	if query == nil || s.request.fed {
		return nil, nil
	}
	root, query := sqltree.Clone(s.root), sqltree.Clone(query)
	insert := root.GetInsertStmt()
	if insert.GetWithClause() != nil {
		query.GetSelectStmt().WithClause, insert.WithClause = insert.WithClause, nil
	}
	source, err := s.buildStage(query, s.paramOIDs())
	if err != nil || source.Templates == nil {
		return nil, err
	}
	feed := &Feed{Source: source}
	unpacked, err := s.unpack(feed, rows, insert != nil)
	if unpacked == nil {
		return nil, err
	}
	if insert != nil {
		insert.SelectStmt = unpacked
	} else {
		root.GetCreateTableAsStmt().Query = unpacked
	}
	return s.buildFed(root, feed)
}

// buildFed plans the stage that takes a feed's arrays. It returns nil if the two disagree on a parameter's type.
func (s *statement) buildFed(root *pg.Node, feed *Feed) (*Plan, error) {
	params, oids := feed.Source.Params, feed.Source.ParamOIDs()
	for _, array := range feed.Arrays {
		oids = append(oids, array.OID)
	}
	plan, err := s.buildStage(root, oids)
	if err != nil {
		return nil, err
	}
	for i, param := range plan.Params[:len(params)] {
		if param.OID != params[i].OID {
			return nil, nil
		}
	}
	plan.Params, plan.Feed, plan.Unchanged = params, feed, false
	return plan, nil
}

func (s *statement) buildStage(tree *pg.Node, paramOIDs []uint32) (*Plan, error) {
	sql, err := sqltree.Print(tree)
	if err != nil {
		return nil, ErrRejected
	}
	description, err := s.oracle.Describe(sql, paramOIDs)
	if err != nil {
		return nil, err
	}
	return Build(Request{SQL: sql, Description: description, Options: s.request.Options, fed: true}, s.Catalog, s.oracle)
}

// unpack chooses an array for each column of a feed, and returns the query that reads them. It returns nil if some
// column cannot travel.
func (s *statement) unpack(feed *Feed, rows *block, inserted bool) (*pg.Node, error) {
	fields := feed.Source.Fields
	var wanted []wantedType
	for i, field := range fields {
		declared := wantedType{feed.Source.declaredOIDs[i], -1}
		if declared.OID == 0 || declared.OID == field.DataTypeOID {
			declared = wantedType{field.DataTypeOID, field.TypeModifier}
		}
		wanted = append(wanted, wantedType{field.DataTypeOID, -1}, declared)
	}
	known, err := learnTypes(s.oracle, wanted)
	if err != nil || len(known) != len(wanted) {
		return nil, err
	}
	var targets, calls []*pg.Node
	var names []string
	for i, field := range fields {
		var name string
		if !inserted {
			if len(rows.names) != len(fields) {
				return nil, nil
			}
			name = rows.names[i]
		}
		// An untyped constant takes the type of the column that it is inserted into.
		if cells := rows.cells(i); inserted && len(cells) == 1 && sqltree.IsUntyped(cells[0]) {
			targets = append(targets, sqltree.Target("", sqltree.Clone(cells[0])))
			continue
		}
		sent, declared := known[2*i], known[2*i+1]
		to, err := sqltree.ParseType(declared.Name)
		if err != nil || sent.Pseudo {
			return nil, nil //nolint:nilerr // such a column only rules this plan out
		}
		array := FeedArray{Column: i, OID: types.Text.Array().OID, ElemOID: types.Text.OID}
		if t := s.columnType(field.DataTypeOID); t != nil {
			array = FeedArray{i, true, s.OID(t.Array()), s.OID(t)}
		} else if sent.Array != 0 {
			array = FeedArray{i, true, sent.Array, field.DataTypeOID}
		}
		feed.Arrays = append(feed.Arrays, array)
		names = append(names, strconv.Itoa(i))
		calls = append(calls, sqltree.Call(sqltree.Builtin, "unnest", sqltree.Param(len(s.params)+len(calls)+1)))
		targets = append(targets, sqltree.Target(name, sqltree.Cast(sqltree.Column(inner, strconv.Itoa(i)), to)))
	}
	if calls == nil {
		return nil, nil
	}
	return sqltree.Query(sqltree.Select(targets, sqltree.FromFunctions(sqltree.Alias(inner, names...), calls...))), nil
}

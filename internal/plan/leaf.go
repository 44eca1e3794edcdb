package plan

import (
	"cmp"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgbitmap/pgbitmap/internal/sqltree"
	"github.com/pgbitmap/pgbitmap/sqlfuncs"
	"github.com/pgbitmap/pgbitmap/types"
)

// LargeValue is the size above which a stored value is worth naming by its row version.
const LargeValue = 512

// Leaf is a column of a plain table. In place of a large value, the server sends the term
//
//	ROW(tag + LeafTag, index of the Leaf, size, file node, table, ctid, xmin)
//
// A row version never changes, so the proxy may know the value already. If not, it fetches it once, however many
// rows, frames and passes use it.
type Leaf struct {
	// Table is qualified and quoted.
	Table, Column string
	Number        int16
	Type          *types.Type
	// Counted means that only the value's cardinality is wanted, which its header tells.
	Counted bool
}

var systemColumns = []string{"tableoid", "ctid", "xmin"}

// hasVersions reports whether the user may name the system columns of a FROM item.
func (from *source) hasVersions() bool {
	hides := func(name string) bool { return slices.Contains(from.columns, name) }
	return from.relation != nil && from.relation.Versioned != "" && !slices.ContainsFunc(systemColumns, hides)
}

// leafOf returns the column that an expression is, if all who take it can take a row version.
func (r *renderer) leafOf(node *pg.Node) (Leaf, bool) {
	ref, c, wanted := r.refs[node.GetColumnRef()], r.tableColumn(node), r.note(node).demand
	if r.order != nil && wanted&byClient != 0 { // most of the rows may be dropped
		wanted |= byGo
	}
	if !r.shortcuts || c == nil || wanted&(byGo|byServer) != byGo || r.typeOf(node) == nil {
		return Leaf{}, false
	}
	usable := ref.source.hasVersions() && !c.Backfilled && !ref.shadowed
	return Leaf{Table: ref.source.relation.Versioned, Column: c.Name, Number: c.Number, Type: r.typeOf(node)}, usable
}

// countLeaf rewrites the argument of a cardinality, and reports whether a header will do for it.
func (r *renderer) countLeaf(node *pg.Node) bool {
	leaf, isLeaf := r.leafOf(node)
	if leaf.Counted = isLeaf && sqlfuncs.SupportFor(leaf.Type).Header != ""; leaf.Counted {
		r.renderLeaf(node, leaf)
	}
	return leaf.Counted
}

func (r *renderer) renderLeaf(node *pg.Node, leaf Leaf) {
	index := slices.Index(r.leaves, leaf)
	if index < 0 {
		index, r.leaves = len(r.leaves), append(r.leaves, leaf)
	}
	from := r.refs[node.GetColumnRef()].source
	system := func(name string) *pg.Node {
		column := sqltree.Column(from.name, name)
		r.refs[column.GetColumnRef()] = reference{source: from, column: -1}
		return column
	}
	value := func() *pg.Node { return sqltree.Cast(r.duplicate(node), r.typeName(types.Bytea)) }
	size := func() *pg.Node { return sqltree.Call(sqltree.Builtin, "octet_length", value()) }
	fields := []*pg.Node{
		sqltree.Once(sqltree.Call(helperSchema, "hold_snapshot", r.tag(LeafTag))), sqltree.Int(index), size(),
		sqltree.Call(sqltree.Builtin, "pg_relation_filenode", system("tableoid")),
	}
	for _, name := range systemColumns {
		fields = append(fields, system(name))
	}
	version := sqltree.Call(sqltree.Builtin, "record_send", sqltree.Row(fields...))
	r.become(node, sqltree.Case(sqltree.Operator(size(), ">", sqltree.Int(cmp.Or(r.request.Options.LargeValue, LargeValue))), version, value()))
}

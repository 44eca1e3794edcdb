package plan

import (
	"slices"
	"strconv"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgbitmap/pgbitmap/internal/sqltree"
	"github.com/pgbitmap/pgbitmap/types"
)

// Order is the part of a result's ORDER BY that goes by numbers which Go computes. The server sorts by the keys that
// follow them, so a stable sort finishes the work, and no row needs a question.
type Order struct {
	Keys []SortKey
	// Offset and Count are those of LIMIT, or nil.
	Offset, Count *Bound
}

// SortKey names one of the plan's Columns, which may lie past its Fields.
type SortKey struct {
	Column                 int
	Descending, NullsFirst bool
}

// Bound is a constant, unless Param is above zero: then it is that bigint parameter.
type Bound struct{ Constant, Param int }

// plainTypes are the results that hold no part of their arguments, and that Go orders as PostgreSQL does.
var plainTypes = []*types.Type{types.Int4, types.Int8, types.Float8, types.Bool}

// takeOrder removes from the result's block the sorting that Go can do, or returns nil.
func (r *renderer) takeOrder() *Order {
	b, q := r.top, r.top.query
	if !r.isPlainResult() || r.request.Options.NoSorting || q.LimitOption == pg.LimitOption_LIMIT_OPTION_WITH_TIES {
		return nil
	}
	offset, offsetKnown := r.bound(q.LimitOffset)
	count, countKnown := r.bound(q.LimitCount)
	if !offsetKnown || !countKnown {
		return nil
	}
	order := &Order{Offset: offset, Count: count}
	for _, item := range q.SortClause {
		by := item.GetSortBy()
		column, key := b.outputNamedBy(by.Node), by.Node
		if column >= 0 {
			key = b.targets[column].GetResTarget().Val
		}
		call := r.goCall(r.uncast(key))
		if call == nil || !slices.Contains(plainTypes, call.function.Result) || by.SortbyDir == pg.SortByDir_SORTBY_USING {
			break
		}
		if column < 0 {
			column = b.addTarget(key)
		}
		descending := by.SortbyDir == pg.SortByDir_SORTBY_DESC
		nullsFirst := by.SortbyNulls == pg.SortByNulls_SORTBY_NULLS_FIRST || descending && by.SortbyNulls != pg.SortByNulls_SORTBY_NULLS_LAST
		order.Keys = append(order.Keys, SortKey{column, descending, nullsFirst})
	}
	if order.Keys == nil {
		return nil
	}
	q.SortClause, q.LimitOffset, q.LimitCount = q.SortClause[len(order.Keys):], nil, nil
	q.LimitOption = pg.LimitOption_LIMIT_OPTION_DEFAULT
	return order
}

// isPlainResult reports whether the select list of the result can be changed without changing its rows.
func (r *renderer) isPlainResult() bool {
	b := r.top
	if !r.shortcuts || b.query == nil || len(b.targets) == 0 || b.names == nil || b.starred || len(b.query.DistinctClause) > 0 {
		return false
	}
	multiplying := 0
	for _, root := range slices.Concat(b.values(), b.orderKeys()) {
		bottomUp(root, func(node *pg.Node) {
			if _, name := sqltree.SplitName(node.GetFuncCall().GetFuncname()); r.multiRow[name] {
				multiplying++
			}
		})
	}
	return multiplying == 0 || multiplying == 1 && r.expandable() > 0
}

// expandable returns the number of a result column whose rows the proxy can make, if it is the only such, or else 0.
func (r *renderer) expandable() int {
	b := r.top
	at := slices.IndexFunc(b.values(), func(value *pg.Node) bool {
		call := r.callOf(value)
		return call != nil && call.function.Rows != nil && call.function.Columns == nil
	})
	if at < 0 || b.query.LimitCount != nil || b.query.LimitOffset != nil || b.query.GroupClause != nil || !r.mayDefer(b, at) {
		return 0
	}
	return at + 1
}

func (r *renderer) bound(node *pg.Node) (_ *Bound, known bool) {
	switch constant := node.GetAConst(); {
	case node == nil || constant.GetIsnull():
		return nil, true
	case constant.GetIval() != nil:
		return &Bound{Constant: int(constant.GetIval().Ival)}, constant.GetIval().Ival > 0 || node == r.top.query.LimitOffset && constant.GetIval().Ival == 0
	}
	number := int(node.GetParamRef().GetNumber())
	return &Bound{Param: number}, number > 0 && (r.oidOf(node) == types.Int8.OID || r.oidOf(node) == types.Int4.OID)
}

// addTarget appends a column that the client will not see, and returns its index.
func (b *block) addTarget(value *pg.Node) int {
	name := "pgbitmap " + strconv.Itoa(len(b.targets))
	b.targets, b.names = append(b.targets, sqltree.Target(name, value)), append(b.names, name)
	b.query.TargetList = b.targets
	return len(b.targets) - 1
}

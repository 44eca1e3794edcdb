package plan

import (
	"maps"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgbitmap/pgbitmap/internal/sqltree"
	"github.com/pgbitmap/pgbitmap/sqlfuncs"
)

// resultTerm is a column of the result that is one term, built in the result's own block.
type resultTerm struct {
	template *Template
	operands []*pg.Node
}

// spread has the server send the operands of the result's terms as columns, which saves it packing them. Equal
// operands share a column.
func (r *renderer) spread(columns []Column) {
	type operandKey struct {
		shape string
		// aggregate is the function that a list is collected for.
		aggregate *sqlfuncs.Function
	}
	b, fields := r.top, map[operandKey]int{}
	for _, i := range slices.Sorted(maps.Keys(r.resultTerms)) {
		term, isFree := r.resultTerms[i], true
		columns[i].Template = term.template
		for _, operand := range term.operands {
			key := operandKey{shape: sqltree.Shape(operand, func(*pg.Node) (string, bool) { return "", false })}
			if reader := r.collected[operand.GetFuncCall()]; reader != nil {
				key.aggregate = reader.Function
			}
			if _, known := fields[key]; !known && isFree {
				b.targets[i].GetResTarget().Val, fields[key], isFree = operand, i, false
			} else if !known {
				fields[key] = b.addTarget(operand)
			}
			columns[i].Operands = append(columns[i].Operands, fields[key])
		}
		if isFree {
			b.targets[i].GetResTarget().Val = sqltree.Null()
		}
	}
	for field, value := range b.values() {
		if r.sharedOnce[value] && r.questions == 0 { // another pass could have another value
			r.pin(value, field)
		}
	}
}

// pin has the server send a column that is the same in every row only once, and leave it NULL in the rows.
func (r *renderer) pin(once *pg.Node, field int) {
	target := once.GetSubLink().Subselect.GetSelectStmt().TargetList[0].GetResTarget()
	target.Val = sqltree.Call(helperSchema, "pin", target.Val, r.tag(PinnedTag), sqltree.Int(field))
}

// fold takes the aggregation out of a result that is nothing but our aggregates over all its input rows. These then
// stream to the proxy, and the server holds none. It follows spread, and reports whether it applied.
func (r *renderer) fold(columns []Column) bool {
	b, q := r.top, r.top.query
	count, countKnown := r.bound(q.LimitCount)
	if r.questions > 0 || r.order != nil || !countKnown || count != nil && count.Param > 0 || q.LimitOffset != nil ||
		q.HavingClause != nil || len(q.GroupClause)+len(q.WindowClause)+len(q.SortClause) > 0 {
		return false
	}
	inputs := map[int]*pg.Node{}
	for _, column := range columns {
		if column.Template == nil {
			return false
		}
		for _, field := range column.Operands {
			collector := b.targets[field].GetResTarget().Val
			input := r.streamedInput(collector)
			if input == nil {
				return false
			}
			if r.collected[collector.GetFuncCall()].Kind == PackedTerm {
				input = input.GetFuncCall().Args[0] // a binary column is in the form that send gives
			}
			inputs[field] = filtered(input, collector)
		}
	}
	if len(inputs) == 0 {
		return false
	}
	for field, input := range inputs {
		b.targets[field].GetResTarget().Val = input
	}
	q.LimitCount, q.LimitOption = nil, pg.LimitOption_LIMIT_OPTION_DEFAULT
	return true
}

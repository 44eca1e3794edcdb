package plan

import (
	"errors"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgbitmap/pgbitmap/internal/sqltree"
	"github.com/pgbitmap/pgbitmap/types"
)

// Gather is a first stage that streams the inputs of aggregates over all of a block's rows, so that the server holds
// none of them. It does all of the statement's reading, and so has its only snapshot. For
//
//	SELECT rb_and_cardinality((SELECT rb_or_agg(a) FROM t), (SELECT rb_or_agg(b) FROM u))
//
// it is SELECT 0, a FROM t UNION ALL SELECT 1, b FROM u. What is left takes a parameter in place of each collected list.
type Gather struct {
	// SQL returns the index of a block, and then one input for each of that block's aggregates.
	SQL string
	// Blocks holds those aggregates. Their parameters follow the extra ones, in this order.
	Blocks [][]*Term
	// Row, if set, is all that the rest of the statement returns, which then need not run. A nil field is NULL.
	Row []*GatheredField
}

// GatheredField is a term whose only operand is the parameter of an aggregate.
type GatheredField struct {
	Template, Aggregate int
	// Nullable means that the field is NULL if the aggregate has no input.
	Nullable bool
}

// Aggregates returns those of all blocks. g may be nil.
func (g *Gather) Aggregates() []*Term {
	if g == nil {
		return nil
	}
	return slices.Concat(g.Blocks...)
}

// maxGatheredBlocks keeps the chain of UNION ALL shallow.
const maxGatheredBlocks = 256

// gathered is a block with its collectors.
type gathered struct {
	*block
	collectors []*pg.Node
}

// streamedInput returns what a collector takes from each row, or nil if it must stay in the server.
func (r *renderer) streamedInput(collector *pg.Node) *pg.Node {
	collects := collector.GetFuncCall()
	if !r.collected[collects].IsConcatenated() || collects.AggDistinct || collects.Over != nil || collects.AggOrder != nil {
		return nil
	}
	return collects.Args[0]
}

func filtered(input, collector *pg.Node) *pg.Node {
	if filter := collector.GetFuncCall().AggFilter; filter != nil {
		return sqltree.Case(filter, input, nil)
	}
	return input
}

// gather cuts the stage off, or returns nil if that would leave the statement some reading to do.
func (r *renderer) gather() (*Gather, error) {
	blocks := r.gatherable()
	if blocks == nil {
		return nil, nil
	}
	sql, err := sqltree.Print(sqltree.Query(r.gatheringQuery(blocks)))
	if err != nil {
		return nil, nil //nolint:nilerr // the statement runs in one piece
	}
	if _, err := r.oracle.Describe(sql, append(r.paramOIDs(), ExtraParamOIDs[:]...)); errors.Is(err, ErrRejected) {
		return nil, nil // a name that could not be resolved was an outer block's
	} else if err != nil {
		return nil, err
	}
	stage, param := &Gather{SQL: sql}, len(ExtraParamOIDs)
	for _, g := range blocks {
		var terms []*Term
		for _, collector := range g.collectors {
			param++
			terms, collector.Node = append(terms, r.collected[collector.GetFuncCall()]), r.extra(param).Node
		}
		stage.Blocks = append(stage.Blocks, terms)
		g.query.WithClause, g.query.FromClause, g.query.WhereClause = nil, nil, nil
	}
	stage.Row = r.gatheredRow()
	return stage, nil
}

// gatheredRow returns nil unless the statement has come down to SELECT (SELECT term), (SELECT term), ….
func (r *renderer) gatheredRow() (row []*GatheredField) {
	if r.resultTerms == nil || r.order != nil || !isOnlyTargets(r.top.query) {
		return nil
	}
	for i, value := range r.top.values() {
		if _, isSpread := r.resultTerms[i]; isSpread && value.GetAConst().GetIsnull() {
			row = append(row, nil)
			continue
		}
		rows := r.subquery[value.GetSubLink()]
		if rows == nil || rows.role != scalarRole || rows.carried[0] == nil || !isOnlyTargets(rows.query) {
			return nil
		}
		term := rows.values()[0].GetFuncCall()
		_, name := sqltree.SplitName(term.GetFuncname())
		if name != "term" && name != "record_send" || len(term.Args[0].GetRowExpr().GetArgs()) != 2 {
			return nil
		}
		tag, operand := term.Args[0].GetRowExpr().Args[0], term.Args[0].GetRowExpr().Args[1]
		aggregate := int(operand.GetParamRef().GetNumber()) - len(r.params) - len(ExtraParamOIDs) - 1
		if aggregate < 0 {
			return nil
		}
		row = append(row, &GatheredField{int(tag.GetAExpr().Rexpr.GetAConst().GetIval().Ival), aggregate, name == "term"})
	}
	return row
}

func isOnlyTargets(q *pg.SelectStmt) bool {
	parts := 0
	sqltree.Children(q, func(*pg.Node) { parts++ })
	return parts == len(q.TargetList) && q.Larg == nil && q.DistinctClause == nil
}

// gatherable returns the outermost blocks that can be gathered, if nothing outside them may read a table.
func (r *renderer) gatherable() (blocks []gathered) {
	if !r.shortcuts || r.request.Options.NoGathering || r.wholeRow || r.distributed {
		return nil
	}
	moved := map[*pg.Node]bool{}
	for _, b := range slices.Backward(r.blocks) {
		if slices.ContainsFunc(blocks, func(g gathered) bool { return b.within(g.block) }) {
			continue
		}
		if collectors := r.collectorsOf(b); collectors != nil && r.standsAlone(b) {
			blocks = append(blocks, gathered{b, collectors})
			for _, node := range slices.Concat(collectors, inputClauses(b.query)) {
				moved[node] = true
			}
		} else if slices.ContainsFunc(b.sources, func(from *source) bool { return from.relation != nil }) {
			return nil
		}
	}
	fits := len(blocks) <= maxGatheredBlocks
	sqltree.Walk(r.root, func(node *pg.Node) bool {
		if moved[node] {
			fits = fits && !sqltree.Contains(node, isQuestion)
			return false
		}
		fits = fits && !r.mayReadTables(node)
		return fits
	})
	if !fits {
		return nil
	}
	slices.Reverse(blocks) // values are fetched in this order, so it is best that of their use
	return blocks
}

// inputClauses returns the parts of a query that make its input rows.
func inputClauses(q *pg.SelectStmt) []*pg.Node {
	return slices.Concat(q.WithClause.GetCtes(), q.FromClause, []*pg.Node{q.WhereClause})
}

// collectorsOf returns a block's collectors, if it is one group and nothing else in it looks at its input rows.
func (r *renderer) collectorsOf(b *block) (collectors []*pg.Node) {
	if b.query == nil || b.recursive || b.starred || len(b.sources) == 0 || b.query.GroupClause != nil {
		return nil
	}
	fits, inputs := true, inputClauses(b.query)
	var visit func(node *pg.Node, inSubquery bool)
	visit = func(node *pg.Node, inSubquery bool) {
		_, name := sqltree.SplitName(node.GetFuncCall().GetFuncname())
		switch ref := node.GetColumnRef(); {
		case slices.Contains(inputs, node):
		case !inSubquery && r.streamedInput(node) != nil:
			collectors = append(collectors, node)
		case ref != nil && !r.outputRefs[ref], node.GetRangeVar() != nil, r.setwise[name], name == "string_agg", name == "array_agg":
			fits = false
		default:
			sqltree.Children(node, func(child *pg.Node) { visit(child, inSubquery || node.GetSubLink() != nil) })
		}
	}
	sqltree.Children(b.query, func(child *pg.Node) { visit(child, false) })
	if !fits {
		return nil
	}
	return collectors
}

// standsAlone reports whether a block uses no column and no CTE from outside, as far as names are resolved.
func (r *renderer) standsAlone(outer *block) bool {
	for _, b := range r.blocks {
		isOuter := func(from *source) bool { return from.query != nil && !from.query.within(outer) }
		if b.within(outer) && slices.ContainsFunc(b.sources, isOuter) {
			return false
		}
	}
	return !sqltree.Contains(sqltree.Query(outer.query), func(node *pg.Node) bool {
		from := r.refs[node.GetColumnRef()].source
		return from != nil && !from.owner.within(outer)
	})
}

func (r *renderer) gatheringQuery(blocks []gathered) (union *pg.SelectStmt) {
	width := 0
	for _, g := range blocks {
		width = max(width, len(g.collectors))
	}
	for i, g := range blocks {
		targets := []*pg.Node{sqltree.Target("", sqltree.Int(i))}
		for _, collector := range g.collectors {
			targets = append(targets, sqltree.Target("", filtered(r.streamedInput(collector), collector)))
		}
		for len(targets) <= width {
			targets = append(targets, sqltree.Target("", sqltree.Cast(sqltree.Null(), r.typeName(types.Bytea))))
		}
		rows := selectWhere(targets, g.query.WhereClause, g.query.FromClause...)
		if rows.WithClause = g.query.WithClause; union != nil {
			rows = &pg.SelectStmt{Op: pg.SetOperation_SETOP_UNION, All: true, Larg: union, Rarg: rows, LimitOption: pg.LimitOption_LIMIT_OPTION_DEFAULT}
		}
		union = rows
	}
	return union
}

package plan

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
)

func (s *statement) bindWrite(node *pg.Node, b *block, outer *scope) {
	switch n := node.Node.(type) {
	case *pg.Node_InsertStmt:
		s.bindInsert(n.InsertStmt, b, outer)
	case *pg.Node_UpdateStmt:
		update := n.UpdateStmt
		sc, target := s.bindTarget(update.WithClause, update.Relation, &update.FromClause, b, outer)
		s.bindSet(update.TargetList, target, b, sc)
		s.bindCondition(condition{node: update.WhereClause}, b, sc)
		s.bindTargets(&update.ReturningList, b, sc)
	case *pg.Node_DeleteStmt:
		remove := n.DeleteStmt
		sc, _ := s.bindTarget(remove.WithClause, remove.Relation, &remove.UsingClause, b, outer)
		s.bindCondition(condition{node: remove.WhereClause}, b, sc)
		s.bindTargets(&remove.ReturningList, b, sc)
	case *pg.Node_MergeStmt:
		s.bindMerge(n.MergeStmt, b, outer)
	}
}

func (s *statement) bindTarget(with *pg.WithClause, name *pg.RangeVar, from *[]*pg.Node, b *block, outer *scope) (*scope, *relation) {
	sc := &scope{outer: s.bindWith(with, b, outer)}
	target := s.bindRelation(name, b, sc)
	if b.from = from; from != nil {
		s.bindFrom(*from, b, sc)
	}
	return sc, target.relation
}

func (s *statement) bindInsert(insert *pg.InsertStmt, b *block, outer *scope) {
	sc, target := s.bindTarget(insert.WithClause, insert.Relation, nil, b, outer)
	if insert.SelectStmt != nil {
		rows := s.bindStatement(insert.SelectStmt, b.child(otherRole), sc.outer)
		columns := insertedColumns(insert.Cols, target)
		rows.eachColumn(func(i int, cells []*pg.Node) {
			for _, cell := range cells {
				if i < len(columns) && rows.branches == nil {
					b.assignments = append(b.assignments, assignment{cell, columns[i]})
				}
			}
		})
	}
	if conflict := insert.OnConflictClause; conflict != nil {
		both := &scope{outer: sc.outer, sources: slices.Clone(sc.sources)}
		s.addSource(*sc.sources[0], "excluded", nil, b, both)
		s.bindSet(conflict.TargetList, target, b, both)
		s.bindOthers(b, both, conflict.WhereClause)
	}
	s.bindTargets(&insert.ReturningList, b, sc)
}

// insertedColumns returns the column that each inserted value goes to, with nil where that is only a part of one.
func insertedColumns(named []*pg.Node, target *relation) (columns []*column) {
	for _, name := range named {
		columns = append(columns, assignedColumn(name.GetResTarget(), target))
	}
	if len(named) == 0 && target != nil {
		for i := range target.Columns {
			columns = append(columns, &target.Columns[i])
		}
	}
	return columns
}

func assignedColumn(name *pg.ResTarget, target *relation) *column {
	if target == nil || len(name.Indirection) > 0 {
		return nil
	}
	return target.column(name.Name)
}

func (s *statement) bindSet(list []*pg.Node, target *relation, b *block, sc *scope) {
	for _, item := range list {
		set := item.GetResTarget()
		if multiple := set.Val.GetMultiAssignRef(); multiple != nil {
			if row := multiple.Source.GetRowExpr().GetArgs(); len(row) == int(multiple.Ncolumns) {
				set.Val = row[multiple.Colno-1] // SET (a, b) = (x, y) is SET a = x, b = y
			}
		}
		s.bindOthers(b, sc, set.Val)
		if multiple := set.Val.GetMultiAssignRef(); multiple == nil {
			b.assignments = append(b.assignments, assignment{set.Val, assignedColumn(set, target)})
		} else if rows := s.subquery[multiple.Source.GetSubLink()]; rows != nil {
			rows.role = otherRole
		}
	}
}

func (s *statement) bindMerge(merge *pg.MergeStmt, b *block, outer *scope) {
	sc, target := s.bindTarget(merge.WithClause, merge.Relation, nil, b, outer)
	s.bindFromItem(merge.SourceRelation, b, sc)
	s.bindOthers(b, sc, merge.JoinCondition)
	for _, node := range merge.MergeWhenClauses {
		when, visible := node.GetMergeWhenClause(), sc
		switch when.MatchKind {
		case pg.MergeMatchKind_MERGE_WHEN_NOT_MATCHED_BY_TARGET:
			visible = &scope{outer: sc.outer, sources: sc.sources[1:], merged: sc.merged, natural: sc.natural}
		case pg.MergeMatchKind_MERGE_WHEN_NOT_MATCHED_BY_SOURCE:
			visible = &scope{outer: sc.outer, sources: sc.sources[:1]}
		default:
		}
		s.bindOthers(b, visible, when.Condition)
		if when.CommandType == pg.CmdType_CMD_UPDATE {
			s.bindSet(when.TargetList, target, b, visible)
		}
		s.bindOthers(b, visible, when.Values...)
		columns := insertedColumns(when.TargetList, target)
		for i := range min(len(when.Values), len(columns)) {
			b.assignments = append(b.assignments, assignment{when.Values[i], columns[i]})
		}
	}
	// RETURNING * lists the source's columns first.
	s.bindTargets(&merge.ReturningList, b, &scope{outer: sc.outer, sources: slices.Concat(sc.sources[1:], sc.sources[:1]), merged: sc.merged, natural: sc.natural})
}

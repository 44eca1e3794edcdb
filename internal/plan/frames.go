package plan

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgbitmap/pgbitmap/internal/sqltree"
)

// Frames says which of the server's columns hold one input of a window aggregate, in place of its whole frame. The rows
// come in the window's order, so the proxy has had the rest of the frame already.
type Frames struct {
	// Position is the column with the row's number in its partition.
	Position int
	Columns  []Frame
}

// Frame ends with the current row.
type Frame struct {
	Column int
	Term   *Term
	// Preceding is the number of earlier rows in it, or negative for all of the partition's.
	Preceding int
}

// The bits of a window's FrameOptions, as in PostgreSQL's parsenodes.h.
const (
	frameIsWritten       = 0x1
	frameRows            = 0x4
	frameBetween         = 0x10
	frameStartsUnbounded = 0x20
	frameEndsAtRow       = 0x400
	frameStartsPreceding = 0x800
)

// frames takes the framing out of a result whose rows are those of its window, in that order. It follows spread.
func (r *renderer) frames() *Frames {
	b := r.top
	var found []Frame
	for field, value := range b.values() {
		if term := r.collected[value.GetFuncCall()]; term != nil && term.Windowed && term.Kind == ListedTerm {
			if preceding, ok := precedingRows(b.window(value.GetFuncCall().Over)); ok {
				found = append(found, Frame{field, term, preceding})
			}
		}
	}
	if found == nil || r.order != nil || r.expanded > 0 || r.distributed || b.query.LimitOffset != nil {
		return nil
	}
	window := b.targets[found[0].Column].GetResTarget().Val.GetFuncCall().Over
	if !r.keepsOrderOf(b.window(window)) {
		return nil
	}
	for _, frame := range found {
		target := b.targets[frame.Column].GetResTarget()
		target.Val = filtered(target.Val.GetFuncCall().Args[0], target.Val)
	}
	position := sqltree.Call(sqltree.Builtin, "row_number")
	position.GetFuncCall().Over = window
	return &Frames{Position: b.addTarget(position), Columns: found}
}

// window returns a window with the parts that it takes from named ones.
func (b *block) window(written *pg.WindowDef) *pg.WindowDef {
	named := func(name string) *pg.WindowDef {
		at := slices.IndexFunc(b.query.GetWindowClause(), func(w *pg.Node) bool { return w.GetWindowDef().Name == name })
		if at < 0 {
			return nil
		}
		return b.query.WindowClause[at].GetWindowDef()
	}
	if definition := named(written.Name); definition != nil {
		written = definition
	}
	whole := &pg.WindowDef{
		PartitionClause: written.PartitionClause, OrderClause: written.OrderClause,
		FrameOptions: written.FrameOptions, StartOffset: written.StartOffset,
	}
	if base := named(written.Refname); base != nil {
		base = b.window(base)
		if whole.PartitionClause = base.PartitionClause; whole.OrderClause == nil {
			whole.OrderClause = base.OrderClause
		}
	}
	return whole
}

func precedingRows(window *pg.WindowDef) (count int, known bool) {
	offset := window.StartOffset.GetAConst().GetIval()
	switch window.FrameOptions &^ (frameIsWritten | frameBetween) {
	case frameRows | frameStartsUnbounded | frameEndsAtRow:
		return -1, true
	case frameRows | frameStartsPreceding | frameEndsAtRow:
		return int(offset.GetIval()), offset != nil && offset.Ival >= 0
	}
	return 0, false
}

// keepsOrderOf reports whether the server has no reason to sort the result's rows after it has sorted them for a window.
func (r *renderer) keepsOrderOf(window *pg.WindowDef) bool {
	b, keys, sameWindows := r.top, r.sortKeys(window), true
	for _, item := range window.OrderClause { // its direction would be that of the partitions too
		if slices.Contains(keys, windowKey{r.sortKey(item.GetSortBy().Node, &pg.SortBy{}).shape, true}) {
			return false
		}
	}
	for _, value := range slices.Concat(b.values(), b.orderKeys()) {
		bottomUp(value, func(node *pg.Node) {
			if over := node.GetFuncCall().GetOver(); over != nil {
				sameWindows = sameWindows && slices.Equal(keys, r.sortKeys(b.window(over)))
			}
		})
	}
	for i, item := range b.query.SortClause {
		by := item.GetSortBy()
		key := by.Node
		if column := b.outputNamedBy(key); column >= 0 && column < len(b.targets) {
			key = b.targets[column].GetResTarget().Val
		}
		if i >= len(keys) || keys[i].shape != r.sortKey(key, by).shape {
			return false
		}
	}
	return sameWindows
}

// windowKey is an expression with its direction.
type windowKey struct {
	shape      string
	partitions bool
}

func (r *renderer) sortKeys(window *pg.WindowDef) (keys []windowKey) {
	for _, key := range window.PartitionClause {
		keys = append(keys, windowKey{r.sortKey(key, &pg.SortBy{}).shape, true})
	}
	for _, item := range window.OrderClause {
		keys = append(keys, r.sortKey(item.GetSortBy().Node, item.GetSortBy()))
	}
	return keys
}

func (r *renderer) sortKey(key *pg.Node, by *pg.SortBy) windowKey {
	direction := max(by.SortbyDir, pg.SortByDir_SORTBY_ASC)
	nulls := max(by.SortbyNulls, pg.SortByNulls_SORTBY_NULLS_DEFAULT)
	whole := &pg.SortBy{Node: key, SortbyDir: direction, SortbyNulls: nulls, UseOp: by.UseOp}
	return windowKey{shape: sqltree.Shape(&pg.Node{Node: &pg.Node_SortBy{SortBy: whole}}, r.columnShape)}
}

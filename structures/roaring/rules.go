package roaring

import "github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"

// A chunk can be stored in more than one way, and the choice shows in the
// serialized bytes. This file makes the choice as pg_roaringbitmap 1.2 (CRoaring
// 4.3.11) does. The set arithmetic elsewhere knows nothing of it.
//
// A chunk that only one operand has keeps its kind. Otherwise:
//
//	operation    operands                            rule
//	And          run, run                            smallest
//	Or           full, anything                      the left operand's kind
//	             bitmap, bitmap                      runIfFull
//	             bitmap, full run                    alwaysRun
//	             run with run or array               smallest
//	Xor          run with run or array under 32      smallest
//	AndNot       run, run                            smallest
//	             run of at most 32 values, array     smallest
//	Add, Remove  run                                 alwaysRun
//	AddRange     run                                 runIfFew
//	             array or bitmap                     runIfFull
//	RemoveRange  run                                 smallest
//	FlipRange    run                                 smallest
//	RunOptimize  run                                 smallest
//	             array or bitmap                     runIfSmaller
//	all else                                         byCardinality
//
// A range that lands on an absent chunk follows runUnlessSingle.
type rule uint8

const (
	byCardinality   rule = iota // an array up to 4,096 values, a bitmap above
	smallest                    // the fewest bytes; a run wins a tie
	runIfSmaller                // the fewest bytes; a run loses a tie
	runIfFull                   // a run if all 65,536 values are there
	runIfFew                    // a run up to maxFewRuns runs
	runUnlessSingle             // a run from two values up
	alwaysRun
)

const (
	smallOperand = 32
	maxFewRuns   = 2048
)

// pick returns the kind in which to store the values of c.
func (r rule) pick(c *container) kind {
	if r != byCardinality && r.wantsRun(c) {
		return runKind
	}
	return plainKind(c.card)
}

func (r rule) wantsRun(c *container) bool {
	switch r {
	case smallest:
		return runsSize(c.runCount()) <= plainSize(c.card)
	case runIfSmaller:
		return runsSize(c.runCount()) < plainSize(c.card)
	case runIfFull:
		return c.isFull()
	case runIfFew:
		return c.runCount() <= maxFewRuns
	case runUnlessSingle:
		return c.card > 1
	default:
		return r == alwaysRun
	}
}

// plainSize returns the bytes that an array or bitmap container takes.
func plainSize(card int32) int { return 2 * min(int(card), bitmapLen) }

func plainKind(card int32) kind {
	if card <= maxArrayLen {
		return arrayKind
	}
	return bitmapKind
}

// pairRule returns the rule for (a op b). It reads only kinds and cardinalities.
func pairRule(op kernel.Op, a, b *container) rule {
	if op == kernel.Or {
		return unionRule(a, b)
	}
	if op == kernel.Xor && b.kind == runKind {
		a, b = b, a
	}
	switch {
	case a.kind != runKind || b.kind == bitmapKind:
		return byCardinality
	case b.kind == runKind,
		op == kernel.Xor && b.card < smallOperand,
		op == kernel.AndNot && a.card <= smallOperand:
		return smallest
	default:
		return byCardinality
	}
}

func unionRule(a, b *container) rule {
	switch {
	case a.isFull():
		return editRule(a.kind)
	case b.isFull() && b.kind == runKind:
		return alwaysRun
	case a.kind == bitmapKind && b.kind == bitmapKind:
		return runIfFull
	case a.kind == bitmapKind || b.kind == bitmapKind:
		return byCardinality
	case a.kind == runKind || b.kind == runKind:
		return smallest
	default:
		return byCardinality
	}
}

// editRule returns the rule for adding members to a container, or removing them.
func editRule(k kind) rule {
	if k == runKind {
		return alwaysRun
	}
	return byCardinality
}

// rangeRule returns the rule for (container op range).
func rangeRule(op kernel.Op, k kind) rule {
	switch {
	case op == kernel.Or && k == runKind:
		return runIfFew
	case op == kernel.Or:
		return runIfFull
	case k == runKind:
		return smallest
	default:
		return byCardinality
	}
}

func optimizeRule(k kind) rule {
	if k == runKind {
		return smallest
	}
	return runIfSmaller
}

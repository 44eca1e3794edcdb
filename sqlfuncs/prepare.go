package sqlfuncs

import (
	"slices"

	"github.com/pgbitmap/pgbitmap/types"
)

// filter is a set prepared for comparison with many others.
type filter[S any] interface {
	Cardinality() uint64
	AndCardinality(other S) uint64
	Intersects(other S) bool
	Covers(other S) bool
	MemorySize() int
}

type preparer = func(index int, value types.Value) *Prepared

// prepare returns the Prepare of a function of two sets, which can fix the arguments at the given indexes.
func (fam *family[S, M, I]) prepare(eval func(f filter[S], other S, fixed int) types.Value, indexes ...int) preparer {
	if fam.newFilter == nil {
		return nil
	}
	return func(fixed int, value types.Value) *Prepared {
		if !slices.Contains(indexes, fixed) {
			return nil
		}
		f := fam.newFilter(fam.set(value))
		return &Prepared{
			Eval:       func(args []types.Value) types.Value { return eval(f, fam.set(args[1-fixed]), fixed) },
			MemorySize: f.MemorySize(),
		}
	}
}

// sum gives the size of an operation's result, as factors for the sizes of its operands and of their intersection.
type sum struct{ left, right, common int64 }

func (fam *family[S, M, I]) prepareCount(size sum) preparer {
	factors := [2]int64{size.left, size.right}
	return fam.prepare(func(f filter[S], other S, fixed int) types.Value {
		count := factors[fixed]*int64(f.Cardinality()) + size.common*int64(f.AndCardinality(other))
		if factor := factors[1-fixed]; factor != 0 {
			count += factor * int64(other.Cardinality())
		}
		return types.Int8Value(count)
	}, 0, 1)
}

func (fam *family[S, M, I]) prepareTest(test Test) preparer {
	covers := func(f filter[S], other S, _ int) types.Value { return types.BoolValue(f.Covers(other)) }
	switch test {
	case Overlaps:
		return fam.prepare(func(f filter[S], other S, _ int) types.Value { return types.BoolValue(f.Intersects(other)) }, 0, 1)
	case Contains:
		return fam.prepare(covers, 0)
	case ContainedBy:
		return fam.prepare(covers, 1)
	default:
		return nil
	}
}

package treemap

import (
	"bytes"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// check fails unless b keeps every invariant.
func check(t *testing.T, b *Bitmap) {
	t.Helper()
	expected, count := b.first, 0
	var blackHeight func(n, parent *node) int
	blackHeight = func(n, parent *node) int {
		if n == nil {
			return 0
		}
		height := blackHeight(n.child[left], n)
		switch {
		case n != expected || n.parent != parent:
			t.Fatalf("bucket %d is wrongly linked", n.key)
		case n.next != nil && n.next.key <= n.key:
			t.Fatalf("bucket %d follows %d", n.next.key, n.key)
		case n.low.IsEmpty():
			t.Fatalf("bucket %d is empty", n.key)
		case n.red && (parent == nil || parent.red):
			t.Fatalf("bucket %d must not be red", n.key)
		}
		expected, count = n.next, count+1
		if height != blackHeight(n.child[right], n) {
			t.Fatalf("bucket %d is unbalanced", n.key)
		}
		if n.red {
			return height
		}
		return height + 1
	}
	if blackHeight(b.root, nil); expected != nil || count != b.buckets {
		t.Fatalf("%d buckets are in the tree, of %d", count, b.buckets)
	}
}

// model is the plain set that a bitmap must behave as.
type model map[uint64]bool

func (m model) where(keep func(x uint64) bool) []uint64 {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(m)), func(x uint64) bool { return !keep(x) })
}

func expect(t *testing.T, what string, b *Bitmap, want []uint64) {
	t.Helper()
	check(t, b)
	if got := b.AppendMembers(nil); !slices.Equal(got, want) || b.Cardinality() != uint64(len(want)) || b.IsEmpty() != (len(want) == 0) {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func expectSame[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// draw returns an integer close to a boundary between buckets, on either side of 0.
func draw(random *rand.Rand, keys uint64) uint64 {
	return (random.Uint64N(keys)-keys/2)<<32 + random.Uint64N(6) - 3
}

func always(uint64) bool { return true }

// edit makes one random change to both b and m.
func edit(random *rand.Rand, keys uint64, b *Bitmap, m model) {
	x, y := draw(random, keys), draw(random, keys)
	each := func(set func(x uint64) bool) {
		for v := x; v >= x && v <= y && v-x < 8; v++ {
			m[v] = set(v)
		}
	}
	switch step := random.IntN(40); {
	case step < 14:
		b.Add(x)
		m[x] = true
	case step < 30:
		b.Remove(x)
		m[x] = false
	case step < 32:
		b.AddMany([]uint64{y, x, y})
		m[x], m[y] = true, true
	case step < 34:
		y = x + random.Uint64N(6) - 1
		if y-x > 8 && y > x {
			y = x
		}
		b.AddRange(x, y)
		each(always)
	case step < 38:
		y = x + random.Uint64N(6)
		b.FlipRange(x, y)
		each(func(v uint64) bool { return !m[v] })
	case step < 39:
		b.RemoveRange(x, y)
		maps.DeleteFunc(m, func(v uint64, _ bool) bool { return x <= v && v <= y })
	default:
		b.RunOptimize()
	}
	maps.DeleteFunc(m, func(_ uint64, present bool) bool { return !present })
}

func expectQueries(t *testing.T, b *Bitmap, m model, x, y uint64) {
	t.Helper()
	members, inside := m.where(always), m.where(func(v uint64) bool { return x <= v && v <= y })
	expect(t, "members", b, members)
	expect(t, "Range", b.Range(x, y), inside)
	expect(t, "From", Of(slices.Collect(b.From(x))...), m.where(func(v uint64) bool { return v >= x }))
	expectSame(t, "RangeCardinality", b.RangeCardinality(x, y), uint64(len(inside)))
	expectSame(t, "ContainsRange", b.ContainsRange(x, x+1), x == math.MaxUint64 || m[x] && m[x+1])
	expectSame(t, "Contains", b.Contains(x), m[x])
	rank := len(m.where(func(v uint64) bool { return v <= x }))
	expectSame(t, "Rank", b.Rank(x), uint64(rank))
	selected, found := b.Select(uint64(rank))
	expectSame(t, "Select", found && selected == members[rank], rank < len(members))
	lowest, found := b.Min()
	expectSame(t, "Min", found && lowest == members[0], len(members) > 0)
	highest, found := b.Max()
	expectSame(t, "Max", found && highest == members[len(members)-1], len(members) > 0)

	var moved []uint64
	for _, v := range members {
		if (v+y >= v) == (int64(y) >= 0) {
			moved = append(moved, v+y)
		}
	}
	expect(t, "Shift", b.Shift(int64(y)), moved)
}

func TestNoSequenceOfEditsDivergesFromAPlainSet(t *testing.T) {
	for seed := range uint64(12) {
		random, keys := rand.New(rand.NewPCG(seed, 1)), uint64(2)<<(seed%7)
		b, m := New(), model{}
		for range 8 {
			// Edits must reach neither a result computed earlier nor the bytes viewed.
			stored, members := b.Bytes(), m.where(always)
			earlier := []*Bitmap{b.Clone(), Or(b, New()), Union(b), AndNot(b, New())}
			if random.IntN(2) == 0 {
				b, _, _ = View(stored)
			}
			for range 100 {
				edit(random, keys, b, m)
				expectQueries(t, b, m, draw(random, keys), draw(random, keys))
			}
			for _, e := range earlier {
				expect(t, "an earlier result", e, members)
				expectSame(t, "the stored bytes", bytes.Equal(e.Bytes(), stored), true)
			}
		}
	}
}

func TestNoOrderOfInsertionAndDeletionUnbalancesTheTree(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 3))
	for size := range 130 {
		built := New()
		for _, key := range random.Perm(size) {
			built.Add(uint64(key) << 32)
			check(t, built)
		}
		for _, b := range []*Bitmap{built.Clone(), built} {
			for i, key := range random.Perm(size) {
				check(t, b)
				b.Remove(uint64(key) << 32)
				expectSame(t, "buckets", b.buckets, size-i-1)
			}
		}
	}
}

func TestNoSetOperationDivergesFromAPlainSet(t *testing.T) {
	random := rand.New(rand.NewPCG(4, 5))
	for round := range 400 {
		var inputs []*Bitmap
		var models []model
		counts, all := map[uint64]int{}, model{}
		for range 2 + round%3 {
			members, m := make([]uint64, random.IntN(1<<random.IntN(10))), model{}
			for i := range members {
				members[i] = draw(random, 1<<(round%9))
				m[members[i]], all[members[i]] = true, true
			}
			for x := range m {
				counts[x]++
			}
			inputs, models = append(inputs, Of(members...)), append(models, m)
		}
		a, b, inA, inB := inputs[0], inputs[1], models[0], models[1]
		result := func(name string, got *Bitmap, count uint64, keep func(x uint64) bool) {
			expect(t, name, got, all.where(keep))
			expectSame(t, name+"Cardinality", count, got.Cardinality())
		}
		result("And", And(a, b), AndCardinality(a, b), func(x uint64) bool { return inA[x] && inB[x] })
		result("Or", Or(a, b), OrCardinality(a, b), func(x uint64) bool { return inA[x] || inB[x] })
		result("Xor", Xor(a, b), XorCardinality(a, b), func(x uint64) bool { return inA[x] != inB[x] })
		result("AndNot", AndNot(a, b), AndNotCardinality(a, b), func(x uint64) bool { return inA[x] && !inB[x] })
		result("Union", Union(inputs...), UnionCardinality(inputs...), always)
		result("Intersection", Intersection(inputs...), IntersectionCardinality(inputs...), func(x uint64) bool { return counts[x] == len(inputs) })
		result("SymmetricDifference", SymmetricDifference(inputs...), SymmetricDifferenceCardinality(inputs...), func(x uint64) bool { return counts[x]%2 == 1 })
		expect(t, "Threshold", Threshold(2, inputs...), all.where(func(x uint64) bool { return counts[x] >= 2 }))
		expect(t, "OfBuckets", OfBuckets(a.Buckets()), inA.where(always))
		expectSame(t, "Intersects", a.Intersects(b), AndCardinality(a, b) > 0)
		expectSame(t, "IsSubsetOf", a.IsSubsetOf(b), AndNotCardinality(a, b) == 0)
		expectSame(t, "Equal", a.Equal(b), maps.Equal(inA, inB))
	}
}

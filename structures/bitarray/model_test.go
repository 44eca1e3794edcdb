package bitarray

import (
	"bytes"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
)

// model is a plain array of cells. Cell n stands for the positions from starts[n] up to the next cell's.
// A narrow array has a cell for each position.
type model struct {
	width  int
	starts []Index
	cells  []bool
}

func newModel(random *rand.Rand, width int) model {
	starts := []Index{{}, ones(width)}
	for n := range uint64(1) << min(width, 8) {
		starts = append(starts, At(n))
	}
	for range 12 {
		near := Index{random.Uint64(), random.Uint64()}.and(ones(random.IntN(width)).not())
		for range 8 {
			starts = append(starts, near.plus(At(random.Uint64N(140))).minus(At(70)).and(ones(width)), near.and(ones(width)))
		}
	}
	slices.SortFunc(starts, Index.Compare)
	starts = slices.Compact(starts)
	return model{width, starts, make([]bool, len(starts))}
}

func (m model) span(from, to int) Range {
	if to+1 == len(m.starts) {
		return Range{m.starts[from], ones(m.width)}
	}
	return Range{m.starts[from], m.starts[to+1].minus(At(1))}
}

func (m model) ranges(value bool) (all []Range) {
	for n, cell := range m.cells {
		if cell == value && n > 0 && m.cells[n-1] == value {
			all[len(all)-1].Last = m.span(n, n).Last
		} else if cell == value {
			all = append(all, m.span(n, n))
		}
	}
	return all
}

func (m model) firstClearBlock(order int) (Index, bool) {
	size := new(big.Int).Lsh(big.NewInt(1), uint(order))
	for _, r := range m.ranges(false) {
		start := r.First.Big()
		start.Add(start, new(big.Int).Mod(new(big.Int).Neg(start), size))
		if end := new(big.Int).Add(start, size); end.Sub(end, big.NewInt(1)).Cmp(r.Last.Big()) <= 0 {
			return IndexOf(start)
		}
	}
	return Index{}, false
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// checkInvariants checks that no full or empty subtree is stored, and that each node is either free or used once.
func checkInvariants(t *testing.T, a *Array) {
	t.Helper()
	seen, count := make([]bool, len(a.words)), 0
	mark := func(r ref) {
		if seen[r-1] {
			t.Fatalf("node %d is reached twice", r)
		}
		seen[r-1], count = true, count+1
	}
	var visit func(r ref, level int)
	visit = func(r ref, level int) {
		if !r.isStored() {
			return
		}
		mark(r)
		word, room := a.word(r), uint8(0)
		if mask := leafMask(min(level, leafLevel)); word == 0 || word >= mask {
			t.Fatalf("level %d stores %#x", level, word)
		}
		if low, high := halves(word); level > leafLevel {
			visit(low, level-1)
			visit(high, level-1)
			room = max(a.roomOf(low, level-1), a.roomOf(high, level-1))
		}
		for order := 0; order < level && level <= leafLevel; order++ {
			for at := 0; at < 1<<level; at += 1 << order {
				if word>>at&leafMask(order) == 0 {
					room = uint8(order + 1)
				}
			}
		}
		if a.room[r-1] != room {
			t.Fatalf("level %d records room %d, not %d", level, a.room[r-1], room)
		}
	}
	if visit(a.root, a.width); count != a.Nodes() {
		t.Fatalf("%d nodes are counted as %d", count, a.Nodes())
	}
	for r := a.free; r != empty; r = ref(a.words[r-1]) {
		mark(r)
	}
	if count != len(a.words) {
		t.Fatalf("%d nodes have leaked", len(a.words)-count)
	}
}

func checkQueries(t *testing.T, random *rand.Rand, a *Array, m model) {
	t.Helper()
	want, count := m.ranges(true), new(big.Int)
	if got := slices.Collect(a.Ranges()); !slices.Equal(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
	for _, r := range want {
		count.Add(count, r.Last.Big()).Sub(count, r.First.Big()).Add(count, big.NewInt(1))
	}
	if a.Cardinality().Cmp(count) != 0 {
		t.Fatalf("%v counts %v", a, a.Cardinality())
	}
	n := random.IntN(len(m.cells))
	if a.Get(m.starts[n]) != m.cells[n] || a.Get(m.span(n, n).Last) != m.cells[n] {
		t.Fatalf("%v is misread at %v", a, m.starts[n])
	}
	for value, first := range map[bool]func(Index) (Index, bool){true: a.FirstSet, false: a.FirstClear} {
		ahead := slices.Index(m.cells[n:], value)
		if got, found := first(m.starts[n]); found != (ahead >= 0) || found && got != m.starts[n+ahead] {
			t.Fatalf("the first %t of %v from %v is not %v", value, a, m.starts[n], got)
		}
	}
	for _, order := range []int{random.IntN(8), random.IntN(m.width + 2)} {
		got, found := a.FirstClearBlock(order)
		if want, exists := m.firstClearBlock(order); found != exists || got != want {
			t.Fatalf("the first block of order %d in %v is %v, not %v", order, a, want, got)
		}
	}
}

func checkRoundTrips(t *testing.T, a *Array) {
	t.Helper()
	var decoded Array
	if err := decoded.UnmarshalBinary(must(a.MarshalBinary())); err != nil {
		t.Fatalf("%v: %v", a, err)
	}
	for _, b := range []*Array{&decoded, must(Parse(a.String()))} {
		if checkInvariants(t, b); !b.Equal(a) || !bytes.Equal(b.AppendRLE(nil), a.AppendRLE(nil)) {
			t.Fatalf("%v came back as %v", a, b)
		}
	}
}

var combinations = []struct {
	array func(a, b *Array) error
	cell  func(x, y bool) bool
}{
	{(*Array).Or, func(x, y bool) bool { return x || y }},
	{(*Array).And, func(x, y bool) bool { return x && y }},
	{(*Array).Xor, func(x, y bool) bool { return x != y }},
	{(*Array).AndNot, func(x, y bool) bool { return x && !y }},
	{func(a, _ *Array) error { a.Not(); return nil }, func(x, _ bool) bool { return !x }},
	{func(a, b *Array) error { *a = *b.Clone(); return nil }, func(_, y bool) bool { return y }},
}

// step changes a, perhaps with the help of b, which may be the same array.
func step(random *rand.Rand, a, b *Array, m, other model) error {
	if random.IntN(5) == 0 {
		c := combinations[random.IntN(len(combinations))]
		for n := range m.cells {
			m.cells[n] = c.cell(m.cells[n], other.cells[n])
		}
		return c.array(a, b)
	}
	from, value := random.IntN(len(m.cells)), random.IntN(2) == 0
	to := min(from+random.IntN(1<<random.IntN(9)), len(m.cells)-1)
	for n := from; n <= to; n++ {
		m.cells[n] = value
	}
	switch r := m.span(from, to); {
	case r.First == r.Last && value:
		return a.Set(r.First)
	case r.First == r.Last:
		return a.Clear(r.First)
	case value:
		return a.SetRange(r)
	default:
		return a.ClearRange(r)
	}
}

func TestArraysDoNotDivergeFromAPlainModel(t *testing.T) {
	for _, width := range []int{1, 2, 3, 5, 6, 7, 8, 13, 32, 63, 64, 65, 70, 127, 128} {
		random := rand.New(rand.NewPCG(1, uint64(width)))
		m := newModel(random, width)
		models := [2]model{m, {width, m.starts, slices.Clone(m.cells)}}
		arrays := [2]*Array{must(New(width)), must(New(width))}
		for range 600 {
			i, j := random.IntN(2), random.IntN(2)
			if err := step(random, arrays[i], arrays[j], models[i], models[j]); err != nil {
				t.Fatal(err)
			}
			a, b := arrays[i], arrays[1-i]
			checkInvariants(t, a)
			checkQueries(t, random, a, models[i])
			checkRoundTrips(t, a)
			contains, intersects := true, false
			for n, cell := range models[1-i].cells {
				contains, intersects = contains && (!cell || models[i].cells[n]), intersects || cell && models[i].cells[n]
			}
			if a.Contains(b) != contains || a.Intersects(b) != intersects || a.Equal(b) != slices.Equal(m.cells, models[1].cells) {
				t.Fatalf("%v and %v are miscompared", a, b)
			}
		}
	}
}

package imap

import (
	"errors"
	"fmt"
	"iter"
	"maps"
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unsafe"
)

type entry struct {
	key   uint64
	value int64
}

type model map[uint64]int64

func (m model) from(start uint64) (entries []entry) {
	for _, key := range slices.Sorted(maps.Keys(m)) {
		if key >= start {
			entries = append(entries, entry{key, m[key]})
		}
	}
	return entries
}

func collect(all iter.Seq2[uint64, int64]) (entries []entry) {
	for key, value := range all {
		entries = append(entries, entry{key, value})
	}
	return entries
}

func expectEntries(t testing.TB, what string, got iter.Seq2[uint64, int64], want []entry) {
	t.Helper()
	if got := collect(got); !slices.Equal(got, want) {
		t.Fatalf("%s:\ngot  %x\nwant %x", what, got, want)
	}
}

// source draws keys that share prefixes of every length, and values on both sides of every width.
type source struct {
	*rand.Rand
	varying uint64
	base    uint64
}

func newSource(seed uint64) source {
	s := source{Rand: rand.New(rand.NewPCG(seed, 0))}
	for range 3 + s.IntN(7) {
		s.varying |= 1 << []int{s.IntN(6), s.IntN(64), 63}[s.IntN(3)]
	}
	s.base = []uint64{0, math.MaxUint64, s.Uint64()}[s.IntN(3)]
	return s
}

func (s source) key() uint64 { return s.base ^ s.Uint64()&s.varying }

// probe is a key, or one that differs from it in a bit that the tree may skip.
func (s source) probe() uint64 { return s.key() ^ 1<<s.IntN(128) }

func (s source) value() int64 {
	edge := int64(1) << []int{0, 7, 26, 26, s.IntN(64), 63}[s.IntN(6)]
	return (edge + s.Int64N(3) - 1) * (1 - 2*s.Int64N(2))
}

// audit checks the invariants, and that each node and cell is either in use once or free.
type audit struct {
	*Map
	t                   *testing.T
	seenNodes, seenCell map[uint32]bool
	entries             int
}

func checkInvariants(t *testing.T, m *Map) {
	t.Helper()
	if len(m.nodes) == 0 {
		return
	}
	if address := uintptr(unsafe.Pointer(&m.nodes[0])); address%64 != 0 || unsafe.Sizeof(m.nodes[0]) != 64 {
		t.Fatalf("nodes of %d bytes start at %x", unsafe.Sizeof(m.nodes[0]), address)
	}
	a := audit{Map: m, t: t, seenNodes: map[uint32]bool{0: true}, seenCell: map[uint32]bool{}}
	if !isEmpty(m.root) {
		a.visit(m.root)
	}
	free := uint32(0)
	for index := m.freeNode; index != 0; index = m.nodes[index][0] {
		a.claim(a.seenNodes, index)
		free++
	}
	for index := m.freeCell; index != 0; index = uint32(m.cell(index)) {
		a.claim(a.seenCell, index)
	}
	for index := range a.seenCell {
		if index%cellsPerNode == 0 {
			a.claim(a.seenNodes, index/cellsPerNode)
		}
	}
	if a.entries != m.size || free != m.freeNodes || len(a.seenNodes) != int(m.used) || len(a.seenCell)%cellsPerNode != 0 {
		t.Fatalf("found %d of %d entries, %d of %d free nodes, %d of %d nodes, and %d cells",
			a.entries, m.size, free, m.freeNodes, len(a.seenNodes), m.used, len(a.seenCell))
	}
}

func (a *audit) claim(seen map[uint32]bool, index uint32) {
	if seen[index] {
		a.t.Fatalf("%d has two uses", index)
	}
	seen[index] = true
}

func (a *audit) visit(link uint32) {
	a.claim(a.seenNodes, link>>indexShift)
	n, position := &a.nodes[link>>indexShift], positionOf(link)
	prefix := n.label() &^ digitMask
	if uint(n[0]&digitMask) != position || prefix != prefixOf(prefix, position) || bits.OnesCount16(n.occupied()) < min(1+int(position), 2) {
		a.t.Fatalf("the node %x/%d is mislabelled or needless: %x", prefix, position, *n)
	}
	for d, slot := range n {
		switch {
		case isEmpty(slot):
		case position > 0:
			child := a.nodes[slot>>indexShift].label()
			if positionOf(slot) >= position || prefixOf(child, position) != prefix || digit(child, position) != uint64(d) {
				a.t.Fatalf("%x is misplaced in slot %x of %x/%d", child, d, prefix, position)
			}
			a.visit(slot)
		default:
			if a.entries++; hasCell(slot) {
				a.claim(a.seenCell, slot>>valueShift)
			}
			if hasCell(slot) == fitsInline(a.value(slot)) {
				a.t.Fatalf("the value %d is in the wrong place", a.value(slot))
			}
		}
	}
}

func checkReads(t *testing.T, m *Map, want model, start uint64) {
	t.Helper()
	checkInvariants(t, m)
	all, rest := want.from(0), want.from(start)
	expectEntries(t, "All", m.All(), all)
	expectEntries(t, fmt.Sprintf("From(%x)", start), m.From(start), rest)
	if key, value, found := m.Seek(start); found != (len(rest) > 0) || found && rest[0] != (entry{key, value}) {
		t.Fatalf("Seek(%x) = %x, %t", start, key, found)
	}
	low, _, _ := m.Min()
	if high, value, found := m.Max(); found != (len(all) > 0) || found && (all[0].key != low || all[len(all)-1] != entry{high, value}) {
		t.Fatalf("the keys are said to run from %x to %x", low, high)
	}
}

func TestAMapDoesNotDivergeFromItsModel(t *testing.T) {
	refusals := 0
	for seed := range uint64(150) {
		s, m, want := newSource(seed), new(Map), model{}
		if seed%3 == 0 {
			m.nodeLimit = 4 + s.IntN(20)
		}
		for step := range 1200 {
			key, value, growing := s.key(), s.value(), step/300%2 == 0
			switch action := s.IntN(200); {
			case action == 0:
				m.Clear()
				clear(want)
			case action < 4:
				original := m
				m = m.Clone()
				_ = original.Put(key, value)
			case action < 20:
				checkReads(t, m, want, s.probe())
			case action < 50 || growing && action < 160:
				if err := m.Put(key, value); err == nil {
					want[key] = value
				} else if refusals++; !errors.Is(err, ErrFull) || len(m.nodes) < m.limit() {
					t.Fatalf("seed %d: %v with %d nodes", seed, err, len(m.nodes))
				}
			default:
				key = s.probe()
				if _, present := want[key]; m.Remove(key) != present {
					t.Fatalf("seed %d: Remove(%x) = %t", seed, key, !present)
				}
				delete(want, key)
			}
			key = s.probe()
			wantValue, present := want[key]
			if got, found := m.Get(key); got != wantValue || found != present || m.Len() != len(want) {
				t.Fatalf("seed %d: Get(%x) = %d, %t, and Len = %d", seed, key, got, found, m.Len())
			}
		}
		for key := range want {
			m.Remove(key)
		}
		checkReads(t, m, nil, 0)
	}
	if refusals == 0 {
		t.Error("no map ever filled")
	}
}

// describe prints a tree as prefix/position(digit:child or digit=value …).
func describe(m *Map, link uint32) string {
	n := &m.nodes[link>>indexShift]
	var slots []string
	for d, slot := range n {
		switch {
		case isEmpty(slot):
		case positionOf(link) == 0:
			slots = append(slots, fmt.Sprintf("%x=%x", d, m.value(slot)))
		default:
			slots = append(slots, fmt.Sprintf("%x:%s", d, describe(m, slot)))
		}
	}
	return fmt.Sprintf("%x/%x(%s)", n.label()&^digitMask, n[0]&digitMask, strings.Join(slots, " "))
}

func TestTheWorkedExamplesGiveTheirTrees(t *testing.T) {
	steps := []struct {
		entry
		tree string
	}{
		{entry{0xa0000056, 0x56}, "a0000050/0(6=56)"},
		{entry{0xa0000057, 0x57}, "a0000050/0(6=56 7=57)"},
		{entry{0xa0008009, 0x8009}, "a0000000/3(0:a0000050/0(6=56 7=57) 8:a0008000/0(9=8009))"},
		{entry{0xa0008059, 0x8059}, "a0000000/3(0:a0000050/0(6=56 7=57) 8:a0008000/1(0:a0008000/0(9=8009) 5:a0008050/0(9=8059)))"},
	}
	var m Map
	for _, step := range steps {
		if err := m.Put(step.key, step.value); err != nil || describe(&m, m.root) != step.tree {
			t.Fatalf("after Put(%x): %s (%v)", step.key, describe(&m, m.root), err)
		}
	}
	for _, step := range slices.Backward(steps) {
		if got := describe(&m, m.root); got != step.tree || !m.Remove(step.key) {
			t.Fatalf("before Remove(%x): %s", step.key, got)
		}
	}
}

func TestAFullMapRefusesOnlyWhatNeedsRoom(t *testing.T) {
	m := Map{nodeLimit: 4} // a fork and two nodes at position 0, after the unused node
	for _, step := range []struct {
		entry
		want error
	}{
		{entry{0x00, 1}, nil}, {entry{0x10, 2}, nil}, {entry{0x20, 3}, ErrFull}, {entry{0x100, 4}, ErrFull},
		{entry{0x11, 5}, nil}, {entry{0x00, 6}, nil}, {entry{0x00, 1 << 40}, ErrFull},
	} {
		if err := m.Put(step.key, step.value); !errors.Is(err, step.want) {
			t.Errorf("Put(%x, %d) = %v", step.key, step.value, err)
		}
	}
	checkReads(t, &m, model{0x00: 6, 0x10: 2, 0x11: 5}, 0)
	if m.Remove(0); m.Put(0x100, 4) != nil {
		t.Error("removing made no room")
	}
}

func TestTheHighestIndexesFitInASlot(t *testing.T) {
	if link := linkTo(maxNodes-1, 15); link>>indexShift != maxNodes-1 || positionOf(link) != 15 {
		t.Errorf("the last link is %x", link)
	}
	if cell := uint32(maxNodes*cellsPerNode - 1); cell<<valueShift>>valueShift != cell {
		t.Errorf("cell %x does not fit", cell)
	}
}

func TestAssigningWhileIteratingMissesNothing(t *testing.T) {
	var m Map
	want := model{}
	for key := range uint64(500) {
		_ = m.Put(key, 1)
		want[key] = 1 << 40
	}
	for key, value := range m.All() {
		_ = m.Put(key, value<<40) // takes cells, and so moves the arena
	}
	checkReads(t, &m, want, 7)
}

func TestShortcutsDoNotGoStale(t *testing.T) {
	for _, width := range []uint{24, 32, 61, 64} {
		s, m, want := newSource(uint64(width)), new(Map), model{}
		var keys []uint64
		for step := range 30_000 {
			key := s.Uint64()>>(64-width) ^ 0xabc<<52
			if step > 15_000 && step%50 == 0 {
				key = s.Uint64() // which moves the root
			}
			if keys = append(keys, key); step/5000%2 == 1 {
				key = keys[s.IntN(len(keys))]
				m.Remove(key)
				delete(want, key)
			} else if want[key] = int64(step); m.Put(key, int64(step)) != nil {
				t.Fatal("the map is full")
			}
			if step%5000 == 4999 {
				original := m
				m = m.Clone()
				for _, key := range keys {
					original.Remove(key)
					wantValue, present := want[key]
					if got, found := m.Get(key); got != wantValue || found != present {
						t.Fatalf("width %d: Get(%x) = %d, %t", width, key, got, found)
					}
				}
				checkInvariants(t, m)
				if step < 5000 && m.shortcuts.links == nil {
					t.Fatalf("width %d: there are no shortcuts", width)
				}
			}
		}
	}
}

//go:build unix

package kernel

import (
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

var (
	ops = []Op{And, Or, Xor, AndNot}
	// Around every width of vector, block and container.
	lengths = []int{0, 1, 2, 4, 5, 7, 8, 9, 15, 16, 17, 23, 24, 31, 32, 33, 34, 47, 48, 63, 64, 65, 66, 96, 127, 128, 129, 700, 1023, 1024, 4095, 4096}
)

// atEachLevel runs the test under every level that this processor has.
func atEachLevel(t *testing.T, test func(t *testing.T, random *rand.Rand)) {
	t.Helper()
	best := level
	defer func() { level = best }()
	levels := []Level{portable, best}
	if best == avx512 {
		levels = append(levels, avx2)
	}
	for _, level = range slices.Compact(levels) {
		t.Run(level.String(), func(t *testing.T) { test(t, rand.New(rand.NewPCG(1, 2))) })
	}
}

// fence is memory between two pages that fault when touched.
type fence []byte

func newFence(t *testing.T) fence {
	t.Helper()
	page := os.Getpagesize()
	const room = 1 << 18
	memory, err := unix.Mmap(-1, 0, room+2*page, unix.PROT_NONE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err == nil {
		t.Cleanup(func() { _ = unix.Munmap(memory) })
		err = unix.Mprotect(memory[page:page+room], unix.PROT_READ|unix.PROT_WRITE)
	}
	if err != nil {
		t.Fatal(err)
	}
	return memory[page : page+room]
}

// fenced copies the elements up against one end of the fence, or to an odd address.
func fenced[T uint16 | uint64](f fence, random *rand.Rand, elements []T) []T {
	last := len(f) - max(len(elements), 1)*int(unsafe.Sizeof(T(0)))
	start := []int{0, last, last, last - 1}[random.IntN(4)]
	placed := unsafe.Slice((*T)(unsafe.Pointer(&f[start])), len(elements))
	copy(placed, elements)
	return placed
}

func randomWords(random *rand.Rand, n int) []uint64 {
	words, variety := make([]uint64, n), 1+random.IntN(6)
	offset := random.IntN(6)
	for i := range words {
		x, y := random.Uint64(), random.Uint64()
		words[i] = []uint64{0, 1 << (x % 64), x & y, x, x | y, ^uint64(0)}[(offset+random.IntN(variety))%6]
	}
	return words
}

// randomList returns n ascending values that reach 0, 65535, both or neither.
func randomList(random *rand.Rand, n, width int) []uint16 {
	width = min(max(width, n), 1<<16)
	start := []int{0, 1<<16 - width, (1<<16 - width) / 2}[random.IntN(3)]
	list := make([]uint16, n)
	for i := range list {
		list[i] = uint16(start + random.IntN(width-n+1))
	}
	slices.Sort(list)
	for i := range list {
		list[i] += uint16(i)
	}
	return list
}

func checkSame[T comparable](t *testing.T, what string, size int, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s at length %d: got %v, want %v", what, size, got, want)
	}
}

func TestWordKernelsDoNotDifferFromTheirTwins(t *testing.T) {
	fenceA, fenceB, fenceDst := newFence(t), newFence(t), newFence(t)
	atEachLevel(t, func(t *testing.T, random *rand.Rand) {
		for _, n := range slices.Repeat(lengths, 20) {
			a, b := fenced(fenceA, random, randomWords(random, n)), fenced(fenceB, random, randomWords(random, n))
			checkSame(t, "Count", n, Count(a), countGo(a))
			checkSame(t, "AndCount", n, AndCount(a, b), andCountGo(a, b))
			checkSame(t, "CountRuns", n, CountRuns(a), countRunsGo(0, a))
			for _, op := range ops {
				want := make([]uint64, n)
				count := combineGo(op, want, a, b)
				dst := [][]uint64{fenced(fenceDst, random, randomWords(random, n)), a, b}[random.IntN(3)]
				checkSame(t, "Combine's count", n, Combine(op, dst, a, b), count)
				checkSame(t, "Combine", n, slices.Equal(dst, want), true)
			}
		}
	})
}

func TestListKernelsDoNotDifferFromTheirTwins(t *testing.T) {
	fenceA, fenceB, fenceDst := newFence(t), newFence(t), newFence(t)
	atEachLevel(t, func(t *testing.T, random *rand.Rand) {
		for _, m := range slices.Repeat(lengths, 8) {
			for _, n := range lengths {
				width := max(m, n) * []int{1, 1, 2, 8, 1 << 16}[random.IntN(5)]
				a, b := fenced(fenceA, random, randomList(random, m, width)), fenced(fenceB, random, randomList(random, n, width))
				checkSame(t, "CountCommon", m, CountCommon(a, b), countCommonGo(a, b))
				want := make([]uint16, m+n+Slack)
				for _, op := range ops {
					dst := fenced(fenceDst, random, want)
					if got, want := dst[:Merge(op, dst, a, b)], want[:mergeGo(op, want, a, b)]; !slices.Equal(got, want) {
						t.Fatalf("op %d of\n%v and\n%v is\n%v, want\n%v", op, a, b, got, want)
					}
				}
			}
		}
	})
}

func TestApplyRunsTouchesNoOtherBit(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, op := range []Op{Or, Xor, AndNot} {
		for _, extent := range lengths {
			for _, first := range []int{0, 1, 31, 63, 64, 1<<16 - 1 - extent} {
				got := Chunk(randomWords(random, 1024))
				want := got
				got.ApplyRuns(op, []uint16{uint16(first), uint16(extent)})
				for v := first; v <= first+extent; v++ {
					want.applyValuesGo(op, []uint16{uint16(v)})
				}
				checkSame(t, "ApplyRuns", extent+1, got == want, true)
			}
		}
	}
}

func TestAscendingMissesNoFault(t *testing.T) {
	f := newFence(t)
	atEachLevel(t, func(t *testing.T, random *rand.Rand) {
		for _, n := range lengths {
			list := fenced(f, random, randomList(random, n, 1<<16))
			checkSame(t, "in order", n, Ascending(list), true)
			for i := 1; i < n; i++ {
				was := list[i]
				for _, list[i] = range []uint16{list[i-1], 0} {
					checkSame(t, "with a fault", n, Ascending(list), false)
				}
				list[i] = was
			}
		}
	})
}

func TestChunkKernelsDoNotDifferFromTheirTwins(t *testing.T) {
	fenceChunk, fenceValues, fenceDst := newFence(t), newFence(t), newFence(t)
	atEachLevel(t, func(t *testing.T, random *rand.Rand) {
		want := make([]uint16, 1<<16)
		for _, n := range slices.Repeat(lengths, 12) {
			chunk := (*Chunk)(fenced(fenceChunk, random, randomWords(random, 1024)))
			dst := fenced(fenceDst, random, make([]uint16, countGo(chunk[:])+Slack))
			checkSame(t, "Extract", n, slices.Equal(dst[:chunk.Extract(dst)], want[:chunk.extractGo(want)]), true)

			values := fenced(fenceValues, random, randomList(random, n, 1<<(10+random.IntN(8))))
			checkSame(t, "CountValues", n, chunk.CountValues(values), chunk.filterGo(And, nil, values))
			for _, op := range []Op{And, AndNot} {
				dst = fenced(fenceDst, random, make([]uint16, n+Slack))
				checkSame(t, "Filter", n, slices.Equal(dst[:chunk.Filter(op, dst, values)], want[:chunk.filterGo(op, want, values)]), true)
			}
			for _, op := range []Op{Or, Xor, AndNot} {
				twin := *chunk
				chunk.ApplyValues(op, values)
				twin.applyValuesGo(op, values)
				checkSame(t, "ApplyValues", n, *chunk == twin, true)
				for i := range values { // unsorted and repeating from now on
					values[i] = values[random.IntN(n)] ^ uint16(random.IntN(2))
				}
			}
		}
	})
}

func TestApplyChunksDoesNotDifferFromItsTwin(t *testing.T) {
	f := newFence(t)
	atEachLevel(t, func(t *testing.T, random *rand.Rand) {
		others := []*Chunk{(*Chunk)(fenced(f, random, randomWords(random, 1024)))}
		for range 10 {
			for _, op := range []Op{Or, Xor} {
				got := Chunk(randomWords(random, 1024))
				want := got
				checkSame(t, "ApplyChunks' count", len(others), got.ApplyChunks(op, others), want.applyChunksGo(op, others))
				checkSame(t, "ApplyChunks", len(others), got == want, true)
			}
			others = append(others, (*Chunk)(randomWords(random, 1024)))
		}
	})
}

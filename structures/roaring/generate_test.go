package roaring_test

import (
	"encoding/binary"
	"flag"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	oracle "github.com/RoaringBitmap/roaring/v2"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
)

var effort = flag.Int("effort", 1, "multiplies the number of seeds that each property is tried with")

// forSeeds runs the property once for each seed, up to the first that fails.
func forSeeds(t *testing.T, count int, property func(t *testing.T, g generator)) {
	t.Helper()
	for seed := range count * *effort {
		g := generator{rand.New(rand.NewPCG(uint64(seed), 0))}
		if !t.Run(strconv.Itoa(seed), func(t *testing.T) { property(t, g) }) {
			return
		}
	}
}

// generator draws bitmaps that crowd around the points where the code changes
// course: the limits of each kind of container, and both ends of the universe.
type generator struct{ *rand.Rand }

func oneOf[T any](g generator, choices ...T) T { return choices[g.IntN(len(choices))] }

func (g generator) key() uint16 {
	return oneOf[uint16](g, 0, 0, 1, 1, 2, 0x8000, 0xfffe, 0xffff, 0xffff)
}

func (g generator) member() uint32 {
	return uint32(g.key())<<16 | oneOf(g, 0, 1, 63, 64, 4095, 4096, 0xfffe, 0xffff, g.Uint32N(200), g.Uint32N(1<<16), g.Uint32N(1<<16))
}

// span draws [lo, hi) over a few chunks at most. It may be empty or backwards.
func (g generator) span() (lo, hi uint64) {
	lo = uint64(g.member())
	hi = lo + oneOf(g, 0, 1, 2, 3, 4096, 4097, 1<<16, 1<<16-lo&0xffff, g.Uint64N(100), g.Uint64N(1<<14), g.Uint64N(1<<18))
	return lo, oneOf(g, hi, hi, hi, hi, hi, hi, hi, lo/2)
}

// chunk draws a non-empty set of 16-bit values.
func (g generator) chunk() *oracle.Bitmap {
	set := oracle.New()
	switch g.IntN(8) {
	case 0, 1, 2:
		count := oneOf(g, 1, 2, 3, 8, 16, 31, 32, 33, 2048, 4095, 4096, 4097, 1+g.IntN(100), 1+g.IntN(1000), 1+g.IntN(9000))
		width := min(count*oneOf(g, 1, 2, 3, 10, 1<<16), 1<<16)
		for start := oneOf(g, 0, 1<<16-width); count > 0; {
			if set.CheckedAdd(uint32(start + g.IntN(width))) {
				count--
			}
		}
	case 3, 4:
		count, length := oneOf(g, 1, 2, 16, 1024, 2047, 2048, 2049, 1+g.IntN(50), 1+g.IntN(500)), oneOf(g, 1, 2, 2, 3, 20)
		step := length + 1 + g.IntN(1<<16/count-length-1)
		for at := g.IntN(2); count > 0; at, count = at+step, count-1 {
			set.AddRange(uint64(at), uint64(at+length))
		}
	case 5:
		for range 1 + g.IntN(40) {
			start := g.Uint64N(1 << 16)
			set.AddRange(start, min(start+1+g.Uint64N(oneOf[uint64](g, 4, 200, 9000)), 1<<16))
		}
	case 6:
		set.AddRange(0, 1<<16)
		for range oneOf(g, 0, 0, 1, 5) {
			set.Remove(g.member() & 0xffff)
		}
	default:
		words := make([]uint64, 1024)
		for i := range words {
			words[i] = g.Uint64()
		}
		set = oracle.FromDense(words, true)
	}
	return set
}

// sample is one set as bytes, as a view of those bytes and as the oracle holds it.
type sample struct {
	chunks map[uint16]*oracle.Bitmap
	stored []byte
	bitmap *roaring.Bitmap
	want   *oracle.Bitmap
}

// sample draws a set. Some of its chunks equal, nearly equal or complement those
// of the relatives, so that results come out empty, tiny or full.
func (g generator) sample(t *testing.T, relatives ...sample) sample {
	t.Helper()
	chunks := map[uint16]*oracle.Bitmap{}
	for range g.IntN(7) {
		key := g.key()
		chunks[key] = g.chunk()
		if len(relatives) == 0 || g.IntN(3) > 0 {
			continue
		}
		if kin := oneOf(g, relatives...).chunks[key]; kin != nil {
			kin = oneOf(g, kin, oracle.Flip(kin, 0, 1<<16), oracle.Xor(kin, chunks[key]), oracle.Or(kin, chunks[key]))
			if !kin.IsEmpty() {
				chunks[key] = kin
			}
		}
	}
	return g.store(t, chunks)
}

func (g generator) samples(t *testing.T, count int) (samples []sample, bitmaps []*roaring.Bitmap) {
	t.Helper()
	for i := range count {
		samples = append(samples, g.sample(t, samples...))
		bitmaps = append(bitmaps, samples[i].bitmap)
	}
	return samples, bitmaps
}

// store picks kinds at random, wasteful ones too, and an alignment.
func (g generator) store(t *testing.T, chunks map[uint16]*oracle.Bitmap) sample {
	t.Helper()
	s := sample{chunks: chunks, want: oracle.New()}
	var parts []part
	for _, key := range slices.Sorted(maps.Keys(chunks)) {
		members := chunks[key].ToArray()
		parts = append(parts, partOf(key, members, g.IntN(5) < 2))
		for i := range members {
			members[i] |= uint32(key) << 16
		}
		s.want.AddMany(members)
	}
	padding := g.IntN(8)
	s.stored = append(make([]byte, padding), portable(parts...)...)[padding:]
	s.bitmap = view(t, s.stored)
	return s
}

// part is a container as the format stores it, whether valid or not.
type part struct {
	key   uint16
	card  int
	isRun bool
	data  []uint16
}

func partOf(key uint16, values []uint32, isRun bool) part {
	p := part{key: key, card: len(values), isRun: isRun}
	switch {
	case isRun:
		p.data = []uint16{0}
		for i, v := range values {
			if i > 0 && v == values[i-1]+1 {
				p.data[len(p.data)-1]++
			} else {
				p.data[0]++
				p.data = append(p.data, uint16(v), 0)
			}
		}
	case len(values) > 4096:
		p.data = make([]uint16, 4096)
		for _, v := range values {
			p.data[v/16] |= 1 << (v % 16)
		}
	default:
		for _, v := range values {
			p.data = append(p.data, uint16(v))
		}
	}
	return p
}

// portable is an encoder that shares no code with the package's.
func portable(parts ...part) []byte {
	le := binary.LittleEndian
	out := le.AppendUint32(le.AppendUint32(nil, 12346), uint32(len(parts)))
	hasRuns := slices.ContainsFunc(parts, func(p part) bool { return p.isRun })
	if hasRuns {
		out = le.AppendUint16(le.AppendUint16(nil, 12347), uint16(len(parts)-1))
		out = append(out, make([]byte, (len(parts)+7)/8)...)
	}
	for i, p := range parts {
		if p.isRun {
			out[4+i/8] |= 1 << (i % 8)
		}
		out = le.AppendUint16(le.AppendUint16(out, p.key), uint16(p.card-1))
	}
	if !hasRuns || len(parts) >= 4 {
		offset := len(out) + 4*len(parts)
		for _, p := range parts {
			out = le.AppendUint32(out, uint32(offset))
			offset += 2 * len(p.data)
		}
	}
	for _, p := range parts {
		for _, v := range p.data {
			out = le.AppendUint16(out, v)
		}
	}
	return out
}

func view(tb testing.TB, stored []byte) *roaring.Bitmap {
	tb.Helper()
	b, size, err := roaring.View(stored)
	if err != nil || size != len(stored) {
		tb.Fatalf("View took %d of %d bytes: %v", size, len(stored), err)
	}
	return b
}

// checkMembers has the oracle read got's bytes. It also has View read them,
// which proves that got keeps the invariants.
func checkMembers(t *testing.T, what string, got *roaring.Bitmap, want *oracle.Bitmap) {
	t.Helper()
	stored, read := got.Bytes(), oracle.New()
	if err := read.UnmarshalBinary(stored); err != nil {
		t.Fatalf("%s: the oracle cannot read the result: %v", what, err)
	}
	if !read.Equals(want) || got.Cardinality() != want.GetCardinality() {
		t.Fatalf("%s: got %d members, want %d; %d differ", what, got.Cardinality(), want.GetCardinality(), oracle.Xor(read, want).GetCardinality())
	}
	checkEqual(t, what+": stored size", got.SerializedSize(), len(stored))
	checkEqual(t, what+": equals its own bytes", view(t, stored).Equal(got), true)
}

func checkBytes(t *testing.T, what string, got *roaring.Bitmap, want []byte) {
	t.Helper()
	if stored := got.Bytes(); !slices.Equal(stored, want) {
		wanted := view(t, want)
		t.Fatalf("%s: got %d bytes in %+v, want %d in %+v (same members: %t)", what, len(stored), got.Stats(), len(want), wanted.Stats(), got.Equal(wanted))
	}
}

func checkEqual[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// oracleRange returns the 32-bit integers in [lo, hi).
func oracleRange(lo, hi uint64) *oracle.Bitmap {
	set := oracle.New()
	if hi = min(hi, math.MaxUint32+1); lo < hi {
		set.AddRange(lo, hi)
	}
	return set
}

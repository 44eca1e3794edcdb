package imap

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"maps"
	"math"
	"os"
	"slices"
	"testing"
)

func (s source) model() model {
	m := model{}
	for range []int{0, 1, 5, 100}[s.IntN(4)] {
		m[s.key()] = s.value() >> (s.base % 64)
	}
	return m
}

func (m model) pack() Packed {
	var c columns
	for _, e := range m.from(0) {
		c.add(e.key, e.value)
	}
	return c.pack()
}

func (m model) where(keep func(key uint64, value int64) bool) model {
	m = maps.Clone(m)
	maps.DeleteFunc(m, func(key uint64, value int64) bool { return !keep(key, value) })
	return m
}

// expectPacked also checks that the bytes are valid, and so canonical.
func expectPacked(t testing.TB, what string, got Packed, want model) {
	t.Helper()
	viewed, err := View(got.Bytes())
	if err != nil || got.Len() != len(want) || !got.Equal(want.pack()) {
		t.Fatalf("%s: %x (%v), want %x", what, got.Bytes(), err, want.from(0))
	}
	expectEntries(t, what, viewed.All(), want.from(0))
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func add(_ uint64, a, b int64) int64 { return a + b }

func TestPackedOperationsDoNotDivergeFromTheModel(t *testing.T) {
	for seed := range uint64(1000) {
		s := newSource(seed)
		a, b, key, other, value := s.model(), s.model(), s.probe(), s.probe(), s.value()
		p := a.pack()
		expectPacked(t, "Unpack and Pack", must(must(p.Unpack()).Pack()), a)
		expectEntries(t, "From", p.From(key), a.from(key))
		if got, found := p.Get(key); got != a[key] || found != (p.Without(key).Len() < len(a)) {
			t.Fatalf("seed %d: Get(%x) = %d, %t", seed, key, got, found)
		}
		expectPacked(t, "Without", p.Without(key), a.where(func(k uint64, _ int64) bool { return k != key }))
		expectPacked(t, "Range", p.Range(key, other), a.where(func(k uint64, _ int64) bool { return key <= k && k < other }))

		ranked, n := a.from(0), s.IntN(len(a)+2)
		slices.SortStableFunc(ranked, func(x, y entry) int { return cmp.Compare(y.value, x.value) })
		expectPacked(t, "Top", p.Top(n), a.where(func(k uint64, v int64) bool { return slices.Index(ranked, entry{k, v}) < n }))

		merged, summed := maps.Clone(a), maps.Clone(a)
		for k, v := range b {
			merged[k], summed[k] = v, a[k]+v
		}
		expectPacked(t, "Merge", must(Merge(p, b.pack(), nil)), merged)
		expectPacked(t, "Merge with add", must(Merge(p, b.pack(), add)), summed)
		if got := commonKeys(p, b.pack()); got != len(a)+len(b)-len(merged) {
			t.Fatalf("seed %d: %d common keys", seed, got)
		}
		a[key] = value
		expectPacked(t, "With", must(p.With(key, value)), a)
	}
}

func TestABuilderLosesNothingBetweenBatches(t *testing.T) {
	for seed := range uint64(100) {
		s, want := newSource(seed), model{}
		b := Builder{batch: Map{nodeLimit: 4 + s.IntN(30)}}
		if seed%2 == 0 {
			b.Combine = add
		}
		for range 300 {
			key, value := s.key(), s.value()
			if err := b.Add(key, value); err != nil {
				t.Fatal(err)
			}
			if want[key] += value; b.Combine == nil {
				want[key] = value
			}
			if s.IntN(50) == 0 {
				expectPacked(t, "so far", must(b.Packed()), want)
			}
		}
		expectPacked(t, "at the end", must(b.Packed()), want)
	}
}

func TestAStoredMapDoesNotGrowPastItsLimit(t *testing.T) {
	// Keys of no width are all 0, and stand in for half a gigabyte of them.
	full := Packed{data: make([]byte, headerSize), count: MaxPacked}
	if _, err := full.With(1, 1); !errors.Is(err, ErrFull) {
		t.Errorf("With gave %v", err)
	}
	if _, err := (&Map{size: MaxPacked + 1}).Pack(); !errors.Is(err, ErrFull) {
		t.Errorf("Pack gave %v", err)
	}
}

var golden = map[string]model{
	"empty":    {},
	"small":    {1: 10, 2: -20, 300: 30},
	"extremes": {0: math.MinInt64, 1 << 63: 0, math.MaxUint64: math.MaxInt64},
}

func readGolden(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile("testdata/v1-" + name + ".imap")
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestTheStoredFormDoesNotChange(t *testing.T) {
	for name, want := range golden {
		expectPacked(t, name, must(View(readGolden(t, name))), want)
	}
}

func TestDamagedBytesAreRefused(t *testing.T) {
	sound := readGolden(t, "small")
	edited := func(at int, with ...byte) []byte {
		return slices.Replace(bytes.Clone(sound), at, at+len(with), with...)
	}
	damaged := map[string][]byte{
		"trailing byte":   append(bytes.Clone(sound), 0),
		"magic":           edited(0, 'Q'),
		"version":         edited(versionAt, 2),
		"no width":        edited(keyWidthAt, 3, 0),
		"huge count":      edited(countAt, binary.BigEndian.AppendUint32(nil, math.MaxUint32)...),
		"a key twice":     edited(headerSize, 0, 2),
		"unsorted":        edited(headerSize, 0, 3),
		"wide keys":       edited(headerSize+4, 0, 3),
		"wide values":     []byte("PGIM\x01\x01\x02\x00\x00\x00\x01\x07\xff\x80"),
		"nine bytes wide": []byte("PGIM\x01\x09\x01\x00\x00\x00\x00"),
	}
	for size := range sound {
		damaged["cut after "+string(sound[:size])] = sound[:size]
	}
	for name, data := range damaged {
		if p, err := View(data); !errors.Is(err, ErrFormat) || p.Len() > 0 {
			t.Errorf("%q gave %d entries and %v", name, p.Len(), err)
		}
	}
}

func FuzzView(f *testing.F) {
	for name := range golden {
		f.Add(readGolden(f, name))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if p, err := View(data); err == nil {
			if again := must(must(p.Unpack()).Pack()).Bytes(); !bytes.Equal(again, data) {
				t.Errorf("%x is written back as %x", data, again)
			}
		}
	})
}

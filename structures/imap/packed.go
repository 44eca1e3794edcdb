package imap

import (
	"bytes"
	"encoding/binary"
	"iter"
	"slices"
	"sort"
)

// Packed is an immutable map in its stored form. The zero value is empty.
type Packed struct {
	data                        []byte
	count, keyWidth, valueWidth int
}

// Bytes returns the stored form, which the caller must not change.
func (p Packed) Bytes() []byte {
	if p.data == nil {
		return new(columns).pack().data
	}
	return slices.Clip(p.data)
}

// Len returns the number of entries.
func (p Packed) Len() int { return p.count }

// Equal reports whether two maps have the same entries.
func (p Packed) Equal(other Packed) bool { return bytes.Equal(p.Bytes(), other.Bytes()) }

// Key returns the key of entry i, which must be in [0, Len).
func (p Packed) Key(i int) uint64 {
	// Thanks to the header, eight bytes end at the end of any number.
	end := headerSize + (i+1)*p.keyWidth
	return binary.BigEndian.Uint64(p.data[end-8:end]) & (^uint64(0) >> ((64 - 8*p.keyWidth) & 63))
}

// Value returns the value of entry i, which must be in [0, Len).
func (p Packed) Value(i int) int64 {
	end, excess := headerSize+p.count*p.keyWidth+(i+1)*p.valueWidth, (64-8*p.valueWidth)&63
	return int64(binary.BigEndian.Uint64(p.data[end-8:end])) << excess >> excess
}

// Search returns the number of keys below key, and whether key is present.
func (p Packed) Search(key uint64) (int, bool) {
	i := sort.Search(p.count, func(i int) bool { return p.Key(i) >= key })
	return i, i < p.count && p.Key(i) == key
}

// Get returns the value of a key, and whether the key is present.
func (p Packed) Get(key uint64) (int64, bool) {
	if i, found := p.Search(key); found {
		return p.Value(i), true
	}
	return 0, false
}

// All yields the entries in key order.
func (p Packed) All() iter.Seq2[uint64, int64] { return p.From(0) }

// From is like All, but starts at the first key that is at least start.
func (p Packed) From(start uint64) iter.Seq2[uint64, int64] {
	return func(yield func(uint64, int64) bool) {
		for i, _ := p.Search(start); i < p.count; i++ {
			if !yield(p.Key(i), p.Value(i)) {
				return
			}
		}
	}
}

// With returns the map with a value assigned to a key, or ErrFull.
func (p Packed) With(key uint64, value int64) (Packed, error) {
	entry := columns{[]uint64{key}, []int64{value}}
	return Merge(p, entry.pack(), nil)
}

// Without returns the map with a key removed.
func (p Packed) Without(key uint64) Packed {
	i, found := p.Search(key)
	if !found {
		return p
	}
	c := newColumns(p.count - 1)
	c.addRange(p, 0, i)
	c.addRange(p, i+1, p.count)
	return c.pack()
}

// Range returns the entries with keys in [lo, hi).
func (p Packed) Range(lo, hi uint64) Packed {
	start, _ := p.Search(lo)
	end, _ := p.Search(max(lo, hi))
	c := newColumns(end - start)
	c.addRange(p, start, end)
	return c.pack()
}

// Filter returns the entries that keep accepts. It asks once for each, in key order.
func (p Packed) Filter(keep func(key uint64, value int64) bool) Packed {
	var c columns
	for key, value := range p.All() {
		if keep(key, value) {
			c.add(key, value)
		}
	}
	return c.pack()
}

// Top returns the n entries with the largest values. Of equal values, those with lower keys come first.
func (p Packed) Top(n int) Packed {
	if n >= p.count {
		return p
	} else if n <= 0 {
		return Packed{}
	}
	least, ties := p.nthLargest(n)
	return p.Filter(func(_ uint64, value int64) bool {
		if value == least {
			ties--
			return ties >= 0
		}
		return value > least
	})
}

// nthLargest returns the nth largest value, and how many of the n largest equal it. It finds one byte in each pass.
func (p Packed) nthLargest(n int) (value int64, ties int) {
	bias := uint64(1) << (8*p.valueWidth - 1) // makes the values unsigned, in the same order
	var known uint64
	for shift := 8 * (p.valueWidth - 1); shift >= 0; shift -= 8 {
		var counts [256]int
		for i := range p.count {
			if x := (uint64(p.Value(i)) + bias) >> shift; x>>8 == known {
				counts[byte(x)]++
			}
		}
		next := len(counts) - 1
		for ; counts[next] < n; next-- {
			n -= counts[next]
		}
		known = known<<8 | uint64(next)
	}
	return int64(known - bias), n
}

// Combine gives the value of a key that occurs twice. A nil Combine takes the later value.
type Combine func(key uint64, earlier, later int64) int64

// Merge returns the entries of both maps, or ErrFull if they are more than MaxPacked.
func Merge(earlier, later Packed, combine Combine) (Packed, error) {
	if earlier.count == 0 {
		return later, nil
	} else if later.count == 0 {
		return earlier, nil
	}
	capacity := earlier.count + later.count
	if capacity > MaxPacked { // refuse before allocating
		capacity -= commonKeys(earlier, later)
		if err := checkCount(capacity); err != nil {
			return Packed{}, err
		}
	}
	c, i := newColumns(capacity), 0
	for key, value := range later.All() {
		for ; i < earlier.count && earlier.Key(i) < key; i++ {
			c.add(earlier.Key(i), earlier.Value(i))
		}
		if i < earlier.count && earlier.Key(i) == key {
			if combine != nil {
				value = combine(key, earlier.Value(i), value)
			}
			i++
		}
		c.add(key, value)
	}
	c.addRange(earlier, i, earlier.count)
	return c.pack(), nil
}

func commonKeys(a, b Packed) (count int) {
	for i, j := 0, 0; i < a.count && j < b.count; {
		switch x, y := a.Key(i), b.Key(j); {
		case x < y:
			i++
		case x > y:
			j++
		default:
			i, j, count = i+1, j+1, count+1
		}
	}
	return count
}

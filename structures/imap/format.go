package imap

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"strings"
)

// The stored form, in which all numbers are big-endian:
//
//	4 bytes  Magic
//	1 byte   the version, 1
//	1 byte   the width of a key, 1 to 8 bytes
//	1 byte   the width of a value, 1 to 8 bytes
//	4 bytes  the number of entries
//	         the keys, unsigned and strictly ascending
//	         their values, in two's complement
//
// The widths are the least that fit, so equal maps have equal bytes.
const (
	// Magic starts the stored form.
	Magic = "PGIM"
	// MaxPacked is the most entries of a stored map, which keeps it under 1 GiB.
	MaxPacked = 64_000_000

	version      = 1
	versionAt    = 4
	keyWidthAt   = 5
	valueWidthAt = 6
	countAt      = 7
	headerSize   = 11
)

// ErrFormat says that bytes are not a stored map.
var ErrFormat = errors.New("not a stored map")

// View checks all of data, and returns the map that it holds. The map aliases data, which must not change.
func View(data []byte) (Packed, error) {
	fail := func(format string, args ...any) (Packed, error) {
		return Packed{}, fmt.Errorf("%w: %s", ErrFormat, fmt.Sprintf(format, args...))
	}
	switch {
	case !strings.HasPrefix(Magic, string(data[:min(len(data), len(Magic))])):
		return fail("the data does not start with %s", Magic)
	case len(data) < headerSize:
		return fail("the data ends inside the header")
	case data[versionAt] != version:
		return fail("version %d is unknown", data[versionAt])
	}
	count, keyWidth, valueWidth := binary.BigEndian.Uint32(data[countAt:]), int(data[keyWidthAt]), int(data[valueWidthAt])
	if count > MaxPacked || min(keyWidth, valueWidth) < 1 || max(keyWidth, valueWidth) > 8 {
		return fail("the number or the width of the entries is invalid")
	}
	p := Packed{data, int(count), keyWidth, valueWidth}
	if size := headerSize + p.count*(keyWidth+valueWidth); len(data) != size {
		return fail("%d entries take %d bytes, not %d", count, size, len(data))
	}
	var last uint64
	for i := range p.count {
		key := p.Key(i)
		if key <= last && i > 0 {
			return fail("the keys are not in ascending order")
		}
		last = key
	}
	needed := 1
	for i := 0; i < p.count && needed < valueWidth; i++ {
		needed = unsignedWidth(signedBits(p.Value(i)))
	}
	if keyWidth != unsignedWidth(last) || valueWidth != needed {
		return fail("the entries are wider than they need be")
	}
	return p, nil
}

func unsignedWidth(x uint64) int { return (bits.Len64(x|1) + 7) / 8 }

// signedBits returns a number as long as value is in two's complement.
func signedBits(value int64) uint64 { return uint64(value^value>>63) << 1 }

// columns gathers entries in key order.
type columns struct {
	keys   []uint64
	values []int64
}

func newColumns(capacity int) columns {
	return columns{make([]uint64, 0, capacity), make([]int64, 0, capacity)}
}

func (c *columns) add(key uint64, value int64) {
	c.keys, c.values = append(c.keys, key), append(c.values, value)
}

func (c *columns) addRange(p Packed, start, end int) {
	for i := start; i < end; i++ {
		c.add(p.Key(i), p.Value(i))
	}
}

func checkCount(count int) error {
	if count > MaxPacked {
		return fmt.Errorf("%w: its stored form holds at most %d entries", ErrFull, MaxPacked)
	}
	return nil
}

// pack needs at most MaxPacked entries.
func (c *columns) pack() Packed {
	p := Packed{count: len(c.keys), keyWidth: 1}
	if p.count > 0 {
		p.keyWidth = unsignedWidth(c.keys[p.count-1])
	}
	var valueBits uint64
	for _, value := range c.values {
		valueBits |= signedBits(value)
	}
	p.valueWidth = unsignedWidth(valueBits)
	const overhang = 7 // each number is written as eight bytes, of which the next overwrites the excess
	p.data = append(make([]byte, 0, headerSize+p.count*(p.keyWidth+p.valueWidth)+overhang), Magic...)
	p.data = binary.BigEndian.AppendUint32(append(p.data, version, byte(p.keyWidth), byte(p.valueWidth)), uint32(p.count))
	p.data = appendColumn(appendColumn(p.data, c.keys, p.keyWidth), c.values, p.valueWidth)
	return p
}

func appendColumn[T int64 | uint64](dst []byte, numbers []T, width int) []byte {
	for _, x := range numbers {
		dst = binary.BigEndian.AppendUint64(dst, uint64(x)<<((64-8*width)&63))[:len(dst)+width]
	}
	return dst
}

// Pack returns the stored form of the map, or ErrFull if it has more than MaxPacked entries.
func (m *Map) Pack() (Packed, error) {
	if err := checkCount(m.size); err != nil {
		return Packed{}, err
	}
	c := newColumns(m.size)
	for key, value := range m.All() {
		c.add(key, value)
	}
	return c.pack(), nil
}

// Unpack returns a mutable copy of the map, or ErrFull if it does not fit in a Map.
func (p Packed) Unpack() (*Map, error) {
	m := new(Map)
	for key, value := range p.All() {
		if err := m.Put(key, value); err != nil {
			return nil, err
		}
	}
	return m, nil
}

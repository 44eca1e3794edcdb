package bitarray

import (
	"cmp"
	"encoding/binary"
	"math/big"
	"math/bits"
	"strconv"
)

// Index is the position of a bit: a number of 128 bits.
type Index struct{ Hi, Lo uint64 }

// Range is the positions from First to Last. It includes both, since no Index lies past the widest array.
type Range struct{ First, Last Index }

// At returns the Index of a position below 2^64.
func At(position uint64) Index { return Index{Lo: position} }

// IndexOf returns n as an Index, and false if it is negative or needs more than 128 bits.
func IndexOf(n *big.Int) (Index, bool) {
	if n.Sign() < 0 || n.BitLen() > MaxWidth {
		return Index{}, false
	}
	var data [16]byte
	return indexFromBytes(n.FillBytes(data[:])), true
}

// Big returns i as a new big.Int.
func (i Index) Big() *big.Int {
	data := i.bytes()
	return new(big.Int).SetBytes(data[:])
}

// Compare returns -1, 0 or 1 as i is below, at or above j.
func (i Index) Compare(j Index) int { return cmp.Or(cmp.Compare(i.Hi, j.Hi), cmp.Compare(i.Lo, j.Lo)) }

// String returns i in decimal.
func (i Index) String() string { return string(i.appendDecimal(nil)) }

func (i Index) appendDecimal(dst []byte) []byte {
	if i.Hi == 0 {
		return strconv.AppendUint(dst, i.Lo, 10)
	}
	return i.Big().Append(dst, 10)
}

// indexFromBytes reads up to 16 big-endian bytes.
func indexFromBytes(data []byte) Index {
	var padded [16]byte
	copy(padded[16-len(data):], data)
	return Index{binary.BigEndian.Uint64(padded[:]), binary.BigEndian.Uint64(padded[8:])}
}

func (i Index) bytes() (data [16]byte) {
	binary.BigEndian.PutUint64(data[:], i.Hi)
	binary.BigEndian.PutUint64(data[8:], i.Lo)
	return data
}

// ones returns 2^n - 1.
func ones(n int) Index {
	if n > 64 {
		return Index{1<<uint(n-64) - 1, ^uint64(0)}
	}
	return Index{0, 1<<uint(n) - 1}
}

func (i Index) less(j Index) bool { return i.Hi < j.Hi || i.Hi == j.Hi && i.Lo < j.Lo }
func (i Index) or(j Index) Index  { return Index{i.Hi | j.Hi, i.Lo | j.Lo} }
func (i Index) and(j Index) Index { return Index{i.Hi & j.Hi, i.Lo & j.Lo} }
func (i Index) not() Index        { return Index{^i.Hi, ^i.Lo} }

// plus and minus wrap around.
func (i Index) plus(j Index) Index {
	lo, carry := bits.Add64(i.Lo, j.Lo, 0)
	return Index{i.Hi + j.Hi + carry, lo}
}

func (i Index) minus(j Index) Index {
	lo, borrow := bits.Sub64(i.Lo, j.Lo, 0)
	return Index{i.Hi - j.Hi - borrow, lo}
}

func (i Index) bit(n int) bool {
	if n >= 64 {
		return i.Hi>>(n&63)&1 != 0
	}
	return i.Lo>>(n&63)&1 != 0
}

func (i Index) withBit(n int) Index {
	if n >= 64 {
		return Index{i.Hi | 1<<(n&63), i.Lo}
	}
	return Index{i.Hi, i.Lo | 1<<(n&63)}
}

func (i Index) trailingZeros() int {
	if i.Lo == 0 {
		return 64 + bits.TrailingZeros64(i.Hi)
	}
	return bits.TrailingZeros64(i.Lo)
}

func (i Index) bitLen() int {
	if i.Hi != 0 {
		return 64 + bits.Len64(i.Hi)
	}
	return bits.Len64(i.Lo)
}

package treemap

import (
	"cmp"
	"iter"
	"slices"
)

// byKey yields the keys of the members in ascending order, each with its low
// halves in their given order. Those are valid until the next key.
func byKey(members []uint64) iter.Seq2[uint32, []uint32] {
	return func(yield func(uint32, []uint32) bool) {
		rest, lows := sortedByKey(members), make([]uint32, len(members))
		for len(rest) > 0 {
			key, count := rest[0]>>32, 0
			for ; count < len(rest) && rest[count]>>32 == key; count++ {
				lows[count] = uint32(rest[count])
			}
			if rest = rest[count:]; !yield(uint32(key), lows[:count]) {
				return
			}
		}
	}
}

// sortedByKey returns the members in order of their keys. It is a stable radix sort
// on just the bytes in which the keys differ, which are usually few or none.
func sortedByKey(members []uint64) []uint64 {
	const minMembersToDeal = 256
	differing, inOrder := uint64(0), true
	for i := 1; i < len(members); i++ {
		differing |= members[i] ^ members[0]
		inOrder = inOrder && members[i-1]>>32 <= members[i]>>32
	}
	if inOrder {
		return members
	}
	from := slices.Clone(members)
	if len(from) < minMembersToDeal {
		slices.SortStableFunc(from, func(x, y uint64) int { return cmp.Compare(x>>32, y>>32) })
		return from
	}
	to := make([]uint64, len(from))
	for shift := 32; shift < 64; shift += 8 {
		if uint8(differing>>shift) == 0 {
			continue
		}
		var next [256]int
		for _, x := range from {
			next[uint8(x>>shift)]++
		}
		start := 0
		for digit, count := range next {
			next[digit], start = start, start+count
		}
		for _, x := range from {
			to[next[uint8(x>>shift)]] = x
			next[uint8(x>>shift)]++
		}
		from, to = to, from
	}
	return from
}

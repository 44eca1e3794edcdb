package roaring

import (
	"slices"

	"github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"
)

const (
	// From this many unsorted members on, dealing them out by key beats sorting.
	minMembersToDeal = 1024
	// From this many values on, a pass through a bitmap beats sorting.
	minValuesToScatter = 96
)

// Of returns the bitmap of the given members, which may come in any order and
// may repeat. It has no run containers.
func Of(members ...uint32) *Bitmap {
	switch {
	case len(members) == 0:
		return New()
	case len(members) < minMembersToDeal:
		// So few make only arrays.
		var buffer [64]uint32
		sorted := append(buffer[:0], members...)
		slices.Sort(sorted)
		return &Bitmap{cutByKey(slices.Compact(sorted))}
	case slices.IsSorted(members):
		return ofBuckets(cutByKey(members))
	default:
		return ofBuckets(dealByKey(members))
	}
}

// cutByKey returns the low bits of sorted members as one bucket per key.
func cutByKey(members []uint32) []container {
	lows := make([]uint16, len(members))
	keyCount, previous := 1, members[0]
	for i, x := range members {
		lows[i] = uint16(x)
		if x^previous > maxLow {
			keyCount++
		}
		previous = x
	}
	buckets := make([]container, 0, keyCount)
	for len(members) > 0 {
		n := countSameKey(members)
		buckets = append(buckets, arrayContainer(uint16(members[0]>>16), lows[:n:n]))
		members, lows = members[n:], lows[n:]
	}
	return buckets
}

// countSameKey counts the sorted members that have the key of the first.
func countSameKey(members []uint32) int {
	const stride = 64
	last, n := members[0]|maxLow, 1
	for n+stride <= len(members) && members[n+stride-1] <= last {
		n += stride
	}
	for n < len(members) && members[n] <= last {
		n++
	}
	return n
}

// dealByKey is cutByKey for unsorted members: a counting sort on the key alone.
func dealByKey(members []uint32) (buckets []container) {
	firstKey, lastKey := uint32(maxLow), uint32(0)
	for _, x := range members {
		firstKey, lastKey = min(firstKey, x>>16), max(lastKey, x>>16)
	}
	next := make([]int, lastKey-firstKey+1)
	for _, x := range members {
		next[x>>16-firstKey]++
	}
	lows := make([]uint16, len(members))
	start := 0
	for i, count := range next {
		if count > 0 {
			buckets = append(buckets, arrayContainer(uint16(firstKey)+uint16(i), lows[start:start+count]))
		}
		next[i] = start
		start += count
	}
	for _, x := range members {
		slot := &next[x>>16-firstKey]
		lows[*slot] = uint16(x)
		*slot++
	}
	return buckets
}

// ofBuckets turns buckets, whose data is in any order and may repeat, into
// containers. Each is rewritten in place, since it never outgrows its bucket,
// and then all move to one block of just the right size.
func ofBuckets(buckets []container) *Bitmap {
	s := borrowScratch()
	defer s.release()
	before, after := 0, 0
	for i, bucket := range buckets {
		c := s.settle(s.distinct(bucket.key, bucket.data), byCardinality)
		c.data = bucket.data[:copy(bucket.data, c.data):len(c.data)]
		buckets[i] = c
		before, after = before+len(bucket.data), after+len(c.data)
	}
	if after < before {
		block := make([]uint16, 0, after)
		for i := range buckets {
			start := len(block)
			block = append(block, buckets[i].data...)
			buckets[i].data = slices.Clip(block[start:])
		}
	}
	return &Bitmap{buckets}
}

// distinct returns the distinct values as a container. It may reorder them.
func (s *scratch) distinct(key uint16, values []uint16) container {
	switch {
	case kernel.Ascending(values):
		return arrayContainer(key, values)
	case len(values) < minValuesToScatter:
		slices.Sort(values)
		return arrayContainer(key, slices.Compact(values))
	default:
		clear(s.chunk[:])
		s.chunk.ApplyValues(kernel.Or, values)
		return s.counted(key)
	}
}

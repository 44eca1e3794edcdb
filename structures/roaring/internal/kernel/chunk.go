package kernel

import "math/bits"

// Chunk has one bit for each 16-bit value.
type Chunk [1024]uint64

// Bit returns 1 if the chunk holds v, and 0 if not.
func (c *Chunk) Bit(v uint16) int { return int(c[v>>6] >> (v & 63) & 1) }

// Set adds v to the chunk.
func (c *Chunk) Set(v uint16) { c[v>>6] |= 1 << (v & 63) }

// ApplyValues replaces the chunk with (chunk op values), for any op but And.
// The values may come in any order.
func (c *Chunk) ApplyValues(op Op, values []uint16) { c.applyValues(op, values) }

// ApplyChunks replaces the chunk with (chunk op others[0] op …), for Or or Xor, and counts its values. There is at least
// one other. Reading them side by side keeps more loads in flight than taking them in turn.
func (c *Chunk) ApplyChunks(op Op, others []*Chunk) int { return c.applyChunks(op, others) }

func (c *Chunk) applyChunksGo(op Op, others []*Chunk) (count int) {
	for _, other := range others {
		count = Combine(op, c[:], c[:], other[:])
	}
	return count
}

// CountValues counts those of the ascending values that the chunk holds.
func (c *Chunk) CountValues(values []uint16) int { return c.filter(And, nil, values) }

// Filter writes (values op chunk) to dst, for And or AndNot, and returns its
// length. The values ascend, and dst has room for len(values)+Slack.
func (c *Chunk) Filter(op Op, dst, values []uint16) int {
	return c.filter(op, dst[:len(values)+Slack], values)
}

// Extract writes the chunk's values to dst in order and returns their number.
// dst has room for that number plus Slack.
func (c *Chunk) Extract(dst []uint16) int { return c.extract(dst) }

func (c *Chunk) applyValuesGo(op Op, values []uint16) {
	switch op {
	case Or:
		for _, v := range values {
			c.Set(v)
		}
	case Xor:
		for _, v := range values {
			c[v>>6] ^= 1 << (v & 63)
		}
	default:
		for _, v := range values {
			c[v>>6] &^= 1 << (v & 63)
		}
	}
}

// ApplyRange replaces the chunk with (chunk op [first, last]), for any op but And.
func (c *Chunk) ApplyRange(op Op, first, last uint16) {
	i, mask := first>>6, bitsFrom(first)
	for ; i < last>>6; i++ {
		c[i] = op.Apply(c[i], mask)
		mask = ^uint64(0)
	}
	c[i] = op.Apply(c[i], mask&bitsThrough(last))
}

// ApplyRuns is ApplyRange for each pair of a first value and an extent.
func (c *Chunk) ApplyRuns(op Op, pairs []uint16) {
	for i := 1; i < len(pairs); i += 2 {
		first, extent := pairs[i-1], pairs[i]
		if op == Or && uint(first&63)+uint(extent) < 64 {
			c[first>>6] |= (2<<(extent&63) - 1) << (first & 63)
		} else {
			c.ApplyRange(op, first, first+extent)
		}
	}
}

// CountRange counts the chunk's values in [first, last].
func (c *Chunk) CountRange(first, last uint16) int {
	i, j := first>>6, last>>6
	if i == j {
		return bits.OnesCount64(c[i] & bitsFrom(first) & bitsThrough(last))
	}
	return bits.OnesCount64(c[i]&bitsFrom(first)) + Count(c[i+1:j]) + bits.OnesCount64(c[j]&bitsThrough(last))
}

func bitsFrom(v uint16) uint64    { return ^uint64(0) << (v & 63) }
func bitsThrough(v uint16) uint64 { return ^uint64(0) >> (63 - v&63) }

// filterGo only counts, for And, when dst is nil.
func (c *Chunk) filterGo(op Op, dst, values []uint16) (n int) {
	if dst == nil {
		for _, v := range values {
			n += c.Bit(v)
		}
		return n
	}
	drop := int(op.Apply(1, 0))
	for _, v := range values {
		dst[n] = v
		n += c.Bit(v) ^ drop
	}
	return n
}

func (c *Chunk) extractGo(dst []uint16) (n int) {
	for i, word := range c {
		for ; word != 0; word &= word - 1 {
			dst[n] = uint16(i<<6 + bits.TrailingZeros64(word))
			n++
		}
	}
	return n
}

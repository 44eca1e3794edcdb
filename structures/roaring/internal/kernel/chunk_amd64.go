//go:build !purego

package kernel

import "unsafe"

// Below this many values, a vector pass over the chunk costs more than it saves.
const minValuesToPermute = 24

func (c *Chunk) filter(op Op, dst, values []uint16) int {
	if level < avx512 || len(values) < minValuesToPermute {
		return c.filterGo(op, dst, values)
	}
	return filterChunkAVX512(unsafe.SliceData(dst), c, values, lanesIf(op == AndNot))
}

func (c *Chunk) extract(dst []uint16) int {
	if level < avx512 {
		return c.extractGo(dst)
	}
	return extractAVX512(&dst[0], c)
}

func (c *Chunk) applyValues(op Op, values []uint16) {
	if eighth := len(values) / 8; level >= avx2 && eighth > 0 {
		applyValuesBMI2(op, c, &values[0], eighth)
		values = values[8*eighth:]
	}
	c.applyValuesGo(op, values)
}

func (c *Chunk) applyChunks(op Op, others []*Chunk) int {
	if level < avx2 {
		return c.applyChunksGo(op, others)
	}
	applyChunksAVX2(op, c, &others[0], len(others))
	return Count(c[:])
}

//go:noescape
func applyChunksAVX2(op Op, c *Chunk, others **Chunk, n int)

// filterChunkAVX512 takes at least one value, and only counts when dst is nil.
//
//go:noescape
func filterChunkAVX512(dst *uint16, c *Chunk, values []uint16, drop uint32) int

//go:noescape
func extractAVX512(dst *uint16, c *Chunk) int

//go:noescape
func applyValuesBMI2(op Op, c *Chunk, values *uint16, eighth int)

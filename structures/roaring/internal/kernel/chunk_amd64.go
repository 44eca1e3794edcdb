//go:build !purego

package kernel

import "unsafe"

// With fewer values, or wider gaps between them, a vector pass over the chunk costs more than it saves.
const (
	minValuesToPermute = 16
	maxGapToPermute    = 320
)

func (c *Chunk) filter(op Op, dst, values []uint16) int {
	switch n := len(values); {
	case level == portable || n <= shortList:
		return c.filterGo(op, dst, values)
	case level == avx512 && n >= minValuesToPermute && int(values[n-1]-values[0]) < n*maxGapToPermute:
		return filterChunkAVX512(unsafe.SliceData(dst), c, values, lanesIf(op == AndNot))
	default:
		return filterChunkBMI2(unsafe.SliceData(dst), c, values, lanesIf(op == AndNot))
	}
}

func (c *Chunk) extract(dst []uint16) int {
	switch level {
	case avx512:
		return extractAVX512(&dst[0], c)
	case avx2:
		return extractBMI2(&dst[0], c)
	default:
		return c.extractGo(dst)
	}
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

// filterChunkBMI2 is called as filterChunkAVX512 is.
//
//go:noescape
func filterChunkBMI2(dst *uint16, c *Chunk, values []uint16, drop uint32) int

//go:noescape
func extractBMI2(dst *uint16, c *Chunk) int

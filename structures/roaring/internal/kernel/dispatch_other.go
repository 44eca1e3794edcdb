//go:build !amd64 || purego

package kernel

func prefetch([]uint16) {}

func merge(op Op, dst, a, b []uint16) int { return mergeGo(op, dst, a, b) }
func ascending(values []uint16) bool      { return ascendingGo(values) }

func (c *Chunk) filter(op Op, dst, values []uint16) int { return c.filterGo(op, dst, values) }
func (c *Chunk) extract(dst []uint16) int               { return c.extractGo(dst) }
func (c *Chunk) applyValues(op Op, values []uint16)     { c.applyValuesGo(op, values) }
func (c *Chunk) applyChunks(op Op, others []*Chunk) int { return c.applyChunksGo(op, others) }

//go:build !amd64 || purego

package kernel

func detect() Level { return portable }

func prefetch([]uint16) {}

func combine(op Op, dst, a, b []uint64) int { return combineGo(op, dst, a, b) }
func countBits(words []uint64) int          { return countGo(words) }
func andCount(a, b []uint64) int            { return andCountGo(a, b) }
func countRuns(words []uint64) int          { return countRunsGo(0, words) }
func merge(op Op, dst, a, b []uint16) int   { return mergeGo(op, dst, a, b) }
func ascending(values []uint16) bool        { return ascendingGo(values) }

func (c *Chunk) filter(op Op, dst, values []uint16) int { return c.filterGo(op, dst, values) }
func (c *Chunk) extract(dst []uint16) int               { return c.extractGo(dst) }
func (c *Chunk) applyValues(op Op, values []uint16)     { c.applyValuesGo(op, values) }

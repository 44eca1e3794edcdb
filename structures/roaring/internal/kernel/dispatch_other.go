package kernel

// Combine writes (a op b) to dst, which may be a or b, and counts its set bits.
func Combine(op Op, dst, a, b []uint64) int { return combineGo(op, dst, a, b) }

// Count counts set bits.
func Count(words []uint64) int { return countGo(words) }

// AndCount counts the bits set in both a and b.
func AndCount(a, b []uint64) int { return andCountGo(a, b) }

// CountRuns counts stretches of consecutive set bits.
func CountRuns(words []uint64) int { return countRunsGo(0, words) }

// Ascending reports whether each value is greater than the one before.
func Ascending(values []uint16) bool { return ascendingGo(values) }

// CountValues counts the values that the chunk holds.
func (c *Chunk) CountValues(values []uint16) int { return c.countValuesGo(values) }

// Filter writes (values op chunk) to dst, for And or AndNot, and returns its
// length. dst has room for len(values)+Slack values.
func (c *Chunk) Filter(op Op, dst, values []uint16) int {
	return c.filterGo(dst, values, int(op.Apply(1, 0)))
}

// Extract writes the chunk's values to dst in order and returns their number.
// dst has room for that number plus Slack.
func (c *Chunk) Extract(dst []uint16) int { return c.extractGo(dst) }

func intersect(dst, a, b []uint16) int { return mergeGo(And, dst, a, b) }
func unite(dst, a, b []uint16) int     { return mergeGo(Or, dst, a, b) }
func countCommon(a, b []uint16) int    { return countCommonGo(a, b) }
func detect() Level { return portable }

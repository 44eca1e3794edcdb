package kernel

// Slack is how many elements a destination needs beyond the longest possible
// result, because vector stores write whole registers.
const Slack = 64

// Up to shortList values, setting up vectors costs more than a plain loop.
const shortList = 4

// skewRatios has, for each level, the ratio of lengths from which searching the
// longer list for each value of the shorter beats reading both.
var skewRatios = [...]int{portable: 16, avx2: 48, avx512: 192, neon: 16}

// Merge writes (a op b) to dst and returns its length. The lists are strictly
// ascending. dst overlaps neither and has room for len(a)+len(b)+Slack values.
func Merge(op Op, dst, a, b []uint16) int {
	dst = dst[:len(a)+len(b)+Slack]
	if op == And {
		return intersect(dst, a, b)
	}
	if op != AndNot && len(a) > len(b) {
		a, b = b, a
	}
	switch {
	case len(a) == 0 || len(b) == 0 || len(a)+len(b) <= shortList:
		return mergeGo(op, dst, a, b)
	case op == Or && len(a)*skewRatios[level] < len(b):
		return uniteSkewed(dst, a, b)
	default:
		return merge(op, dst, a, b)
	}
}

// CountCommon counts the values that two strictly ascending lists share.
func CountCommon(a, b []uint16) int { return intersect(nil, a, b) }

// intersect only counts when dst is nil.
func intersect(dst, a, b []uint16) int {
	if len(a) > len(b) {
		a, b = b, a
	}
	switch {
	case len(a) == 0 || a[len(a)-1] < b[0] || b[len(b)-1] < a[0]:
		return 0
	case len(b) <= shortList:
		return mergeGo(And, dst, a, b)
	case len(a)*skewRatios[level] < len(b):
		return intersectSkewed(dst, a, b)
	default:
		return merge(And, dst, a, b)
	}
}

// Ascending reports whether each value is greater than the one before.
func Ascending(values []uint16) bool {
	if len(values) <= shortList {
		return ascendingGo(values)
	}
	return ascending(values)
}

// Search returns the index of the first value that is at least v.
func Search(values []uint16, v uint16) int {
	if len(values) == 0 {
		return 0
	}
	// Arithmetic in place of a branch, which would be mispredicted half the time.
	base := 0
	for n := len(values); n > 1; n -= n >> 1 {
		base += n >> 1 & -less(values[base+n>>1-1], v)
	}
	return base + less(values[base], v)
}

func less(x, y uint16) int { return int((uint32(x) - uint32(y)) >> 31) }

// intersectSkewed only counts when dst is nil.
func intersectSkewed(dst, short, long []uint16) (n int) {
	// Each search starts afresh, so that the processor can run several at once.
	for _, v := range short {
		if i := Search(long, v); i < len(long) && long[i] == v {
			if dst != nil {
				dst[n] = v
			}
			n++
		}
	}
	return n
}

func uniteSkewed(dst, short, long []uint16) (n int) {
	for _, v := range short {
		i := Search(long, v)
		n += copy(dst[n:], long[:i])
		if long = long[i:]; len(long) == 0 || long[0] != v {
			dst[n] = v
			n++
		}
	}
	return n + copy(dst[n:], long)
}

// mergeGo only counts, for And, when dst is nil.
func mergeGo(op Op, dst, a, b []uint16) (n int) {
	if dst == nil {
		return countCommonGo(a, b)
	}
	keepA, keepB, keepBoth := int(op.Apply(1, 0)), int(op.Apply(0, 1)), int(op.Apply(1, 1))
	i, j := 0, 0
	for i < len(a) && j < len(b) {
		switch x, y := a[i], b[j]; {
		case x < y:
			dst[n] = x
			n, i = n+keepA, i+1
		case x > y:
			dst[n] = y
			n, j = n+keepB, j+1
		default:
			dst[n] = x
			n, i, j = n+keepBoth, i+1, j+1
		}
	}
	if keepA == 1 {
		n += copy(dst[n:], a[i:])
	}
	if keepB == 1 {
		n += copy(dst[n:], b[j:])
	}
	return n
}

func countCommonGo(a, b []uint16) (count int) {
	for i, j := 0, 0; i < len(a) && j < len(b); {
		switch {
		case a[i] < b[j]:
			i++
		case a[i] > b[j]:
			j++
		default:
			count, i, j = count+1, i+1, j+1
		}
	}
	return count
}

func ascendingGo(values []uint16) bool {
	for i := 1; i < len(values); i++ {
		if values[i-1] >= values[i] {
			return false
		}
	}
	return true
}

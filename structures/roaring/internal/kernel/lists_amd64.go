//go:build !purego

package kernel

import "unsafe"

// laneNumbers counts from 0 to 63.
var laneNumbers = func() (numbers [64]byte) { //nolint:unused // read by the assembly
	for i := range numbers {
		numbers[i] = byte(i)
	}
	return numbers
}()

// packLanes[m] is the byte shuffle that moves to the front those of eight
// 16-bit lanes whose bit is set in m.
var packLanes = func() (shuffles [256][8]uint16) { //nolint:unused // read by the assembly
	for m := range shuffles {
		packed := shuffles[m][:0]
		for lane := range uint16(8) {
			if m>>lane&1 == 1 {
				packed = append(packed, 2*lane|(2*lane+1)<<8)
			}
		}
	}
	return shuffles
}()

// lanesIf returns a mask of all lanes or of none.
func lanesIf(condition bool) uint32 {
	if condition {
		return ^uint32(0)
	}
	return 0
}

// merge takes lists that are not empty. For And, it only counts when dst is nil.
func merge(op Op, dst, a, b []uint16) int {
	out := unsafe.SliceData(dst)
	switch {
	case level == avx512 && (op == And || op == AndNot):
		return filterListAVX512(out, a, b, lanesIf(op == AndNot))
	case level == avx512:
		return mergeAVX512(out, a, b, lanesIf(op == Xor))
	case level == portable:
		return mergeGo(op, dst, a, b)
	case op == AndNot:
		// The common values go beyond the reach of the result, and are then taken out of a.
		common := dst[len(a)+Slack/2:]
		if n := intersect(common, a, b); n > 0 {
			return merge(Xor, dst, a, common[:n])
		}
		return copy(dst, a)
	case op == And:
		n, i, j := intersectAVX2(out, a, b)
		if dst != nil {
			dst = dst[n:]
		}
		return n + mergeGo(And, dst, a[i:], b[j:])
	}
	n, i, j := mergeAVX2(out, a, b, lanesIf(op == Xor))
	// The loop can stop between two equal values, of which a's goes first.
	if i > 0 && j < len(b) && a[i-1] == b[j] {
		if j++; op == Xor {
			n--
		}
	}
	return n + mergeGo(op, dst[n:], a[i:], b[j:])
}

// ascending takes more than shortList values.
func ascending(values []uint16) bool {
	switch {
	case level == avx512:
		return ascendingAVX512(values)
	case level == avx2 && len(values) > 16:
		return ascendingAVX2(values)
	default:
		return ascendingGo(values)
	}
}

//go:noescape
func filterListAVX512(dst *uint16, a, b []uint16, drop uint32) int

//go:noescape
func mergeAVX512(dst *uint16, a, b []uint16, dropBoth uint32) int

//go:noescape
func ascendingAVX512(values []uint16) bool

//go:noescape
func intersectAVX2(dst *uint16, a, b []uint16) (n, i, j int)

//go:noescape
func mergeAVX2(dst *uint16, a, b []uint16, dropBoth uint32) (n, i, j int)

//go:noescape
func ascendingAVX2(values []uint16) bool

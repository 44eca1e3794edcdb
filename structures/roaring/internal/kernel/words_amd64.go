//go:build !purego

package kernel

func combineVector(op Op, dst, a, b *uint64, n int) int {
	if level == avx512 {
		return combineAVX512(op, dst, a, b, n)
	}
	return combineAVX2(op, dst, a, b, n)
}

func countVector(words *uint64, n int) int {
	if level == avx512 {
		return countAVX512(words, n)
	}
	return countAVX2(words, n)
}

func andCountVector(a, b *uint64, n int) int {
	if level == avx512 {
		return andCountAVX512(a, b, n)
	}
	return andCountAVX2(a, b, n)
}

func countRunsVector(words *uint64, n int) int {
	if level == avx512 {
		return countRunsAVX512(words, n)
	}
	return countRunsAVX2(words, n)
}

//go:noescape
func combineAVX512(op Op, dst, a, b *uint64, n int) int

//go:noescape
func countAVX512(words *uint64, n int) int

//go:noescape
func andCountAVX512(a, b *uint64, n int) int

//go:noescape
func countRunsAVX512(words *uint64, n int) int

//go:noescape
func combineAVX2(op Op, dst, a, b *uint64, n int) int

//go:noescape
func countAVX2(words *uint64, n int) int

//go:noescape
func andCountAVX2(a, b *uint64, n int) int

//go:noescape
func countRunsAVX2(words *uint64, n int) int

//go:noescape
func prefetch(data []uint16)

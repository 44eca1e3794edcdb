//go:build !purego

package kernel

// wordBlock is how many words the assembly takes at a time. The twins do the rest.
const wordBlock = 16

// vectorWords returns how many of n words go to the assembly.
func vectorWords(n int) int {
	if level == portable {
		return 0
	}
	return n &^ (wordBlock - 1)
}

func combine(op Op, dst, a, b []uint64) (count int) {
	a, b = a[:len(dst)], b[:len(dst)]
	n := vectorWords(len(dst))
	if n > 0 && level == avx512 {
		count = combineAVX512(op, &dst[0], &a[0], &b[0], n)
	} else if n > 0 {
		count = combineAVX2(op, &dst[0], &a[0], &b[0], n)
	}
	return count + combineGo(op, dst[n:], a[n:], b[n:])
}

func countBits(words []uint64) (count int) {
	n := vectorWords(len(words))
	if n > 0 && level == avx512 {
		count = countAVX512(&words[0], n)
	} else if n > 0 {
		count = countAVX2(&words[0], n)
	}
	return count + countGo(words[n:])
}

func andCount(a, b []uint64) (count int) {
	b = b[:len(a)]
	n := vectorWords(len(a))
	if n > 0 && level == avx512 {
		count = andCountAVX512(&a[0], &b[0], n)
	} else if n > 0 {
		count = andCountAVX2(&a[0], &b[0], n)
	}
	return count + andCountGo(a[n:], b[n:])
}

func countRuns(words []uint64) int {
	switch n := vectorWords(len(words)); {
	case n == 0:
		return countRunsGo(0, words)
	case level == avx512:
		return countRunsAVX512(&words[0], n) + countRunsGo(words[n-1], words[n:])
	default:
		return countRunsAVX2(&words[0], n) + countRunsGo(words[n-1], words[n:])
	}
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

//go:build (amd64 || arm64) && !purego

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
	if n > 0 {
		count = combineVector(op, &dst[0], &a[0], &b[0], n)
	}
	return count + combineGo(op, dst[n:], a[n:], b[n:])
}

func countBits(words []uint64) (count int) {
	n := vectorWords(len(words))
	if n > 0 {
		count = countVector(&words[0], n)
	}
	return count + countGo(words[n:])
}

func andCount(a, b []uint64) (count int) {
	b = b[:len(a)]
	n := vectorWords(len(a))
	if n > 0 {
		count = andCountVector(&a[0], &b[0], n)
	}
	return count + andCountGo(a[n:], b[n:])
}

func countRuns(words []uint64) int {
	n := vectorWords(len(words))
	if n == 0 {
		return countRunsGo(0, words)
	}
	return countRunsVector(&words[0], n) + countRunsGo(words[n-1], words[n:])
}

//go:build (!amd64 && !arm64) || purego

package kernel

func detect() Level { return portable }

func combine(op Op, dst, a, b []uint64) int { return combineGo(op, dst, a, b) }
func countBits(words []uint64) int          { return countGo(words) }
func andCount(a, b []uint64) int            { return andCountGo(a, b) }
func countRuns(words []uint64) int          { return countRunsGo(0, words) }

//go:build !purego

package kernel

// Every arm64 processor that Go supports has NEON.
func detect() Level { return neon }

//go:noescape
func combineVector(op Op, dst, a, b *uint64, n int) int

//go:noescape
func countVector(words *uint64, n int) int

//go:noescape
func andCountVector(a, b *uint64, n int) int

//go:noescape
func countRunsVector(words *uint64, n int) int

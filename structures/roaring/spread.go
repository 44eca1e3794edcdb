package roaring

import (
	"slices"
	"sync/atomic"

	"github.com/pgbitmap/pgbitmap/structures/roaring/internal/cores"
)

// Keys are independent of each other, so large operations share them out among the cores.

// minSpreadWork takes some 100 µs, several times as long as waking a core. Its unit is one value of an array.
var minSpreadWork = 1 << 18

// work estimates what an operation spends on c.
func (c *container) work() int {
	const perContainer, perBitmap = 16, 512
	if c.kind == bitmapKind {
		return perBitmap
	}
	return perContainer + len(c.data)
}

// sampledWork estimates the work on all the containers from that on one.
func sampledWork(containers []container) int {
	if len(containers) == 0 {
		return 0
	}
	return len(containers) * containers[len(containers)/2].work()
}

// spreadSum adds up count over ranges that cover [0, n).
func spreadSum(n int, count func(from, to int) uint64) uint64 {
	var sum atomic.Uint64
	cores.Spread(n, func(from, to int) { sum.Add(count(from, to)) })
	return sum.Load()
}

// spreadBuild joins what build appends for ranges that cover [0, n), which is at most one container for each index.
func spreadBuild(n int, build func(dst []container, from, to int) []container) *Bitmap {
	all := make([]container, n)
	cores.Spread(n, func(from, to int) { build(all[from:from:to], from, to) })
	return &Bitmap{slices.DeleteFunc(all, func(c container) bool { return c.card == 0 })}
}

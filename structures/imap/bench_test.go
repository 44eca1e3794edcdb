//go:build unix

package imap_test

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/tidwall/btree"

	"github.com/pgbitmap/pgbitmap/structures/imap"
)

const (
	benchKeys  = 1_000_000
	benchTurns = 5
)

// contender inserts keys into a new map, with each key's index as its value. It returns a function that sums the values
// of keys.
type contender func(keys []uint64) (lookUp func(keys []uint64) int64)

func withImap(keys []uint64) func([]uint64) int64 {
	m := new(imap.Map)
	for i, key := range keys {
		if err := m.Put(key, int64(i)); err != nil {
			panic(err)
		}
	}
	return func(keys []uint64) (sum int64) {
		for _, key := range keys {
			value, _ := m.Get(key)
			sum += value
		}
		return sum
	}
}

func withBTree(keys []uint64) func([]uint64) int64 {
	m := new(btree.Map[uint64, int64])
	for i, key := range keys {
		m.Set(key, int64(i))
	}
	return func(keys []uint64) (sum int64) {
		for _, key := range keys {
			value, _ := m.Get(key)
			sum += value
		}
		return sum
	}
}

func withGoMap(keys []uint64) func([]uint64) int64 {
	m := map[uint64]int64{}
	for i, key := range keys {
		m[key] = int64(i)
	}
	return func(keys []uint64) (sum int64) {
		for _, key := range keys {
			sum += m[key]
		}
		return sum
	}
}

// cost is for one key.
type cost struct{ insertNs, lookupNs, bytes float64 }

func liveBytes() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// cpuTime is that of the process, in the kernel too. Unlike the clock, it leaves out what other processes take.
func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // It cannot fail with these arguments.
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func measure(b *testing.B, insert contender, keys, probes []uint64) (c cost) {
	before, start := liveBytes(), cpuTime()
	lookUp := insert(keys)
	c.insertNs = float64(cpuTime()-start) / benchKeys
	c.bytes = (liveBytes() - before) / benchKeys
	start = cpuTime()
	if sum := lookUp(probes); sum != benchKeys*(benchKeys-1)/2 {
		b.Fatalf("the values add up to %d", sum)
	}
	c.lookupNs = float64(cpuTime()-start) / benchKeys
	return c
}

// BenchmarkMillionKeys prints the table in docs/performance.md.
func BenchmarkMillionKeys(b *testing.B) {
	random := rand.New(rand.NewPCG(1, 2))
	shuffled := func(keys []uint64) []uint64 {
		keys = slices.Clone(keys)
		random.Shuffle(len(keys), func(i, j int) { keys[i], keys[j] = keys[j], keys[i] })
		return keys
	}
	ascending, sparse := make([]uint64, benchKeys), make([]uint64, benchKeys)
	for i := range ascending {
		ascending[i], sparse[i] = uint64(i), random.Uint64()
	}
	for b.Loop() {
		fmt.Println("\n| Keys | Measure | imap | B-tree | Go map | B-tree ÷ imap |\n|---|---|--:|--:|--:|--:|")
		compare(b, "Sequential", ascending, ascending)
		compare(b, "Shuffled", shuffled(ascending), shuffled(ascending))
		compare(b, "Random 64-bit", sparse, shuffled(sparse))
	}
}

func compare(b *testing.B, name string, keys, probes []uint64) {
	var best [3]cost
	for turn := range benchTurns {
		for i, insert := range []contender{withImap, withBTree, withGoMap} {
			c := measure(b, insert, keys, probes)
			if turn > 0 {
				c.insertNs, c.lookupNs = min(c.insertNs, best[i].insertNs), min(c.lookupNs, best[i].lookupNs)
			}
			best[i] = c
		}
	}
	row := func(measure string, ours, tree, builtIn float64) {
		fmt.Printf("| %s | %s | %.1f | %.1f | %.1f | %.2f |\n", name, measure, ours, tree, builtIn, tree/ours)
	}
	row("insert, ns", best[0].insertNs, best[1].insertNs, best[2].insertNs)
	row("lookup, ns", best[0].lookupNs, best[1].lookupNs, best[2].lookupNs)
	row("bytes per entry", best[0].bytes, best[1].bytes, best[2].bytes)
}

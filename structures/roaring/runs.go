package roaring

import (
	"slices"

	"github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"
)

// run is the values from first to first+extent, both included.
type run struct {
	first, extent uint16
}

// runOver returns the run of the values in [start, end).
func runOver(start, end int) run { return run{uint16(start), uint16(end - start - 1)} }

func (r run) last() uint16 { return r.first + r.extent }
func (r run) end() int     { return int(r.first) + int(r.extent) + 1 }

// searchRuns returns the index of the first run that reaches v or lies beyond it.
func searchRuns(runs []run, v uint16) int {
	lo, hi := 0, len(runs)
	for lo < hi {
		if mid := (lo + hi) >> 1; runs[mid].last() < v {
			lo = mid + 1
		} else {
			hi = mid
		}
	}
	return lo
}

// appendRun appends r, which starts no earlier than dst's last run, and joins
// the two if they touch.
func appendRun(dst []run, r run) []run {
	if n := len(dst); n > 0 && int(r.first) <= dst[n-1].end() {
		dst[n-1].extent = max(dst[n-1].last(), r.last()) - dst[n-1].first
		return dst
	}
	return append(dst, r)
}

// mergeRuns appends (a op b) to the empty dst.
func mergeRuns(op kernel.Op, dst, a, b []run) []run {
	switch op {
	case kernel.And:
		return intersectRuns(dst, a, b)
	case kernel.Or:
		return uniteRuns(dst, a, b)
	default:
		return sweepRuns(op, dst, a, b)
	}
}

func uniteRuns(dst, a, b []run) []run {
	for len(a) > 0 && len(b) > 0 {
		if b[0].first < a[0].first {
			a, b = b, a
		}
		dst, a = appendRun(dst, a[0]), a[1:]
	}
	if len(a) == 0 {
		a = b
	}
	for _, r := range a {
		dst = appendRun(dst, r)
	}
	return dst
}

func intersectRuns(dst, a, b []run) []run {
	forEachOverlap(a, b, func(start, end int) { dst = append(dst, runOver(start, end)) })
	return dst
}

func forEachOverlap(a, b []run, visit func(start, end int)) {
	j := 0
	for _, r := range a {
		for ; j < len(b) && int(b[j].first) < r.end(); j++ {
			if b[j].end() > int(r.first) {
				visit(int(max(r.first, b[j].first)), min(r.end(), b[j].end()))
			}
			if b[j].end() > r.end() {
				break
			}
		}
	}
}

// sweepRuns visits the edges of both lists in order. Having passed an odd
// number of a list's edges means being inside one of its runs.
func sweepRuns(op kernel.Op, dst, a, b []run) []run {
	var i, j, start int
	var inside uint64
	for i < 2*len(a) || j < 2*len(b) {
		edgeA, edgeB := edge(a, i), edge(b, j)
		at := min(edgeA, edgeB)
		if edgeA == at {
			i++
		}
		if edgeB == at {
			j++
		}
		now := op.Apply(uint64(i&1), uint64(j&1))
		if now > inside {
			start = at
		} else if now < inside {
			dst = append(dst, runOver(start, at))
		}
		inside = now
	}
	return dst
}

// edge returns the start (even i) or end (odd i) of run i/2, or a position past
// all edges.
func edge(runs []run, i int) int {
	switch {
	case i>>1 >= len(runs):
		return chunkSize + 1
	case i&1 == 0:
		return int(runs[i>>1].first)
	default:
		return runs[i>>1].end()
	}
}

// valuesIn returns the bounds of the ascending values that lie within r.
func valuesIn(values []uint16, r run) (from, to int) {
	from = gallop(values, int(r.first))
	return from, from + gallop(values[from:], r.end())
}

// gallop returns the index of the first value that is at least v, and is
// quickest when that index is small.
func gallop(values []uint16, v int) int {
	if len(values) == 0 || int(values[0]) >= v {
		return 0
	}
	if v > maxLow {
		return len(values)
	}
	reach := 2
	for reach < len(values) && int(values[reach-1]) < v {
		reach *= 2
	}
	return reach/2 + kernel.Search(values[reach/2:min(reach, len(values))], uint16(v))
}

// filterByRuns appends (values op runs) to dst, for And or AndNot.
func filterByRuns(op kernel.Op, dst, values []uint16, runs []run) []uint16 {
	for _, r := range runs {
		if len(values) == 0 {
			break
		}
		if r.last() < values[0] {
			continue
		}
		from, to := valuesIn(values, r)
		if op == kernel.And {
			dst = append(dst, values[from:to]...)
		} else {
			dst = append(dst, values[:from]...)
		}
		values = values[to:]
	}
	if op == kernel.AndNot {
		dst = append(dst, values...)
	}
	return dst
}

// countInRuns counts the values of c that lie within the runs.
func (c *container) countInRuns(runs []run) (count int) {
	switch c.kind {
	case arrayKind:
		values := c.data
		for i := 0; i < len(runs) && len(values) > 0; i++ {
			if runs[i].last() >= values[0] {
				from, to := valuesIn(values, runs[i])
				count, values = count+to-from, values[to:]
			}
		}
	case bitmapKind:
		for _, r := range runs {
			count += c.chunk().CountRange(r.first, r.last())
		}
	default:
		forEachOverlap(runs, c.runs(), func(start, end int) { count += end - start })
	}
	return count
}

// chunkRuns returns the runs of set bits, reusing the buffer if it has room.
func chunkRuns(buffer []run, chunk *kernel.Chunk) []run {
	var edges kernel.Chunk
	var before uint64
	for i, word := range chunk {
		edges[i], before = word^(word<<1|before>>63), word
	}
	count := kernel.CountRuns(chunk[:])
	runs := slices.Grow(buffer[:0], count+kernel.Slack/2)
	// Listed in order, the edges are each run's start and end. An end at 65,536
	// is not among them, and counts as 0.
	list := runsAsData(runs[:cap(runs)])
	list[edges.Extract(list)] = 0
	runs = runs[:count]
	for i := range runs {
		runs[i].extent -= runs[i].first + 1
	}
	return runs
}

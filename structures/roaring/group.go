package roaring

import (
	"cmp"
	"slices"
)

// grouping has the containers of several bitmaps in groups, one for each key in
// ascending order. Within a group they keep the order of the bitmaps.
type grouping struct {
	sorted []*container
	ends   []int // of the groups
}

func (g grouping) group(i int) []*container {
	if i == 0 {
		return g.sorted[:g.ends[0]]
	}
	return g.sorted[g.ends[i-1]:g.ends[i]]
}

// sampledWork estimates the work of folding every group.
func (g grouping) sampledWork() (work int) {
	const samples = 16
	step := len(g.sorted)/samples + 1
	for i := 0; i < len(g.sorted); i += step {
		work += g.sorted[i].work()
	}
	return work * step
}

const maxSoleGroup = 16

// soleGroup appends the containers to dst if each bitmap has one, all under one
// key, as the buckets of 64-bit sets often do. Otherwise it returns nil.
func soleGroup(dst []*container, bitmaps []*Bitmap) []*container {
	if len(bitmaps) == 0 || len(bitmaps) > cap(dst) {
		return nil
	}
	for _, b := range bitmaps {
		if len(b.containers) != 1 || b.containers[0].key != bitmaps[0].containers[0].key {
			return nil
		}
		dst = append(dst, &b.containers[0])
	}
	return dst
}

func sortByKey(bitmaps []*Bitmap) grouping {
	total, firstKey, lastKey := 0, maxLow, 0
	for _, b := range bitmaps {
		if n := len(b.containers); n > 0 {
			total += n
			firstKey = min(firstKey, int(b.containers[0].key))
			lastKey = max(lastKey, int(b.containers[n-1].key))
		}
	}
	// A counting sort pays for every key in between, used or not.
	const maxKeysPerContainer = 32
	if keyCount := lastKey - firstKey + 1; total > 0 && keyCount <= maxKeysPerContainer*total {
		return countingSort(bitmaps, total, firstKey, keyCount)
	}
	return comparisonSort(bitmaps, total)
}

func countingSort(bitmaps []*Bitmap, total, firstKey, keyCount int) grouping {
	next := make([]int, keyCount+1)
	for _, b := range bitmaps {
		for i := range b.containers {
			next[int(b.containers[i].key)-firstKey+1]++
		}
	}
	for i := range keyCount {
		next[i+1] += next[i]
	}
	sorted := make([]*container, total)
	for _, b := range bitmaps {
		for i := range b.containers {
			slot := &next[int(b.containers[i].key)-firstKey]
			sorted[*slot] = &b.containers[i]
			*slot++
		}
	}
	// A key that no bitmap has repeats the end before it.
	return grouping{sorted, slices.Compact(next)}
}

func comparisonSort(bitmaps []*Bitmap, total int) grouping {
	sorted := make([]*container, 0, total)
	for _, b := range bitmaps {
		for i := range b.containers {
			sorted = append(sorted, &b.containers[i])
		}
	}
	slices.SortStableFunc(sorted, func(x, y *container) int { return cmp.Compare(x.key, y.key) })
	var ends []int
	for i, c := range sorted {
		if i+1 == total || sorted[i+1].key != c.key {
			ends = append(ends, i+1)
		}
	}
	return grouping{sorted, ends}
}

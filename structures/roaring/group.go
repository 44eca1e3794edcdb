package roaring

import (
	"cmp"
	"iter"
	"slices"
)

// groupByKey yields the containers of all the bitmaps, one key at a time in
// ascending order. Within a group they keep the order of the bitmaps.
func groupByKey(bitmaps []*Bitmap) iter.Seq[[]*container] {
	return func(yield func([]*container) bool) {
		var few [16]*container
		if group := soleGroup(few[:0], bitmaps); group != nil {
			yield(group)
			return
		}
		sorted, ends := sortByKey(bitmaps)
		start := 0
		for _, end := range ends {
			if end > start && !yield(sorted[start:end]) {
				return
			}
			start = end
		}
	}
}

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

// sortByKey also returns where each group ends. Groups may be empty.
func sortByKey(bitmaps []*Bitmap) (sorted []*container, ends []int) {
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

func countingSort(bitmaps []*Bitmap, total, firstKey, keyCount int) (sorted []*container, ends []int) {
	next := make([]int, keyCount+1)
	for _, b := range bitmaps {
		for i := range b.containers {
			next[int(b.containers[i].key)-firstKey+1]++
		}
	}
	for i := range keyCount {
		next[i+1] += next[i]
	}
	sorted = make([]*container, total)
	for _, b := range bitmaps {
		for i := range b.containers {
			slot := &next[int(b.containers[i].key)-firstKey]
			sorted[*slot] = &b.containers[i]
			*slot++
		}
	}
	return sorted, next
}

func comparisonSort(bitmaps []*Bitmap, total int) (sorted []*container, ends []int) {
	sorted = make([]*container, 0, total)
	for _, b := range bitmaps {
		for i := range b.containers {
			sorted = append(sorted, &b.containers[i])
		}
	}
	slices.SortStableFunc(sorted, func(x, y *container) int { return cmp.Compare(x.key, y.key) })
	for i, c := range sorted {
		if i+1 == total || sorted[i+1].key != c.key {
			ends = append(ends, i+1)
		}
	}
	return sorted, ends
}

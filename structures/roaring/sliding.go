package roaring

import "unsafe"

// SlidingUnion counts the union of a frame that moves forward over a list of bitmaps, and reads each bitmap about once.
//
// It keeps a byte for every possible member of the keys in use: the stamp of the latest bitmap that has the member. A
// frame's union is the members whose stamp lies in the frame, so nothing is done when a bitmap leaves. When the stamps
// run out, all are erased.
//
// The zero value is ready for use by one goroutine.
type SlidingUnion struct {
	pages     [256]*[256]*stampPage // by the high and low byte of the key
	allocated []*stampPage
	// owned counts the members with each stamp. It is right only for those of the frame.
	owned [lastStamp + 1]uint32
	// The list's bitmap at base has stamp 1, and that at next is the first without one. Frames that start before fitFrom
	// hold a bitmap that cannot have one.
	base, next, fitFrom int
	replaced            [maxArrayLen]uint8
}

type stampPage [chunkSize]uint8

const (
	lastStamp    = 255
	longestFrame = 128 // so that erasing at most doubles the work
	maxPages     = 32  // 2 MB. Past the inner caches, folding each frame anew is quicker.
)

// Cardinality counts the union of at(from) to at(to-1). Neither bound may be less than in the last call. It returns
// false if the frame is better left to UnionCardinality, or if at returns nil.
func (s *SlidingUnion) Cardinality(from, to int, at func(index int) *Bitmap) (count uint64, ok bool) {
	if to-from > longestFrame || from < s.fitFrom {
		return 0, false
	}
	if to-s.base > lastStamp {
		for _, page := range s.allocated {
			clear(page[:])
		}
		s.base, s.next, s.owned = from, from, [lastStamp + 1]uint32{}
	}
	for s.next = max(s.next, from); s.next < to; s.next++ {
		b := at(s.next)
		if b == nil {
			return 0, false
		}
		if !s.makeRoom(b) {
			s.fitFrom = s.next + 1
			return 0, false
		}
		s.stamp(b, uint8(s.next-s.base+1), uint8(from-s.base+1))
	}
	for _, n := range s.owned[from-s.base+1 : to-s.base+1] {
		count += uint64(n)
	}
	return count, true
}

// MemorySize returns the bytes that s holds.
func (s *SlidingUnion) MemorySize() int {
	return int(unsafe.Sizeof(*s)) + len(s.allocated)*int(unsafe.Sizeof(stampPage{}))
}

// makeRoom adds b's pages, unless b has more than arrays, or needs too many.
func (s *SlidingUnion) makeRoom(b *Bitmap) bool {
	missing := 0
	for i := range b.containers {
		c := &b.containers[i]
		if c.kind != arrayKind {
			return false
		}
		if s.pages[c.key>>8] == nil || s.pages[c.key>>8][uint8(c.key)] == nil {
			missing++
		}
	}
	if missing == 0 {
		return true
	}
	if len(s.allocated)+missing > maxPages {
		return false
	}
	for i := range b.containers {
		key := b.containers[i].key
		if s.pages[key>>8] == nil {
			s.pages[key>>8] = new([256]*stampPage)
		}
		if page := &s.pages[key>>8][uint8(key)]; *page == nil {
			*page = new(stampPage)
			s.allocated = append(s.allocated, *page)
		}
	}
	return true
}

// stamp takes b's members from the frame's earlier bitmaps, whose stamps start at first.
func (s *SlidingUnion) stamp(b *Bitmap, stamp, first uint8) {
	for i := range b.containers {
		c := &b.containers[i]
		page, replaced := s.pages[c.key>>8][uint8(c.key)], s.replaced[:len(c.data)]
		// Nothing in this loop waits for a load, so its cache misses overlap.
		for j, v := range c.data {
			replaced[j], page[v] = page[v], stamp
		}
		for _, old := range replaced {
			if old >= first {
				s.owned[old]--
			}
		}
		s.owned[stamp] += uint32(len(c.data))
	}
}

package roaring

// Contains reports whether x is a member.
func (b *Bitmap) Contains(x uint32) bool {
	key, low := split(x)
	i, found := b.find(key)
	return found && b.containers[i].contains(low)
}

// Cardinality returns the number of members.
func (b *Bitmap) Cardinality() (count uint64) {
	for i := range b.containers {
		count += uint64(b.containers[i].card)
	}
	return count
}

// IsEmpty reports whether b has no members.
func (b *Bitmap) IsEmpty() bool { return len(b.containers) == 0 }

// Min returns the smallest member, or false if there is none.
func (b *Bitmap) Min() (uint32, bool) { return b.Select(0) }

// Max returns the largest member, or false if there is none.
func (b *Bitmap) Max() (uint32, bool) {
	if b.IsEmpty() {
		return 0, false
	}
	c := &b.containers[len(b.containers)-1]
	return c.member(c.valueAt(int(c.card) - 1)), true
}

// Rank counts the members that are at most x.
func (b *Bitmap) Rank(x uint32) uint64 { return b.RangeCardinality(0, uint64(x)+1) }

// Select returns the member that has i smaller members, or false if there is none.
func (b *Bitmap) Select(i uint64) (uint32, bool) {
	for k := range b.containers {
		c := &b.containers[k]
		if i < uint64(c.card) {
			return c.member(c.valueAt(int(i))), true
		}
		i -= uint64(c.card)
	}
	return 0, false
}

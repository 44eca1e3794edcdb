package roaring

import (
	"slices"

	"github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"
)

// Add makes x a member.
func (b *Bitmap) Add(x uint32) {
	key, low := split(x)
	i, found := b.find(key)
	if !found {
		c := arrayContainer(key, []uint16{low})
		c.private = true
		b.containers = slices.Insert(b.containers, i, c)
	} else {
		b.containers[i].add(low)
	}
}

// Remove removes x, if it is a member.
func (b *Bitmap) Remove(x uint32) {
	key, low := split(x)
	i, found := b.find(key)
	switch {
	case !found || !b.containers[i].contains(low):
	case b.containers[i].card == 1:
		b.containers = slices.Delete(b.containers, i, i+1)
	default:
		b.containers[i].toggle(low, -1)
	}
}

// AddMany adds members given in any order, with the same result as adding each.
func (b *Bitmap) AddMany(members []uint32) {
	added := Of(members...).containers
	if b.IsEmpty() {
		b.containers = added
		return
	}
	s := borrowScratch()
	defer s.release()
	fresh := added[:0]
	for _, c := range added {
		if i, found := b.find(c.key); found {
			b.containers[i].addAll(s, &c)
		} else {
			fresh = append(fresh, c.detached())
		}
	}
	b.insert(fresh)
}

// insert merges in containers with new, ascending keys, from the back so that
// none moves twice.
func (b *Bitmap) insert(fresh []container) {
	end := len(b.containers)
	b.containers = append(b.containers, fresh...)
	for i, c := range slices.Backward(fresh) {
		at := seek(b.containers[:end], int(c.key))
		copy(b.containers[at+i+1:], b.containers[at:end])
		b.containers[at+i], end = c, at
	}
}

func (c *container) add(v uint16) {
	if !c.contains(v) {
		c.toggle(v, +1)
	}
}

func (c *container) addAll(s *scratch, other *container) {
	// A merge rewrites the whole container, which a few values do not repay.
	const maxValuesToInsert = 16
	if other.card > maxValuesToInsert {
		*c = s.settle(s.combine(kernel.Or, c, other), editRule(c.kind)).detached()
		return
	}
	for _, v := range other.data {
		c.add(v)
	}
}

// toggle adds the absent v (change +1) or removes the present v (change -1).
func (c *container) toggle(v uint16, change int32) {
	if !c.private {
		c.data, c.private = slices.Clone(c.data), true
	}
	c.card += change
	switch {
	case c.kind == runKind:
		c.toggleInRuns(v)
	case c.kind == bitmapKind:
		c.chunk().ApplyRange(kernel.Xor, v, v)
	case change > 0:
		c.data = slices.Insert(c.data, kernel.Search(c.data, v), v)
	default:
		i := kernel.Search(c.data, v)
		c.data = slices.Delete(c.data, i, i+1)
	}
	if target := editRule(c.kind).pick(c); target != c.kind {
		s := borrowScratch()
		*c = s.convert(*c, target).detached()
		s.release()
	}
}

// toggleInRuns rewrites only the runs that hold or touch v, at most two.
func (c *container) toggleInRuns(v uint16) {
	runs := c.runs()
	from := searchRuns(runs, max(v, 1)-1)
	to := min(from+2, len(runs))
	var buffer [3]run
	rewritten := sweepRuns(kernel.Xor, buffer[:0], runs[from:to], []run{{first: v}})
	c.data = slices.Replace(c.data, 2*from, 2*to, runsAsData(rewritten)...)
}

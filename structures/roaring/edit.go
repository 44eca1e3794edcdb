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
	} else if c := &b.containers[i]; !c.contains(low) {
		c.toggle(low, +1)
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
	// A merge rewrites the whole list of containers, which a few members do not repay.
	if len(members) < 16+len(b.containers)/8 {
		for _, x := range members {
			b.Add(x)
		}
		return
	}
	b.containers = merge(kernel.Or, b, Of(members...), func(_ kernel.Op, c, _ *container) rule {
		return editRule(c.kind)
	})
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

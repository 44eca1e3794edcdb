package roaring

import "github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"

// slab hands out the chunks of one result. It allocates several at a time, since each allocation of this size goes
// to the runtime's central heap. A chunk keeps the others of its allocation alive.
type slab struct {
	free []kernel.Chunk
}

const maxSlabChunks = 8

// combine returns (left[0] op right[0]), of two bitmap containers, as a lasting container that may be empty. The
// containers after them tell how many chunks may follow.
func (sl *slab) combine(s *scratch, op kernel.Op, left, right []container) container {
	x, y := &left[0], &right[0]
	if len(sl.free) == 0 {
		n := 1
		for n < min(len(left), len(right), maxSlabChunks) && staysBitmap(op, &left[n], &right[n]) {
			n++
		}
		sl.free = make([]kernel.Chunk, n)
	}
	chunk := &sl.free[0]
	c := bitmapContainer(x.key, chunk, kernel.Combine(op, chunk[:], x.chunk()[:], y.chunk()[:]))
	if target := pairRule(op, x, y).pick(&c); target != bitmapKind {
		return s.convert(c, target).detached()
	}
	sl.free = sl.free[1:]
	return c
}

// staysBitmap reports whether x and y are bitmap containers of one key whose result is likely to be one too.
func staysBitmap(op kernel.Op, x, y *container) bool {
	return x.kind == bitmapKind && y.kind == bitmapKind && x.key == y.key &&
		(op != kernel.AndNot || int64(x.card)*int64(chunkSize-y.card) > maxArrayLen*chunkSize)
}

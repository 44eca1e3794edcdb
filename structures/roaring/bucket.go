package roaring

import "github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"

// SettleAsBucket takes the union of the operands, and gives its containers the
// kinds that pg_roaringbitmap gives them inside a 64-bit bitmap. There, a chunk
// that is already full still becomes a run on meeting a bitmap or a full run.
func (b *Bitmap) SettleAsBucket(operands ...*Bitmap) {
	for i := range b.containers {
		if c := &b.containers[i]; c.kind == bitmapKind && c.isFull() && turnsToRunWhenFull(c.key, operands) {
			*c = runContainer(c.key, wholeChunk)
		}
	}
}

func turnsToRunWhenFull(key uint16, operands []*Bitmap) bool {
	var sofar kernel.Chunk
	full := false
	for _, b := range operands {
		i, found := b.find(key)
		if !found {
			continue
		}
		switch c := &b.containers[i]; {
		case full && (c.kind == bitmapKind || c.isFull()):
			return true
		case full:
		case c.kind == bitmapKind:
			full = kernel.Combine(kernel.Or, sofar[:], sofar[:], c.chunk()[:]) == chunkSize
		default:
			c.applyTo(kernel.Or, &sofar)
			full = kernel.Count(sofar[:]) == chunkSize
		}
	}
	return false
}

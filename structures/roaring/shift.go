package roaring

import "github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"

// Shift returns the members with distance added to each, without those that
// leave [0, 2^32). The result has no run containers.
func (b *Bitmap) Shift(distance int64) *Bitmap {
	if distance <= -universe || distance >= universe {
		return New()
	}
	s := borrowScratch()
	defer s.release()
	keyShift, offset := int(distance>>16), uint16(distance)
	var result []container
	// A chunk moves to key+keyShift and, by offset, spills into the next key. So
	// each new chunk is the spill of one old chunk and the rest of the following.
	emit := func(key int, spill, rest *container) {
		if key += keyShift; key < 0 || key > maxLow {
			return
		}
		if offset == 0 {
			result = append(result, s.plain(rest))
			result[len(result)-1].key = uint16(key)
		} else {
			result = s.keep(result, s.splice(uint16(key), spill, rest, offset), byCardinality)
		}
	}
	absent := &container{}
	previous := absent
	for i := range b.containers {
		c := &b.containers[i]
		emit(int(c.key), previous, c)
		if previous = c; i+1 == len(b.containers) || b.containers[i+1].key != c.key+1 {
			if offset != 0 {
				emit(int(c.key)+1, c, absent)
			}
			previous = absent
		}
	}
	return &Bitmap{result}
}

// splice adds offset to the values of two neighbouring chunks, and returns the
// values of spill that overflow together with those of rest that do not.
func (s *scratch) splice(key uint16, spill, rest *container, offset uint16) container {
	if spill.kind == arrayKind && rest.kind == arrayKind {
		values := append(s.values[:0], spill.data[kernel.Search(spill.data, -offset):]...)
		values = append(values, rest.data[:kernel.Search(rest.data, -offset)]...)
		for i := range values {
			values[i] += offset
		}
		return arrayContainer(key, values)
	}
	const wordCount = len(kernel.Chunk{})
	var both [2 * wordCount]uint64
	copy(both[:], s.chunkOf(spill)[:])
	copy(both[wordCount:], s.chunkOf(rest)[:])
	source, bit := both[wordCount-int(offset>>6)-1:], offset&63
	for i := range s.chunk {
		s.chunk[i] = source[i+1]<<bit | source[i]>>(64-bit)
	}
	return s.counted(key)
}

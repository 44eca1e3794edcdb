package roaring

import (
	"iter"
	"slices"

	"github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"
)

// And returns the members that are in both a and b.
func And(a, b *Bitmap) *Bitmap {
	var result []container
	var s *scratch
	for x, y := range commonChunks(a, b) {
		if s == nil {
			s = borrowScratch()
		}
		result = s.keep(result, s.combine(kernel.And, x, y), pairRule(kernel.And, x, y))
	}
	if s != nil {
		s.release()
	}
	return &Bitmap{result}
}

// Or returns the members that are in a or b.
func Or(a, b *Bitmap) *Bitmap { return &Bitmap{merge(kernel.Or, a, b)} }

// Xor returns the members that are in exactly one of a and b.
func Xor(a, b *Bitmap) *Bitmap { return &Bitmap{merge(kernel.Xor, a, b)} }

// AndNot returns the members of a that are not in b.
func AndNot(a, b *Bitmap) *Bitmap { return &Bitmap{merge(kernel.AndNot, a, b)} }

// merge returns the containers of (a op b), for any op but And.
func merge(op kernel.Op, a, b *Bitmap) []container {
	s := borrowScratch()
	defer s.release()
	left, right := a.containers, b.containers
	keepsRight := op != kernel.AndNot
	room := len(left)
	if keepsRight {
		room += len(right) - countCommonKeys(a, b)
	}
	result := make([]container, 0, room)
	var chunks slab
	for len(left) > 0 && len(right) > 0 {
		switch x, y := &left[0], &right[0]; {
		case x.key < y.key:
			result, left = append(result, x.shared()), left[1:]
		case x.key > y.key:
			if keepsRight {
				result = append(result, y.shared())
			}
			right = right[1:]
		case staysBitmap(op, x, y):
			if c := chunks.combine(s, op, left, right); c.card > 0 {
				result = append(result, c)
			}
			left, right = left[1:], right[1:]
		default:
			result = s.keep(result, s.combine(op, x, y), pairRule(op, x, y))
			left, right = left[1:], right[1:]
		}
	}
	if keepsRight {
		result = appendShared(result, right)
	}
	return appendShared(result, left)
}

// commonChunks yields the pairs of containers that have the same key.
func commonChunks(a, b *Bitmap) iter.Seq2[*container, *container] {
	return func(yield func(x, y *container) bool) {
		left, right := a.containers, b.containers
		for len(left) > 0 && len(right) > 0 {
			switch x, y := &left[0], &right[0]; {
			case x.key < y.key:
				left = skipTo(left[1:], y.key)
			case x.key > y.key:
				right = skipTo(right[1:], x.key)
			default:
				if !yield(x, y) {
					return
				}
				left, right = left[1:], right[1:]
			}
		}
	}
}

// skipTo drops the containers before key. Keys are distinct, so at most as many
// can go as there are keys between the first one and key.
func skipTo(containers []container, key uint16) []container {
	if len(containers) == 0 || containers[0].key >= key {
		return containers
	}
	reach := min(int(key-containers[0].key), len(containers))
	if containers[reach-1].key < key {
		return containers[reach:]
	}
	return containers[seek(containers[:reach], int(key)):]
}

func countCommonKeys(a, b *Bitmap) (count int) {
	for range commonChunks(a, b) {
		count++
	}
	return count
}

// AndCardinality counts the members of And(a, b) without building it.
func AndCardinality(a, b *Bitmap) uint64 {
	const minKeysToSpread = 64
	if min(len(a.containers), len(b.containers)) < minKeysToSpread ||
		2*min(sampledWork(a.containers), sampledWork(b.containers)) < minSpreadWork {
		return countAllCommon(a, b)
	}
	left, right := a.containers, b.containers
	return spreadSum(len(left), func(from, to int) uint64 { return countAllCommon(&Bitmap{left[from:to]}, &Bitmap{right}) })
}

func countAllCommon(a, b *Bitmap) (count uint64) {
	for x, y := range commonChunks(a, b) {
		count += uint64(countCommon(x, y))
	}
	return count
}

// OrCardinality counts the members of Or(a, b) without building it.
func OrCardinality(a, b *Bitmap) uint64 {
	return a.Cardinality() + b.Cardinality() - AndCardinality(a, b)
}

// XorCardinality counts the members of Xor(a, b) without building it.
func XorCardinality(a, b *Bitmap) uint64 {
	return a.Cardinality() + b.Cardinality() - 2*AndCardinality(a, b)
}

// AndNotCardinality counts the members of AndNot(a, b) without building it.
func AndNotCardinality(a, b *Bitmap) uint64 { return a.Cardinality() - AndCardinality(a, b) }

// Intersects reports whether b and other share a member.
func (b *Bitmap) Intersects(other *Bitmap) bool {
	for x, y := range commonChunks(b, other) {
		if countCommon(x, y) > 0 {
			return true
		}
	}
	return false
}

// IsSubsetOf reports whether other has every member of b.
func (b *Bitmap) IsSubsetOf(other *Bitmap) bool {
	covered := 0
	for x, y := range commonChunks(b, other) {
		if x.card > y.card || countCommon(x, y) != int(x.card) {
			return false
		}
		covered++
	}
	return covered == len(b.containers)
}

// Equal reports whether b and other have the same members, however stored.
func (b *Bitmap) Equal(other *Bitmap) bool {
	return slices.EqualFunc(b.containers, other.containers, func(x, y container) bool {
		if x.key != y.key || x.card != y.card {
			return false
		}
		if x.kind == y.kind {
			return string(x.bytes()) == string(y.bytes())
		}
		return countCommon(&x, &y) == int(x.card)
	})
}

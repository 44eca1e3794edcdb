package imap

import (
	"cmp"
	"errors"
)

// batchNodes bounds the tree of a Builder to 128 MiB.
const batchNodes = 1 << 21

// Builder makes a Packed from entries in any order. The zero value is ready to use.
//
// It gathers them in a Map, which it empties into the far smaller stored form whenever that fills. So only MaxPacked
// limits the result, however the keys are spread.
type Builder struct {
	// Combine must be associative, since the values of a key may be combined in batches.
	Combine Combine

	batch  Map
	packed Packed
}

// Add takes an entry. Once there are too many, Add or Packed returns ErrFull.
func (b *Builder) Add(key uint64, value int64) error {
	b.batch.nodeLimit = cmp.Or(b.batch.nodeLimit, batchNodes)
	if b.Combine != nil {
		if earlier, found := b.batch.Get(key); found {
			value = b.Combine(key, earlier, value)
		}
	}
	if err := b.batch.Put(key, value); !errors.Is(err, ErrFull) {
		return err
	}
	b.batch.Remove(key) // value already includes it
	if _, err := b.Packed(); err != nil {
		return err
	}
	return b.batch.Put(key, value)
}

// MemorySize returns the bytes that the Builder holds.
func (b *Builder) MemorySize() int { return b.batch.MemorySize() + len(b.packed.data) }

// Packed returns the map of the entries so far. More may follow.
func (b *Builder) Packed() (Packed, error) {
	batch, err := b.batch.Pack()
	if err != nil {
		return Packed{}, err
	}
	merged, err := Merge(b.packed, batch, b.Combine)
	if err != nil {
		return Packed{}, err
	}
	b.packed = merged
	b.batch.Clear()
	return merged, nil
}

package treemap

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
)

// The portable 64-bit format (github.com/RoaringBitmap/RoaringFormatSpec), little-endian:
//
//	count:64
//	per bucket, by ascending key: key:32  a portable 32-bit bitmap
const (
	countSize = 8
	keySize   = 4
	// minBucketSize is that of a key and an empty bitmap.
	minBucketSize = keySize + 8
)

// View validates the portable bitmap at the start of data and returns it, with
// the number of bytes it takes up. The bitmap reads data in place, and so do
// bitmaps computed from it: data must not change afterwards. Modifying the
// bitmap leaves data alone.
//
// Errors wrap roaring.ErrInconsistent if only the insides of containers are at
// fault, and otherwise roaring.ErrMalformed. Empty buckets, which some libraries
// write, are accepted and dropped.
func View(data []byte) (b *Bitmap, size int, err error) {
	if len(data) < countSize {
		return nil, 0, fmt.Errorf("%w: the data ends inside the bucket count", roaring.ErrMalformed)
	}
	count, rest := binary.LittleEndian.Uint64(data), data[countSize:]
	if count > uint64(len(rest)/minBucketSize) {
		return nil, 0, fmt.Errorf("%w: %d buckets claimed in %d bytes", roaring.ErrMalformed, count, len(data))
	}
	sorted, lows := make(nodes, 0, count), make([]roaring.Bitmap, count)
	previous := int64(-1)
	var inconsistency error
	for i := range lows {
		if len(rest) < keySize {
			return nil, 0, fmt.Errorf("%w: the data ends inside a bucket's key", roaring.ErrMalformed)
		}
		key := binary.LittleEndian.Uint32(rest)
		if int64(key) <= previous {
			return nil, 0, fmt.Errorf("%w: bucket %d follows bucket %d", roaring.ErrMalformed, key, previous)
		}
		length, err := lows[i].SetView(rest[keySize:])
		switch {
		case errors.Is(err, roaring.ErrUnsortedKeys):
			return nil, 0, fmt.Errorf("%w: the containers of bucket %d are out of order", roaring.ErrMalformed, key)
		case errors.Is(err, roaring.ErrMalformed):
			return nil, 0, fmt.Errorf("bucket %d: %w", key, err)
		case err != nil && inconsistency == nil:
			inconsistency = fmt.Errorf("bucket %d: %w", key, err)
		}
		sorted.add(key, &lows[i])
		previous, rest = int64(key), rest[keySize+length:]
	}
	if inconsistency != nil {
		return nil, 0, inconsistency
	}
	return sorted.tree(), len(data) - len(rest), nil
}

// UnmarshalBinary sets b to a copy of the portable bitmap at the start of data.
// On an error b is unchanged.
func (b *Bitmap) UnmarshalBinary(data []byte) error {
	viewed, _, err := View(bytes.Clone(data))
	if err == nil {
		*b = *viewed
	}
	return err
}

// SerializedSize returns the length of b in the portable format.
func (b *Bitmap) SerializedSize() int {
	size := countSize
	for n := b.first; n != nil; n = n.next {
		size += keySize + n.low.SerializedSize()
	}
	return size
}

// Bytes returns b in the portable format, in a new slice.
func (b *Bitmap) Bytes() []byte {
	data, _ := b.AppendBinary(nil)
	return data
}

// MarshalBinary returns b in the portable format. It never fails.
func (b *Bitmap) MarshalBinary() ([]byte, error) { return b.AppendBinary(nil) }

// AppendBinary appends b to dst in the portable format. It never fails.
func (b *Bitmap) AppendBinary(dst []byte) ([]byte, error) {
	dst = binary.LittleEndian.AppendUint64(slices.Grow(dst, b.SerializedSize()), uint64(b.buckets))
	for n := b.first; n != nil; n = n.next {
		dst, _ = n.low.AppendBinary(binary.LittleEndian.AppendUint32(dst, n.key))
	}
	return dst, nil
}

package roaring

import (
	"encoding/binary"
	"slices"
)

// The portable format (github.com/RoaringBitmap/RoaringFormatSpec), little-endian:
//
//	without runs: plainCookie:32  count:32
//	with runs:    runCookie:16    count-1:16  one is-a-run bit per container
//	per container: key:16  cardinality-1:16
//	per container: offset:32, left out with runs below minCountForOffsets
//	per container: its data, a run container's after its number of runs:16
const (
	plainCookie        = 12346
	runCookie          = 12347
	minCountForOffsets = 4
)

// layout locates the parts of a header.
type layout struct {
	count   int
	hasRuns bool
}

const runFlagsStart = 4

func (l layout) keysStart() int {
	if l.hasRuns {
		return runFlagsStart + (l.count+7)/8
	}
	return 8
}

func (l layout) offsetsStart() int { return l.keysStart() + 4*l.count }
func (l layout) hasOffsets() bool  { return !l.hasRuns || l.count >= minCountForOffsets }

func (l layout) size() int {
	if l.hasOffsets() {
		return l.offsetsStart() + 4*l.count
	}
	return l.offsetsStart()
}

func runsSize(runCount int) int { return 2 + 4*runCount }

func (b *Bitmap) measure() (header layout, size int) {
	header.count = len(b.containers)
	for i := range b.containers {
		if c := &b.containers[i]; c.kind == runKind {
			header.hasRuns = true
			size += runsSize(len(c.runs()))
		} else {
			size += len(c.bytes())
		}
	}
	return header, header.size() + size
}

// SerializedSize returns the length of b in the portable format.
func (b *Bitmap) SerializedSize() int {
	_, size := b.measure()
	return size
}

// Bytes returns b in the portable format, in a new slice.
func (b *Bitmap) Bytes() []byte { return b.appendTo(nil) }

// MarshalBinary returns b in the portable format. It never fails.
func (b *Bitmap) MarshalBinary() ([]byte, error) { return b.Bytes(), nil }

// AppendBinary appends b to dst in the portable format. It never fails.
func (b *Bitmap) AppendBinary(dst []byte) ([]byte, error) { return b.appendTo(dst), nil }

func (b *Bitmap) appendTo(dst []byte) []byte {
	le := binary.LittleEndian
	l, size := b.measure()
	start := len(dst)
	dst = slices.Grow(dst, size)[:start+l.size()]
	header := dst[start:]
	clear(header)
	if l.hasRuns {
		le.PutUint32(header, runCookie|uint32(l.count-1)<<16)
	} else {
		le.PutUint64(header, plainCookie|uint64(l.count)<<32)
	}
	keys, offsets := header[l.keysStart():], header[l.offsetsStart():]
	for i := range b.containers {
		c := &b.containers[i]
		le.PutUint32(keys[4*i:], uint32(c.key)|uint32(c.card-1)<<16)
		if l.hasOffsets() {
			le.PutUint32(offsets[4*i:], uint32(len(dst)-start))
		}
		if c.kind == runKind {
			header[runFlagsStart+i/8] |= 1 << (i % 8)
			dst = le.AppendUint16(dst, uint16(len(c.runs())))
		}
		dst = append(dst, c.bytes()...)
	}
	return dst
}

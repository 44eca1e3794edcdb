package bitarray

import (
	"bytes"
	"fmt"
	"math/bits"
)

// MaxDecodedNodes bounds the memory that decoding or parsing takes, since a few bytes can stand for a whole path.
const MaxDecodedNodes = 60_000_000

// CheckSize fails if the array has too many nodes to be read back from its stored or text form.
func (a *Array) CheckSize() error {
	if a.nodes > MaxDecodedNodes {
		return fmt.Errorf("%w: it needs more than %d nodes", ErrTooLarge, MaxDecodedNodes)
	}
	return nil
}

// UnmarshalBinary replaces the array with the one whose stored form is data. On an error it is unchanged.
func (a *Array) UnmarshalBinary(data []byte) error {
	if len(data) < headerSize || !bytes.HasPrefix(data, []byte(Magic)) {
		return fmt.Errorf("%w: it does not start with a bitarray header", ErrCorrupt)
	}
	found, width := data[len(Magic)], int(data[len(Magic)+1])
	if found != version {
		return fmt.Errorf("%w: it has format version %d, not %d", ErrCorrupt, found, version)
	}
	if width < 1 || width > MaxWidth {
		return fmt.Errorf("%w: it has width %d", ErrCorrupt, width)
	}
	decoded, err := FromRLE(data[headerSize:], width)
	if err == nil {
		*a = *decoded
	}
	return err
}

// FromRLE reads a run-length stream, which must cover exactly 2^width bits, though a last literal may overhang with
// zeros. It need not be the stream that AppendRLE would write.
func FromRLE(stream []byte, width int) (*Array, error) {
	a, err := New(width)
	if err != nil {
		return nil, err
	}
	d := decoder{array: a, stream: stream}
	d.read(Index{})
	a.root = d.build(width, Index{})
	if len(d.stream) > 0 || d.literal != 0 {
		d.failOverrun()
	}
	if d.fail(a.CheckSize()); d.err != nil {
		return nil, d.err
	}
	return a, nil
}

// decoder builds a tree in order, pulling runs from a stream. It takes literals apart into runs.
type decoder struct {
	array  *Array
	stream []byte
	// The current run ends at last, and its value is empty or full.
	last  Index
	value ref
	// literal holds, at its left end, the pending bits of a literal that are still to come.
	literal uint8
	pending int
	err     error
}

// fail keeps the first error, and stretches the current run to the end so that building stops.
func (d *decoder) fail(err error) {
	if err != nil && d.err == nil {
		d.err, d.last = err, d.array.Last()
	}
}

func (d *decoder) failOverrun() {
	d.fail(fmt.Errorf("%w: the stream covers more than 2^%d bits", ErrCorrupt, d.array.width))
}

func (d *decoder) failShort() {
	d.fail(fmt.Errorf("%w: the stream covers less than 2^%d bits", ErrCorrupt, d.array.width))
}

func (d *decoder) build(level int, start Index) ref {
	if d.last.less(start) {
		d.read(start)
	}
	end := start.or(ones(level))
	switch {
	case !d.last.less(end):
		return d.value
	case level > leafLevel:
		return d.array.storeInner(empty, level, d.build(level-1, start), d.build(level-1, start.withBit(level-1)))
	}
	word := d.array.word(d.value)
	for d.last.less(end) {
		next := d.last.plus(At(1))
		rest := allOnes << (next.Lo % leafBits)
		// Dense arrays are mostly literals that end before their leaf does. Those need not be taken apart.
		if d.pending == 0 && len(d.stream) > 0 && d.stream[0]&literalFlag != 0 && end.Lo-next.Lo >= literalBits {
			word = word&^rest | uint64(bits.Reverse8(d.stream[0]<<1))<<(next.Lo%leafBits)
			d.stream, d.last = d.stream[1:], d.last.plus(At(literalBits))
			continue
		}
		d.read(next)
		word = word&^rest | d.array.word(d.value)&rest
	}
	return d.array.storeLeaf(empty, level, word)
}

// read makes the run that starts at first the current one.
func (d *decoder) read(first Index) {
	if d.pending == 0 {
		if len(d.stream) == 0 {
			d.failShort()
			return
		}
		if d.fail(d.array.CheckSize()); d.err != nil {
			return
		}
		tag := d.stream[0]
		if d.stream = d.stream[1:]; tag&literalFlag == 0 {
			d.readRun(tag, first)
			return
		}
		d.literal, d.pending = tag<<1, literalBits
	}
	d.value = ref(int8(d.literal) >> 7)
	length := min(bits.LeadingZeros8(d.literal^uint8(d.value)), d.pending)
	d.literal, d.pending = d.literal<<length, d.pending-length
	if !d.extend(first, At(uint64(length-1))) && d.value == full {
		d.failOverrun()
	}
}

func (d *decoder) readRun(tag byte, first Index) {
	sizeCode := tag &^ setRunFlag
	if sizeCode > maxCountSize {
		d.fail(fmt.Errorf("%w: byte %#02x starts neither a run nor a literal", ErrCorrupt, tag))
		return
	}
	size := 1 << sizeCode
	if len(d.stream) < size {
		d.failShort()
		return
	}
	span := indexFromBytes(d.stream[:size]).minus(At(1)).and(ones(8 * size))
	if d.stream, d.value = d.stream[size:], empty; tag&setRunFlag != 0 {
		d.value = full
	}
	if !d.extend(first, span) {
		d.failOverrun()
	}
}

// extend ends the current run at first + span. If that is past the array, it ends it with the array and returns false.
func (d *decoder) extend(first, span Index) bool {
	if d.last = d.array.Last(); d.last.minus(first).less(span) {
		return false
	}
	d.last = first.plus(span)
	return true
}

package roaring

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"
)

var (
	// ErrMalformed means that the bytes cannot be cut into a header and
	// containers: the cookie is unknown, the count absurd, or the data too short.
	ErrMalformed = errors.New("malformed bitmap")

	// ErrInconsistent means that all parts are there but break the format's
	// rules. Bytes that have both faults give ErrMalformed.
	ErrInconsistent = errors.New("inconsistent bitmap")

	// ErrUnsortedKeys is the ErrInconsistent of containers that are out of order.
	// It comes before any fault inside a container.
	ErrUnsortedKeys = fmt.Errorf("%w: the keys do not ascend", ErrInconsistent)
)

// View validates the portable bitmap at the start of data and returns it, with
// the number of bytes it takes up. The bitmap reads data in place, at any
// alignment, and so do bitmaps computed from it: data must not change
// afterwards. Modifying the bitmap leaves data alone.
//
// Like pg_roaringbitmap, View ignores the stored offsets and the stored
// cardinalities of run containers. Both follow from the rest.
func View(data []byte) (b *Bitmap, size int, err error) {
	b = New()
	if size, err = b.SetView(data); err != nil {
		return nil, 0, err
	}
	return b, size, nil
}

// maxUnprovenCount is how many containers a header's word is good for.
const maxUnprovenCount = 32

// SetView is View into b, whose memory it reuses: a loop over rows need not
// allocate. Bitmaps computed from b earlier are unaffected. On an error b is
// empty, but ErrInconsistent still comes with the size.
func (b *Bitmap) SetView(data []byte) (size int, err error) {
	containers := b.containers
	b.containers = containers[:0]
	l, err := readLayout(data)
	if err != nil {
		return 0, err
	}
	if l.count > cap(containers) {
		// A first walk proves that the containers exist before memory is spent on them.
		if l.count > maxUnprovenCount {
			if _, err = l.walk(data, nil); err != nil {
				return 0, err
			}
		}
		containers = make([]container, l.count)
	}
	containers = containers[:l.count]
	if size = l.viewArrays(data, containers); size > 0 {
		b.containers = containers
		return size, nil
	}
	if size, err = l.walk(data, containers); err != nil {
		return 0, err
	}
	if err = validate(containers); err != nil {
		return size, err
	}
	b.containers = containers
	return size, nil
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

// HeaderCardinality returns the cardinality that a portable bitmap's header claims. It reads no further than the
// containers' keys and counts, so data may end there.
func HeaderCardinality(data []byte) (count uint64, err error) {
	l, err := readCookie(data)
	if err != nil {
		return 0, err
	}
	if len(data) < l.offsetsStart() {
		return 0, truncated("the header")
	}
	for at := l.keysStart(); at < l.offsetsStart(); at += 4 {
		count += uint64(binary.LittleEndian.Uint16(data[at+2:])) + 1
	}
	return count, nil
}

func readLayout(data []byte) (l layout, err error) {
	if l, err = readCookie(data); err == nil && len(data) < l.size() {
		return l, truncated("the header")
	}
	return l, err
}

func readCookie(data []byte) (l layout, err error) {
	if len(data) < 4 {
		return l, truncated("the cookie")
	}
	switch cookie := binary.LittleEndian.Uint32(data); {
	case uint16(cookie) == runCookie:
		l = layout{count: int(cookie>>16) + 1, hasRuns: true}
	case cookie != plainCookie:
		return l, fmt.Errorf("%w: unknown cookie %#08x", ErrMalformed, cookie)
	case len(data) < 8:
		return l, truncated("the container count")
	default:
		count := binary.LittleEndian.Uint32(data[4:])
		if count > chunkSize {
			return l, fmt.Errorf("%w: %d containers claimed, where at most %d can exist", ErrMalformed, count, chunkSize)
		}
		l.count = int(count)
	}
	return l, nil
}

// walk finds where each container lies and returns where the last one ends. It
// records the containers, unvalidated, if found is not nil.
func (l layout) walk(data []byte, found []container) (end int, err error) {
	entries, rest := bytesAsData(data[l.keysStart():l.offsetsStart()]), bytesAsData(data[l.size():])
	end = l.size() + 2*len(rest)
	for i := range len(entries) / 2 {
		lb := label{key: entries[2*i], card: int32(entries[2*i+1]) + 1}
		length := int(lb.card)
		if l.hasRuns && data[runFlagsStart+i>>3]>>(i&7)&1 == 1 {
			if len(rest) == 0 {
				return 0, truncated("a run count")
			}
			lb.kind, length, rest = runKind, 2*int(rest[0]), rest[1:]
		} else if length > maxArrayLen {
			lb.kind, length = bitmapKind, bitmapLen
		}
		if length > len(rest) {
			return 0, truncated("a container")
		}
		if found != nil {
			found[i] = container{rest[:length:length], lb}
		}
		rest = rest[length:]
	}
	return end - 2*len(rest), nil
}

// viewArrays is walk and validate in one pass, for a small bitmap of valid arrays. For anything else it returns 0.
func (l layout) viewArrays(data []byte, found []container) (end int) {
	const maxSize = 2 * maxArrayLen // too little for a bitmap container
	if l.hasRuns || len(data) > maxSize {
		return 0
	}
	entries, values := bytesAsData(data[l.keysStart():l.offsetsStart()]), bytesAsData(data[l.size():])
	// A fault makes some difference negative, and so faults too.
	at, previousKey, faults := 0, -1, 0
	for i := range found {
		key, last := entries[2*i], int(entries[2*i+1])
		next := at + last + 1
		if next > len(values) {
			return 0
		}
		array := values[at:next:next]
		faults |= (int(key) - previousKey - 1) | (int(array[last]) - int(array[0]) - last)
		if last > 1 && !kernel.Ascending(array) {
			return 0
		}
		found[i], at, previousKey = arrayContainer(key, array), next, int(key)
	}
	if faults < 0 {
		return 0
	}
	return l.size() + 2*at
}

func truncated(part string) error {
	return fmt.Errorf("%w: the data ends inside %s", ErrMalformed, part)
}

// validate checks the invariants and sets the cardinalities of run containers.
func validate(containers []container) error {
	previousKey := -1
	for i := range containers {
		c := &containers[i]
		if int(c.key) <= previousKey {
			return keyFault(containers)
		}
		previousKey = int(c.key)
		if n := len(c.data); c.isTiny() && int(c.data[n-1])-int(c.data[0]) >= n-1 {
			continue
		}
		if fault := c.fault(); fault != "" {
			if err := keyFault(containers); err != nil {
				return err
			}
			return fmt.Errorf("%w: the container with key %d %s", ErrInconsistent, c.key, fault)
		}
		if c.kind == runKind {
			*c = runContainer(c.key, c.runs())
		}
	}
	return nil
}

// keyFault names the first key that is out of order, if any is.
func keyFault(containers []container) error {
	for i := 1; i < len(containers); i++ {
		if key, previous := containers[i].key, containers[i-1].key; key <= previous {
			return fmt.Errorf("%w: key %d follows key %d", ErrUnsortedKeys, key, previous)
		}
	}
	return nil
}

// fault describes what is wrong with a stored container, if anything.
func (c *container) fault() string {
	switch c.kind {
	case arrayKind:
		if !kernel.Ascending(c.data) {
			return "has unsorted or repeated members"
		}
	case bitmapKind:
		if count := kernel.Count(c.chunk()[:]); count != int(c.card) {
			return fmt.Sprintf("claims %d members but has %d", c.card, count)
		}
	default:
		if len(c.data) == 0 {
			return "has no runs"
		}
		previousEnd := -1
		for _, r := range c.runs() {
			if r.end() > chunkSize {
				return "has a run that goes past 65535"
			}
			if int(r.first) <= previousEnd {
				return "has runs that are unsorted, overlap or touch"
			}
			previousEnd = r.end()
		}
	}
	return ""
}

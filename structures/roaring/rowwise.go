package roaring

import "github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"

// Very many bitmaps under a few keys, such as a table of small sets, are folded
// one bitmap at a time into a chunk for each key. Each is then read once, in
// order, and nothing is sorted.
const (
	minRows       = 512
	minRowsPerKey = 16  // fewer do not repay clearing and reading back a chunk
	maxRowKeys    = 512 // 4 MB of chunks
)

// rowFolder holds the fold of the bitmaps that it has accepted.
type rowFolder struct {
	op       kernel.Op
	keysLeft int
	pages    [256]*[256]gatherer // by the high and low byte of the key
}

func newRowFolder(op kernel.Op, rows int) *rowFolder {
	return &rowFolder{op: op, keysLeft: min(rows/minRowsPerKey, maxRowKeys)}
}

// accept folds b in, unless it could bring more keys than are allowed.
func (f *rowFolder) accept(b *Bitmap) bool {
	if len(b.containers) > f.keysLeft {
		return false
	}
	for i := range b.containers {
		c := &b.containers[i]
		if f.pages[c.key>>8] == nil {
			f.pages[c.key>>8] = new([256]gatherer)
		}
		g := &f.pages[c.key>>8][uint8(c.key)]
		if g.chunk == nil {
			g.chunk = new(kernel.Chunk)
			f.keysLeft--
		}
		if c.isTiny() && g.kind != runKind && f.op == kernel.Or {
			g.chunk.Set(c.data[0])
			g.chunk.Set(c.data[len(c.data)-1])
			g.stale = true
		} else {
			g.add(f.op, c)
		}
	}
	return true
}

func (f *rowFolder) result() *Bitmap {
	s := borrowScratch()
	defer s.release()
	result := New()
	for high, page := range f.pages {
		for low := 0; page != nil && low < len(page); low++ {
			if g := &page[low]; g.chunk != nil {
				if c := g.result(s, uint16(high<<8|low)); c.card > 0 {
					result.containers = append(result.containers, c.detached())
				}
			}
		}
	}
	return result
}

// byRows returns a shorter list with the same left fold, by folding as many of
// the leading bitmaps as a rowFolder accepts.
func byRows(op kernel.Op, bitmaps []*Bitmap) []*Bitmap {
	if len(bitmaps) < minRows {
		return bitmaps
	}
	f := newRowFolder(op, len(bitmaps))
	for len(bitmaps) > 0 && f.accept(bitmaps[0]) {
		bitmaps = bitmaps[1:]
	}
	return append([]*Bitmap{f.result()}, bitmaps...)
}

// UnionStored is Union of the View of each of the stored bitmaps, and fails as
// View does. On many small bitmaps it is much quicker, since it keeps none.
func UnionStored(stored ...[]byte) (*Bitmap, error) {
	var bitmaps []*Bitmap
	if len(stored) >= minRows {
		f := newRowFolder(kernel.Or, len(stored))
		for row := New(); len(stored) > 0; stored = stored[1:] {
			if _, err := row.SetView(stored[0]); err != nil {
				return nil, err
			}
			if !f.accept(row) {
				break
			}
		}
		bitmaps = append(bitmaps, f.result())
	}
	for _, data := range stored {
		b, _, err := View(data)
		if err != nil {
			return nil, err
		}
		bitmaps = append(bitmaps, b)
	}
	return accumulate(kernel.Or, inBatches(kernel.Or, bitmaps)), nil
}

package engine

import (
	"encoding/binary"
	"errors"

	"github.com/pgbitmap/pgbitmap/internal/plan"
	"github.com/pgbitmap/pgbitmap/types"
)

var errOutOfOrder = errors.New("the server sent the rows of a window in another order")

// frame holds the latest inputs of a window aggregate, which the server sends one a row: see plan.Frames.
type frame struct {
	plan.Frame
	// list is what the server would have collected, with a separator after each input. Its bytes never change.
	list []byte
	// rows has an entry for each row of the frame.
	rows    []frameRow
	charged int
}

type frameRow struct {
	// size is the row's part of the list, which is none for NULL.
	size int
	// value is set once an input that is no term has been decoded.
	value types.Value
}

// slide moves each frame on to a row.
func (r *run) slide(fields [][]byte) error {
	position := fields[r.plan.Frames.Position]
	if len(position) != 8 {
		return errMalformedTerm
	}
	last := r.position
	if r.position = binary.BigEndian.Uint64(position); r.position != 1 && r.position != last+1 {
		return errOutOfOrder
	}
	for _, column := range r.plan.Frames.Columns {
		f := r.frames[column.Term]
		if f == nil {
			f = &frame{Frame: column}
			r.frames[column.Term] = f
		}
		if err := r.advance(f, fields[column.Column], r.position == 1); err != nil {
			return err
		}
	}
	return nil
}

func (ev *evaluator) advance(f *frame, input []byte, isFirst bool) error {
	const spareBytes, spareRows, rowSize = 16 << 10, 256, 64
	switch {
	case isFirst:
		f.list, f.rows = f.list[len(f.list):], f.rows[len(f.rows):]
	case f.Preceding >= 0 && len(f.rows) > f.Preceding:
		f.list, f.rows = f.list[f.rows[0].size:], f.rows[1:]
	}
	if len(f.rows) == cap(f.rows) {
		f.rows = append(make([]frameRow, 0, 2*len(f.rows)+spareRows), f.rows...)
	}
	if f.rows = append(f.rows, frameRow{}); input == nil {
		return nil
	}
	size := len(input) + len(ev.separator)
	if f.rows[len(f.rows)-1].size = size; size > cap(f.list)-len(f.list) {
		room := 2*len(f.list) + size + spareBytes
		ev.account.Release(f.charged)
		f.charged = 0
		if err := ev.account.Charge(room + rowSize*cap(f.rows)); err != nil {
			return err
		}
		f.list, f.charged = append(make([]byte, 0, room), f.list...), room+rowSize*cap(f.rows)
	}
	f.list = append(append(f.list, input...), ev.separator[:]...)
	return nil
}

// showFrames puts each frame in the place of its last input.
func (r *run) showFrames(fields [][]byte) {
	for _, f := range r.frames {
		if fields[f.Column] = nil; len(f.list) > 0 {
			fields[f.Column] = f.list[:len(f.list)-len(r.separator)]
		}
	}
}

// is reports whether an operand is this frame, which may be nil. Another window's may come with the same term.
func (f *frame) is(operand []byte) bool {
	return f != nil && len(operand) > 0 && len(f.list) > 0 && &operand[0] == &f.list[0]
}

// foldFrame computes a short frame, and decodes each input only for the first frame that has it.
func (ev *evaluator) foldFrame(f *frame) (types.Value, error) {
	if err := ev.engine.checkInterrupts(); err != nil {
		return nil, err
	}
	accumulator, list := f.Term.Function.NewAccumulator(), f.list
	var args [1]types.Value
	for i := range f.rows {
		row := &f.rows[i]
		if row.size == 0 {
			continue
		}
		input := list[:row.size-len(ev.separator)]
		if list, args[0] = list[row.size:], row.value; row.value == nil {
			value, err := ev.value(input, f.Term.Function.Params[0].Type)
			if err != nil {
				return nil, err
			}
			if _, isTerm := ev.termIndex(input); !isTerm {
				row.value = value
			}
			args[0] = value
		}
		if err := accumulator.Add(args[:]); err != nil {
			return nil, err
		}
	}
	value, err := accumulator.Result()
	if err != nil {
		return nil, err
	}
	return value, ev.hold(types.MemorySize(value))
}

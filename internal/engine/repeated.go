package engine

import (
	"bytes"

	"github.com/pgbitmap/pgbitmap/internal/plan"
	"github.com/pgbitmap/pgbitmap/types"
)

// repeatedOperand is what one operand was in the last row, and its value if it was the same in the row before.
type repeatedOperand struct {
	data  []byte
	value types.Value
	// spare is an earlier row's value, which nothing holds any more.
	spare types.Reusable
}

// repeatable returns the value of an operand, which in a join or beside a subquery is often that of the last row.
func (ev *evaluator) repeatable(term *plan.Term, data []byte) (value types.Value, err error) {
	if data == nil || len(data) > plan.LargeValue {
		return ev.value(data, term.Type)
	}
	last := ev.repeats[term]
	if last == nil {
		last = &repeatedOperand{}
		ev.repeats[term] = last
	}
	if bytes.Equal(last.data, data) {
		if last.value == nil {
			last.value, err = ev.value(bytes.Clone(data), term.Type)
		}
		return last.value, err
	}
	last.data, last.value = append(last.data[:0], data...), nil
	if _, isTerm := ev.termIndex(data); isTerm || !term.Transient {
		return ev.value(data, term.Type)
	}
	if last.spare != nil && last.spare.Reuse(data) {
		return last.spare, nil
	}
	value, err = term.Type.Decode(data)
	last.spare, _ = value.(types.Reusable)
	return value, err
}

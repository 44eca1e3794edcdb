package plan

import (
	"fmt"
	"strconv"
)

// shareSubterms gives a slot to the work that the result's terms have in common, so that a row does it once. It follows
// spread, which has given equal operands one column. It returns the number of slots.
func shareSubterms(columns []Column) (slots int) {
	numbers, first := map[string]int{}, []*Term{}
	var number func(term *Term, fields []int) int
	number = func(term *Term, fields []int) int {
		key := fmt.Sprintf("%p", term.Function)
		switch term.Kind {
		case CallTerm:
			for _, arg := range term.Args {
				key += " " + strconv.Itoa(number(arg, fields))
			}
		case ConstantTerm, ParamTerm:
			key = term.key()
		default:
			key += fmt.Sprintf(" %p field %d", term.Type, fields[term.Index])
		}
		n, seen := numbers[key]
		switch {
		case !seen:
			n, numbers[key], first = len(first), len(first), append(first, term)
		case term.Function != nil && !term.Invariant:
			if first[n].Slot == 0 {
				slots++
				first[n].Slot = slots
			}
			term.Slot = first[n].Slot
		}
		return n
	}
	for _, column := range columns {
		if column.Template != nil {
			number(column.Template.Root, column.Operands)
		}
	}
	return slots
}

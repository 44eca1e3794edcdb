package sqlfuncs

import "github.com/pgbitmap/pgbitmap/types"

func (fam *family[S, M, I]) thresholdAggregate() *Function {
	return &Function{
		Name: "rb_threshold_agg", Params: []Param{{Name: "b", Type: fam.typ}, {Name: "k", Type: types.Int8}}, Result: fam.typ,
		NewAccumulator: func() Accumulator { return &tally[S, M, I]{fam: fam} },
		FallbackStep:   "pgbitmap.roaring_tally($1, $2, $3)",
		Fallback:       "pgbitmap.roaring_at_least($1)",
		Doc:            "The members in at least k inputs. k is positive, and the same in every row.",
		Example:        Example{"SELECT rb_threshold_agg(b, 2)" + exampleRows, "{2,3}"},
	}
}

// tally counts the inputs that have each member. It keeps the inputs while they
// fit in a batch, and from then on the counts in binary: digits[i] holds the
// members whose count has bit i set.
type tally[S set[S, M], M types.Member, I int32 | int64] struct {
	fam     *family[S, M, I]
	k       int64 // 0 before the first row
	batch   []S
	pending int
	digits  []S
}

func (t *tally[S, M, I]) Add(args []types.Value) error {
	if args[0] == nil || args[1] == nil {
		return nil
	}
	k := int8Of(args[1])
	if err := checkPositive("k", k); err != nil {
		return err
	}
	if t.k != 0 && t.k != k {
		return types.Errorf(types.InvalidParameterValue, "k must be the same in every row of a group")
	}
	s := t.fam.set(args[0])
	t.k, t.batch = k, append(t.batch, s)
	// The many-way threshold expands runs, so weigh an input by its members too.
	if t.pending += max(s.MemorySize(), int(min(s.Cardinality()/8, batchBytes))); t.pending >= batchBytes {
		t.flush()
	}
	return nil
}

func (t *tally[S, M, I]) flush() {
	for _, carry := range t.batch {
		for i := 0; !carry.IsEmpty(); i++ {
			if i == len(t.digits) {
				t.digits = append(t.digits, carry)
				break
			}
			t.digits[i], carry = t.fam.xor.pair(t.digits[i], carry), t.fam.and.pair(t.digits[i], carry)
		}
	}
	t.batch, t.pending = nil, 0
}

func (t *tally[S, M, I]) Result() (null types.Value, _ error) {
	if t.k == 0 {
		return null, nil
	}
	if len(t.digits) == 0 {
		k := int(min(t.k, int64(len(t.batch))+1))
		return t.fam.value(t.fam.canonical(t.fam.threshold(k, t.batch...))), nil
	}
	t.flush()
	// After digit i, above holds the members whose count exceeds k-1 in bits 0 to i.
	above := t.fam.of()
	if (t.k-1)>>len(t.digits) == 0 {
		for i, digit := range t.digits {
			if (t.k-1)>>i&1 == 1 {
				above = t.fam.and.pair(above, digit)
			} else {
				above = t.fam.or.pair(above, digit)
			}
		}
	}
	return t.fam.value(t.fam.canonical(above)), nil
}

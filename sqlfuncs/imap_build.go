package sqlfuncs

import (
	"maps"
	"slices"

	"github.com/pgbitmap/pgbitmap/structures/imap"
	"github.com/pgbitmap/pgbitmap/types"
)

func imapBuilders() []*Function {
	return []*Function{{
		Name: "imap_build", Params: []Param{{Name: "keys", Type: types.Int8.Array()}, {Name: "values", Type: types.Int8.Array()}}, Result: types.Imap,
		Eval:     buildMap,
		Fallback: "pgbitmap.imap_from_arrays($1, $2)",
		Doc:      "The map from keys[i] to values[i]. The arrays have the same length and no NULLs. The last value of a key wins.",
		Example:  Example{"SELECT imap_build(ARRAY[2,1,2], ARRAY[5,10,20])", "{1=>10,2=>20}"},
	}, {
		Name: "imap_build_agg", Params: []Param{keyParam, valueParam}, Result: types.Imap,
		NewAccumulator: func() Accumulator { return new(pairGatherer) },
		FallbackStep:   "pgbitmap.imap_gather($1, $2, $3)",
		Fallback:       "pgbitmap.imap_gathered($1)",
		Doc:            "The map of the input pairs. The last value of a key wins, so give an ORDER BY if keys repeat.",
		Example:        Example{"SELECT imap_build_agg(n % 2, n ORDER BY n) FROM generate_series(1, 5) AS n", "{0=>4,1=>5}"},
	}, {
		Name: "imap_sum_agg", Params: []Param{mapParam}, Result: types.Imap,
		NewAccumulator: newTotaller,
		Fallback:       "pgbitmap.imap_totals($1)",
		Doc:            "The total of each key's values. A total that does not fit in a bigint is an error.",
		Example:        Example{"SELECT imap_sum_agg(m) FROM (VALUES (imap('{1=>10,2=>20}')), (imap('{2=>5}'))) AS t(m)", "{1=>10,2=>25}"},
	}}
}

func buildMap(args []types.Value) (types.Value, error) {
	keys, err := roaring64.membersOf(args[0])
	if err != nil {
		return nil, err
	}
	values, err := roaring64.membersOf(args[1])
	if err != nil {
		return nil, err
	}
	if len(keys) != len(values) {
		return nil, types.Errorf(types.InvalidParameterValue, "keys has %d elements, but values has %d", len(keys), len(values))
	}
	var entries imap.Builder
	for i, key := range keys {
		if err := entries.Add(key, int64(values[i])); err != nil {
			return nil, types.ImapError(err)
		}
	}
	return types.NewImap(entries.Packed())
}

// pairGatherer computes imap_build_agg.
type pairGatherer struct {
	entries imap.Builder
	started bool
}

func (g *pairGatherer) Add(args []types.Value) error {
	if args[0] == nil || args[1] == nil {
		return nil
	}
	g.started = true
	return types.ImapError(g.entries.Add(keyOf(args[0]), int8Of(args[1])))
}

func (g *pairGatherer) MemorySize() int { return g.entries.MemorySize() }

func (g *pairGatherer) Result() (null types.Value, _ error) {
	if !g.started {
		return null, nil
	}
	return types.NewImap(g.entries.Packed())
}

// keySums adds values modulo 2^64, and counts the laps of each key's total. So only a final total can overflow, and the
// outcome does not depend on the order of the rows.
type keySums struct{ laps map[uint64]int }

func (s *keySums) add(key uint64, a, b int64) int64 {
	sum := a + b
	if (sum < a) == (b < 0) {
		return sum
	}
	if s.laps == nil {
		s.laps = map[uint64]int{}
	}
	if s.laps[key] += int(b>>63 | 1); s.laps[key] == 0 {
		delete(s.laps, key)
	}
	return sum
}

func (s *keySums) result(totals imap.Packed, err error) (types.Value, error) {
	if len(s.laps) > 0 {
		key := slices.Min(slices.Collect(maps.Keys(s.laps)))
		return nil, types.Errorf(types.NumericValueOutOfRange, "the total for key %d is out of range for type bigint", int64(key))
	}
	return types.NewImap(totals, err)
}

// totaller computes imap_sum_agg.
type totaller struct {
	sums    keySums
	totals  imap.Builder
	started bool
}

func newTotaller() Accumulator {
	t := new(totaller)
	t.totals.Combine = t.sums.add
	return t
}

func (t *totaller) Add(args []types.Value) error {
	if args[0] == nil {
		return nil
	}
	t.started = true
	for key, value := range mapOf(args[0]).All() {
		if err := t.totals.Add(key, value); err != nil {
			return types.ImapError(err)
		}
	}
	return nil
}

func (t *totaller) MemorySize() int { return t.totals.MemorySize() }

func (t *totaller) Result() (null types.Value, _ error) {
	if !t.started {
		return null, nil
	}
	return t.sums.result(t.totals.Packed())
}

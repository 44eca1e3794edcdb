package sqlfuncs

import (
	"iter"
	"slices"
	"strings"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
	"github.com/pgbitmap/pgbitmap/types"
)

// set is what a family needs of a structure S with members M.
type set[S any, M types.Member] interface {
	Add(x M)
	AddMany(members []M)
	Remove(x M)
	RunOptimize()
	Clone() S
	All() iter.Seq[M]
	From(x M) iter.Seq[M]
	Select(i uint64) (M, bool)
	SerializedSize() int
	AppendMembers(dst []M) []M
	Cardinality() uint64
	IsEmpty() bool
	Contains(x M) bool
	Rank(x M) uint64
	Min() (M, bool)
	Max() (M, bool)
	Equal(other S) bool
	Intersects(other S) bool
	IsSubsetOf(other S) bool
	MemorySize() int
}

// operation is one way to combine sets.
type operation[S any] struct {
	pair      func(a, b S) S
	countPair func(a, b S) uint64
	many      func(sets ...S) S
	countMany func(sets ...S) uint64
	// stored, which may be nil, is many on the stored forms.
	stored func(stored ...[]byte) (S, error)
	// countSliding, which may be nil, does countMany for the frames of a window.
	countSliding func() Slider
}

// family declares the functions that sets of integers have at any width. The
// declarations are spelled for roaringbitmap, and respell renames them.
type family[S set[S, M], M types.Member, I int32 | int64] struct {
	typ, member *types.Type
	// spelling holds pairs of an old and a new spelling: of the prefix rb_, of
	// the type, and of the SQL kernel's prefix roaring_.
	spelling []string

	value       func(S) types.Value
	set         func(types.Value) S
	memberValue func(M) types.Value
	memberOf    func(types.Value) M

	of                   func(members ...M) S
	and, or, xor, andNot operation[S]
	threshold            func(k int, sets ...S) S
	// canonical returns the same members in a form that depends on them alone.
	canonical func(S) S
	// between returns the members from first to last, without runs.
	between func(s S, first, last M) (S, error)
	stats   func(S) roaring.Stats
	// newFilter may be nil.
	newFilter func(S) filter[S]
	// exampleBytes is the stored size of {1,2,70000}.
	exampleBytes int
}

// functions returns the family's functions, given those that are particular to
// its width: the extension's and the further ones.
func (fam *family[S, M, I]) functions(extension, further []*Function) []*Function {
	extension = slices.Concat(fam.conversions(), fam.algebra(), fam.comparisons(), fam.memberFunctions(), extension, fam.aggregates())
	for _, f := range extension {
		f.InExtension = true
	}
	return fam.respell(slices.Concat(extension, further, fam.further(), []*Function{fam.thresholdAggregate()}))
}

func (fam *family[S, M, I]) spell(text string) string {
	return strings.NewReplacer(fam.spelling...).Replace(text)
}

func (fam *family[S, M, I]) respell(functions []*Function) []*Function {
	for _, f := range functions {
		for _, text := range []*string{&f.Name, &f.Fallback, &f.FallbackStep, &f.Doc, &f.Example.Query} {
			*text = fam.spell(*text)
		}
	}
	return functions
}

func (fam *family[S, M, I]) result(s S, err error) (types.Value, error) {
	if err != nil {
		return nil, err
	}
	return fam.value(s), nil
}

// edited returns a changed copy of the set in v.
func (fam *family[S, M, I]) edited(v types.Value, edit func(S)) (types.Value, error) {
	s := fam.set(v).Clone()
	edit(s)
	return fam.value(s), nil
}

// membersOf returns the elements of an integer array of any shape.
func (fam *family[S, M, I]) membersOf(v types.Value) ([]M, error) {
	if flat, ok := v.(types.IntArray[I]); ok {
		return convert[M](flat.Items), nil
	}
	items := v.(types.ArrayValue).Items
	members := make([]M, len(items))
	for i, item := range items {
		if item == nil {
			return nil, types.Errorf(types.NullValueNotAllowed, "array must not contain nulls")
		}
		members[i] = fam.memberOf(item)
	}
	return members, nil
}

func convert[To, From int32 | int64 | uint32 | uint64](items []From) []To {
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = To(item)
	}
	return converted
}

package sqlfuncs

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
	"github.com/pgbitmap/pgbitmap/types"
)

func randomBitmap(random *rand.Rand, members int, below uint32) *roaring.Bitmap {
	b := roaring.New()
	for range members {
		b.Add(random.Uint32N(below))
	}
	return b
}

func must(v types.Value, err error) types.Value {
	if err != nil {
		panic(err)
	}
	return v
}

func aggregate(t *testing.T, f *Function, inputs []*roaring.Bitmap, rest ...types.Value) Accumulator {
	t.Helper()
	accumulator := f.NewAccumulator()
	for _, b := range inputs {
		if err := accumulator.Add(append([]types.Value{roaringValue(b)}, rest...)); err != nil {
			t.Fatal(err)
		}
	}
	return accumulator
}

func TestNoDeclarationIsIncomplete(t *testing.T) {
	seen := map[string]bool{}
	for _, f := range All() {
		bodies := slices.DeleteFunc([]bool{f.Eval != nil, f.Rows != nil, f.NewAccumulator != nil}, func(set bool) bool { return !set })
		if len(bodies) != 1 || f.Fallback == "" || f.Doc == "" || f.Example.Query == "" || (f.Result == nil) == (f.Columns == nil) {
			t.Errorf("%s is incomplete", f.Signature())
		}
		if seen[f.Signature()] || f.Counter != nil && !slices.Equal(f.Counter.Params, f.Params) {
			t.Errorf("%s is declared twice, or differs from its counter", f.Signature())
		}
		seen[f.Signature()] = true
	}
}

func TestCountersDoNotMiscountAndBodiesDoNotModifyArguments(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	inputs := []*roaring.Bitmap{randomBitmap(random, 9000, 90000), randomBitmap(random, 9000, 90000)}
	inputs[0].AddRange(200_000, 200_100)
	before := slices.Concat(inputs[0].Bytes(), inputs[1].Bytes())
	call := func(f *Function) types.Value {
		if f.NewAccumulator != nil {
			return must(aggregate(t, f, inputs).Result())
		}
		var args []types.Value
		for i, p := range f.Params {
			args = append(args, map[*types.Type]types.Value{
				types.Roaring: roaringValue(inputs[i%2]), types.Int4: types.Int4Value(200_050), types.Int8: types.Int8Value(100 * i * i),
			}[p.Type])
		}
		if slices.Contains(args, nil) {
			return nil
		}
		return must(f.Eval(args))
	}
	for _, f := range All() {
		switch {
		case subject(f) != types.Roaring:
		case f.Counter != nil:
			if got, want := int8Of(call(f.Counter)), bitmapOf(call(f)).Cardinality(); got != int64(want) {
				t.Errorf("%s counts %d of %d", f.Counter.Name, got, want)
			}
		case f.Eval != nil && f.Params[0].Type != types.Int8:
			call(f)
		}
		if !bytes.Equal(before, slices.Concat(inputs[0].Bytes(), inputs[1].Bytes())) {
			t.Fatalf("%s modified an argument", f.Signature())
		}
	}
}

func TestFlushingABatchDoesNotChangeAnAggregate(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	const span = 1 << 23
	var distinct, inputs []*roaring.Bitmap
	for range 7 {
		distinct = append(distinct, randomBitmap(random, span/8, span))
	}
	for size := 0; size < 5*batchBytes/2; size += span / 8 {
		inputs = append(inputs, distinct[random.IntN(len(distinct))])
	}
	for name, op := range map[string]func(a, b *roaring.Bitmap) *roaring.Bitmap{"or": roaring.Or, "and": roaring.And, "xor": roaring.Xor} {
		want := inputs[0]
		for _, b := range inputs[1:] {
			want = op(want, b)
		}
		accumulator := aggregate(t, Named("rb_" + name + "_agg")[0], inputs)
		if !bytes.Equal(must(accumulator.Result()).AppendBinary(nil), want.Bytes()) {
			t.Errorf("rb_%s_agg differs from a fold", name)
		}
		if held := len(accumulator.(*folder[*roaring.Bitmap, uint32]).batch); held > len(inputs)/2 {
			t.Errorf("rb_%s_agg holds %d of %d inputs", name, held, len(inputs))
		}
	}
	for _, k := range []int{1, 12, 33, len(inputs), 1000} {
		got := must(aggregate(t, Named("rb_threshold_agg")[0], inputs, types.Int8Value(k)).Result())
		if !bytes.Equal(got.AppendBinary(nil), roaring.Threshold(k, inputs...).Bytes()) {
			t.Errorf("rb_threshold_agg is wrong for k = %d", k)
		}
	}
}

func TestBuildingLosesNoMemberAndKeepsEarlierResults(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	accumulator := Named("rb_build_agg")[0].NewAccumulator()
	accumulator.(PackedAdder).AddPacked(nil)
	if v := must(accumulator.Result()); v != nil {
		t.Fatalf("no rows gave %v", v)
	}
	var members []uint32
	results := map[int]types.Value{}
	for _, count := range []int{3, batchMembers + 5, 7} {
		var packed []byte
		for range count {
			members = append(members, random.Uint32N(1<<24)-1<<23)
			packed = binary.BigEndian.AppendUint32(packed, members[len(members)-1])
		}
		accumulator.(PackedAdder).AddPacked(packed[4:])
		if err := accumulator.Add([]types.Value{must(types.Int4.Decode(packed[:4]))}); err != nil {
			t.Fatal(err)
		}
		results[len(members)] = must(accumulator.Result())
	}
	for count, got := range results {
		if !bytes.Equal(got.AppendBinary(nil), roaring.Of(members[:count]...).Bytes()) {
			t.Errorf("the result after %d rows is wrong", count)
		}
	}
}

func TestCanonicalBytesDoNotDependOnStorage(t *testing.T) {
	for _, chunks := range []uint64{1, maxPlainBytes/8192 - 1, maxPlainBytes / 8192} {
		// The last three members take as many bytes in a run as in an array.
		runs := roaring.New()
		runs.AddRange(0, chunks*chunkSize+3)
		plain := runs.Clone()
		plain.ExpandRuns()
		got := canonicalRoaring(runs)
		if !got.Equal(runs) || !bytes.Equal(got.Bytes(), canonicalRoaring(plain).Bytes()) {
			t.Errorf("%d chunks: equal sets have different canonical forms", chunks)
		}
		if want := chunks*8192 >= maxPlainBytes; got.HasRuns() != want {
			t.Errorf("%d chunks: has runs = %t", chunks, !want)
		}
	}
}

func TestVennMisplacesNoMember(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 8))
	array := types.ArrayValue{Elem: types.Roaring}
	sources := map[uint32][]int32{}
	for i := range int32(6) {
		b := randomBitmap(random, 100, 200)
		array.Items = append(array.Items, roaringValue(b))
		for m := range b.All() {
			sources[m] = append(sources[m], i+1)
		}
	}
	err := Named("rb_venn")[0].Rows([]types.Value{array}, func(row []types.Value) bool {
		for m := range bitmapOf(row[1]).All() {
			if got := row[0].(types.Int4Array).Items; !slices.Equal(got, sources[m]) {
				t.Errorf("%d is said to be in %v, not %v", m, got, sources[m])
			}
			delete(sources, m)
		}
		return true
	})
	if err != nil || len(sources) > 0 {
		t.Errorf("%d members are in no region (%v)", len(sources), err)
	}
}

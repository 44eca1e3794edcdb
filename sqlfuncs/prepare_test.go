package sqlfuncs

import (
	"math/rand/v2"
	"testing"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
	"github.com/pgbitmap/pgbitmap/types"
)

func TestPreparingAnArgumentChangesNoResult(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	sets := []*roaring.Bitmap{roaring.New(), roaring.Of(1), randomBitmap(random, 30, 50), randomBitmap(random, 9000, 200_000)}
	sets = append(sets, roaring.Or(sets[2], sets[3]))
	compared := 0
	for _, f := range All() {
		if f.Prepare == nil {
			continue
		}
		if len(f.Params) != 2 || f.Result.IsColumn() {
			t.Fatalf("%s is no count or predicate of two sets", f.Signature())
		}
		for _, a := range sets {
			for _, b := range sets {
				args := []types.Value{roaringValue(a), roaringValue(b)}
				want := must(f.Eval(args))
				for fixed, value := range args {
					if prepared := f.Prepare(fixed, value); prepared != nil {
						compared++
						if got := prepared.Eval(args); string(got.AppendBinary(nil)) != string(want.AppendBinary(nil)) {
							t.Errorf("%s with argument %d fixed: got %v, want %v", f.Name, fixed, got, want)
						}
					}
				}
			}
		}
	}
	if compared == 0 {
		t.Error("no function was prepared")
	}
}

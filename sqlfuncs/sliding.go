package sqlfuncs

import (
	"github.com/pgbitmap/pgbitmap/structures/roaring"
	"github.com/pgbitmap/pgbitmap/types"
)

// unionSlider is the Slider of rb_or_cardinality_agg.
type unionSlider struct {
	roaring.SlidingUnion
	empty roaring.Bitmap
}

func newUnionSlider() Slider { return &unionSlider{} }

func (s *unionSlider) Frame(from, to int, input func(row int) (types.Value, error)) (null types.Value, failure error) {
	count, ok := s.Cardinality(from, to, func(row int) *roaring.Bitmap {
		value, err := input(row)
		switch failure = err; {
		case err != nil:
			return nil
		case value == nil:
			return &s.empty
		}
		return bitmapOf(value)
	})
	if !ok {
		return null, failure
	}
	return types.Int8Value(count), nil
}

package types_test

import (
	"strings"
	"testing"

	"github.com/pgbitmap/pgbitmap/structures/treemap"
	"github.com/pgbitmap/pgbitmap/types"
)

func TestNoValueIsReadAsAnotherType(t *testing.T) {
	var values []types.Value
	for _, column := range types.Columns {
		v, err := column.Parse([]byte("{}"))
		if err != nil {
			t.Fatal(err)
		}
		values = append(values, v)
	}
	// These bucket counts spell a brace, and the two 32-bit cookies.
	for _, buckets := range []uint64{'{', 12346, 12347} {
		b := treemap.New()
		for key := range buckets {
			b.Add(key << 32)
		}
		values = append(values, types.TreemapValue{Bitmap: b})
	}
	for _, v := range values {
		given := v.(types.ColumnValue).Type()
		for _, wanted := range types.Columns {
			_, err := wanted.Decode(v.AppendBinary(nil))
			namesBoth := err != nil && strings.Contains(err.Error(), given.Name+" ") && strings.Contains(err.Error(), wanted.Name+" ")
			if given == wanted && err != nil || given != wanted && !namesBoth {
				t.Errorf("%s read as %s: %v", given, wanted, err)
			}
		}
	}
}

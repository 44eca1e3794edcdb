package roaring_test

import (
	"fmt"
	"slices"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
)

func Example() {
	visitors, buyers := roaring.Of(1, 2, 3, 70_000), roaring.Of(3, 4, 70_000)
	fmt.Println(slices.Collect(roaring.And(visitors, buyers).All()))
	fmt.Println(roaring.OrCardinality(visitors, buyers))
	// Output:
	// [3 70000]
	// 5
}

func ExampleView() {
	stored := roaring.Of(7, 9).Bytes()
	b, size, err := roaring.View(stored)
	fmt.Println(b.Contains(9), size, err)

	_, _, err = roaring.View(stored[:size-1])
	fmt.Println(err)
	// Output:
	// true 20 <nil>
	// malformed bitmap: the data ends inside a container
}

func ExampleThreshold() {
	days := []*roaring.Bitmap{roaring.Of(1, 2, 3), roaring.Of(2, 3), roaring.Of(3, 4)}
	fmt.Println(roaring.Threshold(2, days...).AppendMembers(nil))
	// Output: [2 3]
}

func ExampleBitmap_RunOptimize() {
	b := roaring.New()
	for x := range uint32(10_000) {
		b.Add(x)
	}
	fmt.Printf("%+v, %d bytes\n", b.Stats(), b.SerializedSize())
	b.RunOptimize()
	fmt.Printf("%+v, %d bytes\n", b.Stats(), b.SerializedSize())
	// Output:
	// {Arrays:0 Bitmaps:1 Runs:0}, 8208 bytes
	// {Arrays:0 Bitmaps:0 Runs:1}, 15 bytes
}

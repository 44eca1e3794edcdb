package treemap_test

import (
	"fmt"
	"slices"

	"github.com/pgbitmap/pgbitmap/structures/treemap"
)

func Example() {
	visitors := treemap.Of(7, 9, 1<<32+1, 1<<40)
	buyers := treemap.New()
	buyers.AddRange(1<<32, 1<<32+9)
	buyers.Add(7)

	fmt.Println(slices.Collect(treemap.And(visitors, buyers).All()))
	fmt.Println(treemap.OrCardinality(visitors, buyers))
	// Output:
	// [7 4294967297]
	// 13
}

func ExampleBitmap_Buckets() {
	for key, low := range treemap.Of(7, 9, 1<<32+1, 1<<40).Buckets() {
		fmt.Println(key, slices.Collect(low.All()))
	}
	// Output:
	// 0 [7 9]
	// 1 [1]
	// 256 [0]
}

func ExampleView() {
	stored := treemap.Of(5, 1<<40).Bytes()
	b, size, err := treemap.View(stored)
	fmt.Println(slices.Collect(b.From(6)), size, err)

	_, _, err = treemap.View(stored[:size-1])
	fmt.Println(err)
	// Output:
	// [1099511627776] 52 <nil>
	// bucket 256: malformed bitmap: the data ends inside a container
}

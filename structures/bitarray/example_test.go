package bitarray_test

import (
	"fmt"
	"log"
	"net/netip"

	"github.com/pgbitmap/pgbitmap/structures/bitarray"
)

func Example() {
	a, err := bitarray.Parse("{0-15}/128")
	if err != nil {
		log.Fatal(err)
	}
	if err := a.Set(bitarray.At(18)); err != nil {
		log.Fatal(err)
	}
	fmt.Println(a, a.Cardinality())
	a.Not()
	for r := range a.Ranges() {
		fmt.Println(r.First, r.Last)
	}
	// Output:
	// {0-15,18}/128 17
	// 16 17
	// 19 340282366920938463463374607431768211455
}

func ExampleArray_All() {
	a, _ := bitarray.Parse("{1,5-7}/3")
	for i := range a.All() {
		fmt.Print(i, " ")
	}
	// Output: 1 5 6 7
}

func ExamplePool() {
	pool, _ := bitarray.Pool(netip.MustParsePrefix("10.0.0.0/24"))
	for _, length := range []int{32, 26, 26} {
		block, found, err := pool.NextFree(length)
		if err != nil || !found {
			log.Fatal("no block is left: ", err)
		}
		fmt.Println(block, pool.Reserve(block))
	}
	fmt.Println(pool.Reserve(netip.MustParsePrefix("10.0.0.128/25")))
	// Output:
	// 10.0.0.0/32 <nil>
	// 10.0.0.64/26 <nil>
	// 10.0.0.128/26 <nil>
	// address already taken: 10.0.0.128
}

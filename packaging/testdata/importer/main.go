// Command importer uses the four structures as another module would.
package main

import (
	"fmt"
	"log"

	"github.com/pgbitmap/pgbitmap/structures/bitarray"
	"github.com/pgbitmap/pgbitmap/structures/imap"
	"github.com/pgbitmap/pgbitmap/structures/roaring"
	"github.com/pgbitmap/pgbitmap/structures/treemap"
)

func main() {
	fmt.Println(roaring.And(roaring.Of(1, 2, 3), roaring.Of(2, 3, 4)).Cardinality())
	fmt.Println(treemap.Or(treemap.Of(1, 1<<40), treemap.Of(2)).Cardinality())

	bits, err := bitarray.Parse("{18,0-15}/8")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(bits)

	var scores imap.Map
	if err := scores.Put(7, -20); err != nil {
		log.Fatal(err)
	}
	fmt.Println(scores.Get(7))
}

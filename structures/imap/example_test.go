package imap_test

import (
	"fmt"
	"log"

	"github.com/pgbitmap/pgbitmap/structures/imap"
)

func ExampleMap() {
	var m imap.Map
	for _, key := range []uint64{30, 10, 20, 40} {
		if err := m.Put(key, -int64(key)); err != nil {
			log.Fatal(err)
		}
	}
	m.Remove(30)
	fmt.Println(m.Get(10))
	for key, value := range m.From(15) {
		fmt.Println(key, value)
	}
	// Output:
	// -10 true
	// 20 -20
	// 40 -40
}

func ExampleBuilder() {
	visits := imap.Builder{Combine: func(_ uint64, a, b int64) int64 { return a + b }}
	for _, user := range []uint64{7, 3, 7, 9, 7, 9} {
		if err := visits.Add(user, 1); err != nil {
			log.Fatal(err)
		}
	}
	counts, err := visits.Packed()
	if err != nil {
		log.Fatal(err)
	}
	for user, count := range counts.Top(2).All() {
		fmt.Println(user, count)
	}
	// Output:
	// 7 3
	// 9 2
}

func ExampleView() {
	stored, err := imap.View([]byte("PGIM\x01\x01\x01\x00\x00\x00\x02" + "\x01\x02" + "\x0a\x14"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(stored.Get(2))
	// Output: 20 true
}

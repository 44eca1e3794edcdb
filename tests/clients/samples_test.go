//go:build clients

package clients

import (
	"encoding/hex"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"
)

// largeValue is the size past which the proxy reads a stored value by its row version.
const largeValue = 512

// family is a column type, seen as a set of integers.
type family struct {
	name string
	// Each of these is SQL. build makes a value of the integer array $1, and has tests b for the member $1.
	size, union, unionAgg, build, has string
	// member and whole are the formats of the text form.
	member, whole string
}

func families() []family {
	all := []family{
		{"roaringbitmap", "rb_cardinality", "|", "rb_or_agg", "rb_build($1)", "b @> $1::int", "%d", "{%s}"},
		{"roaringbitmap64", "rb64_cardinality", "|", "rb64_or_agg", "rb64_build($1)", "b @> $1::bigint", "%d", "{%s}"},
		{
			"bitarray", "ba_cardinality", "|", "ba_or_agg",
			"(SELECT ba_or_agg(ba_set(ba_empty(), i)) FROM unnest($1::int[]) i)", "ba_get(b, $1::int)", "%d", "{%s}/32",
		},
		{
			"imap", "imap_size", "||", "imap_sum_agg",
			"(SELECT imap_build(a, a) FROM (SELECT $1::bigint[] AS a) s)", "imap_contains(b, $1::bigint)", "%[1]d=>%[1]d", "{%s}",
		},
	}
	if *aimAtPeer {
		return all[:2]
	}
	return all
}

// text returns the text form of a set with no two adjacent members.
func (f family) text(members ...int) string {
	return fmt.Sprintf(f.whole, joined(f.member, slices.Sorted(slices.Values(members))))
}

func joined(format string, numbers []int) string {
	var each []string
	for _, number := range numbers {
		each = append(each, fmt.Sprintf(format, number))
	}
	return strings.Join(each, ",")
}

// sample is a value whose members are multiples of 100, from 100 up.
type sample struct {
	family
	members []int
	// stored is in hexadecimal.
	stored string
}

func (s sample) label() string { return fmt.Sprintf("%s_%d", s.name, len(s.members)) }

// with returns the text form of the value with further members.
func (s sample) with(more ...int) string { return s.text(slices.Concat(s.members, more)...) }

// loadSamples returns a small and a large value of each type.
func loadSamples(t *testing.T, db url.URL) (samples []sample) {
	conn := connect(t, db.String())
	for _, f := range families() {
		for count, isLarge := range map[int]bool{3: false, 1200: true} {
			s := sample{family: f}
			for i := range count {
				s.members = append(s.members, 100*(i+1))
			}
			var stored []byte
			if err := conn.QueryRow(t.Context(), "SELECT $1::"+f.name+"::bytea", s.with()).Scan(&stored); err != nil {
				t.Fatal(err)
			}
			if len(stored) > largeValue != isLarge {
				t.Fatalf("%s has %d bytes", s.label(), len(stored))
			}
			s.stored = hex.EncodeToString(stored)
			samples = append(samples, s)
		}
	}
	return samples
}

package generator

import (
	"reflect"
	"slices"
	"strings"
	"testing"

	pg_query "github.com/pganalyze/pg_query_go/v6"
)

func TestStatementsAreRepeatableAndWellFormed(t *testing.T) {
	family := Roaring()
	for n := range 1000 {
		s := family.Statement(7, n)
		if again := family.Statement(7, n); !reflect.DeepEqual(s, again) {
			t.Fatalf("statement %d came out as %v and as %v", n, s, again)
		}
		if _, err := pg_query.Parse(s.SQL); err != nil || strings.ContainsAny(s.SQL, "«»") {
			t.Fatalf("statement %d is malformed: %v\n%s", n, err, s.SQL)
		}
	}
}

func TestNoSignatureIsOutOfReach(t *testing.T) {
	family := Roaring()
	var text strings.Builder
	for n := range 1000 {
		text.WriteString(family.Statement(7, n).SQL)
	}
	for _, s := range slices.Concat(family.Functions, family.Aggregates, family.SetFunctions, ordinaryFunctions, ordinaryAggregates) {
		for piece := range strings.SplitSeq(strings.ReplaceAll(s.Call, "%%", "%"), "%s") {
			if !strings.Contains(text.String(), piece) {
				t.Errorf("%s never appears", s.Call)
			}
		}
	}
}

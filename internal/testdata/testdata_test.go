package testdata

import (
	"reflect"
	"testing"
)

func TestSetsKeepTheirPromisedShape(t *testing.T) {
	realTotals := map[string]int{Census1881: 1_003_861, CensusIncome: 6_922_021, Wikileaks: 275_355}
	for _, from := range []string{folder(), ""} {
		t.Setenv("PGBITMAP_TESTDATA", from)
		for _, name := range Names() {
			set, total := Load(t, name), 0
			for _, row := range set.Rows {
				total += len(row.Members)
				for i := 1; i < len(row.Members); i++ {
					if row.Members[i-1] >= row.Members[i] {
						t.Fatalf("%s: row %d does not ascend", name, row.ID)
					}
				}
			}
			want := realTotals[name]
			if len(set.Rows) != 200 || set.Real && total != want || total < want/4 {
				t.Errorf("%s: %d rows with %d members, where the real set has 200 with %d", name, len(set.Rows), total, want)
			}
		}
	}
}

func TestCopyTextLosesNothing(t *testing.T) {
	set := Load(t, Wikileaks)
	if rows, err := parseRows(string(set.CopyText())); err != nil || !reflect.DeepEqual(rows, set.Rows) {
		t.Errorf("the text does not read back as the set (error: %v)", err)
	}
}

func TestGeneratedVectorsDoNotDifferFromTheFiles(t *testing.T) {
	narrow, wide := Vectors32(t), Vectors64(t)
	t.Setenv("PGBITMAP_TESTDATA", "")
	if !reflect.DeepEqual(narrow, Vectors32(t)) || !reflect.DeepEqual(wide, Vectors64(t)) {
		t.Error("the generated vectors differ")
	}
}

package tests

import (
	"encoding/csv"
	"slices"
	"strings"
	"testing"
)

func TestPsqlDescribesEveryFunctionAggregateOperatorAndType(t *testing.T) {
	beyondExtension(t)
	d := newDatabase(t)
	for command, sample := range map[string]string{`\df+`: "rb_or_agg", `\da`: "imap_sum_agg", `\do`: "@>", `\dT+`: "treemap"} {
		rows, err := csv.NewReader(strings.NewReader(d.run(t, command, nil, "psql", "-X", "--csv"))).ReadAll()
		if err != nil || len(rows) == 0 {
			t.Fatalf("%s printed %q: %v", command, rows, err)
		}
		name, description := slices.Index(rows[0], "Name"), slices.Index(rows[0], "Description")
		if !slices.ContainsFunc(rows, func(row []string) bool { return row[name] == sample }) {
			t.Errorf("%s does not list %s", command, sample)
		}
		for _, row := range rows {
			if row[description] == "" {
				t.Errorf("%s has no description of %.40q", command, row)
			}
		}
	}
}

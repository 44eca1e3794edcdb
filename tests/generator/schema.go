package generator

import (
	"fmt"
	"strings"

	"github.com/pgbitmap/pgbitmap/internal/sqltext"
)

// Contents returns the queries that show all that a statement can change.
func Contents() string {
	return "SELECT * FROM sets ORDER BY id; SELECT tableoid::regclass, * FROM parts ORDER BY id; SELECT * FROM items ORDER BY id"
}

// Schema returns the statements that create the family's tables and views.
func (f Family) Schema() string {
	columns := fmt.Sprintf("(id int PRIMARY KEY, grp int NOT NULL, n int, b %s, c %[1]s DEFAULT %s)", f.Type, f.literal(0))
	return fmt.Sprintf(`CREATE TABLE sets %s;
		CREATE TABLE parts %[1]s PARTITION BY RANGE (id);
		CREATE TABLE parts_low PARTITION OF parts FOR VALUES FROM (MINVALUE) TO (4);
		CREATE TABLE parts_high PARTITION OF parts DEFAULT;
		CREATE TABLE items (id int PRIMARY KEY, grp int NOT NULL, n int);
		CREATE VIEW computed AS SELECT id, grp, %s AS n, %s AS b, c FROM sets;
		CREATE VIEW filtered AS SELECT * FROM computed WHERE (%s) IS NOT TRUE OR grp = 1;
		CREATE VIEW grouped AS SELECT grp AS id, 1 AS grp, max(n) AS n, %s AS b, %s AS c FROM parts GROUP BY grp`,
		columns, f.callOnColumns(f.Functions, Int, "b"), f.callOnColumns(f.Functions, f.Type, "b", "c"),
		f.callOnColumns(f.Functions, Bool, "b", "c"),
		f.callOnColumns(f.Aggregates, f.Type, "b"), f.callOnColumns(f.Aggregates, f.Type, "c"))
}

var relations = []string{"sets", "sets", "sets", "parts", "computed", "filtered", "grouped"}

// callOnColumns applies the first signature that returns result to columns of the family's type, and literals.
func (f Family) callOnColumns(signatures []Signature, result Type, columns ...string) string {
	for _, s := range signatures {
		if s.Result != result || len(s.Arguments) == 0 || s.Arguments[0] != f.Type {
			continue
		}
		arguments := make([]any, len(s.Arguments))
		for i, t := range s.Arguments {
			if arguments[i] = columns[i%len(columns)]; t != f.Type {
				arguments[i] = sqltext.QuoteLiteral(f.literalsOf(t)[0]) + "::" + string(t)
			}
		}
		return fmt.Sprintf(s.Call, arguments...)
	}
	panic(fmt.Sprintf("generator: nothing leads from %s to %s", f.Type, result))
}

// Reset returns the statements that give the tables their first contents.
func (f Family) Reset() string {
	rows := func(count, stride int) string {
		var values []string
		for id := 1; id <= count; id++ {
			b, c, n := f.literal(id*stride), f.literal(id*id+stride), fmt.Sprint(id*stride%6)
			switch id {
			case 3:
				c = "NULL"
			case 5:
				b, n = "NULL", "NULL"
			}
			values = append(values, fmt.Sprintf("(%d, %d, %s, %s, %s)", id, 1+id%3, n, b, c))
		}
		return strings.Join(values, ", ")
	}
	return "DELETE FROM sets; DELETE FROM parts; DELETE FROM items;" +
		"INSERT INTO sets VALUES " + rows(7, 3) + "; INSERT INTO parts VALUES " + rows(6, 7) + ";" +
		"INSERT INTO items SELECT id, 1 + id % 4, nullif(id * 3 % 7 - 1, 4) FROM generate_series(1, 8) id"
}

func (f Family) literalsOf(t Type) []string {
	if literals, ok := f.Literals[t]; ok {
		return literals
	}
	return ordinaryLiterals[t]
}

func (f Family) literal(n int) string {
	literals := f.Literals[f.Type]
	return sqltext.QuoteLiteral(literals[n%len(literals)])
}

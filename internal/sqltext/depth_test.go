package sqltext

import (
	"math/rand/v2"
	"strings"
	"testing"

	pg_query "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// messageDepth counts nested protobuf messages.
func messageDepth(m protoreflect.Message) (depth int) {
	m.Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		switch {
		case field.Message() == nil:
		case field.IsList():
			for i := range value.List().Len() {
				depth = max(depth, messageDepth(value.List().Get(i).Message()))
			}
		default:
			depth = max(depth, messageDepth(value.Message()))
		}
		return true
	})
	return depth + 1
}

// Each wrapper takes an expression for its ?, and is one.
var wrappers = []string{
	"?+1", "1+?", "-+-+?", "?*-+1", "?::int", "NOT ?", "? IS NULL", "? ISNULL", "? NOTNULL", `? COLLATE "C"`, "? AT TIME ZONE 'a'",
	"? AT LOCAL", "? IN (1)", "? NOT IN (SELECT 1)", "? = ANY(a)", "? BETWEEN 1 AND 2 IS TRUE", "? OPERATOR(a.+) 1", "? + t.and",
	"? + t.when", "? IS NOT NORMALIZED", "? IS NOT JSON", "a NOT SIMILAR TO (?) ESCAPE 'a'", "a LIKE (?) ESCAPE 'a'", "(?)",
	"(a OR b AND ?)", "f(x => a OR b AND ?)", "f() OVER (ORDER BY a OR b AND ?)", "ARRAY[?]", "a[1:?]", "CAST(? AS int)",
	"CASE WHEN a OR b AND ? THEN 1 END", "CASE a WHEN 1 THEN 2 ELSE ? END", "(SELECT a OR b AND ?)", "(VALUES (?))",
	"(WITH c AS (INSERT INTO t VALUES (1) ON CONFLICT (a) DO UPDATE SET (a) = ROW(?)) TABLE c)",
	"(SELECT FROM ROWS FROM (f(?)) JOIN b ON true JOIN c USING (a))", "(SELECT ?, 1 UNION SELECT 1, 2 EXCEPT SELECT 1)",
	"(SELECT ? case UNION SELECT 1 end UNION SELECT 1 case)", "json_arrayagg(a OR b AND ? ORDER BY 1)", "xmlforest(? AS a)",
	"json_object('a': a OR b AND ?)", "(SELECT 1 GROUP BY ROLLUP (?))", "((?, 1) OVERLAPS (1, 2))", "CAST(1 AS t(?))",
}

func checkDepthBound(t *testing.T, sql string) (parsed bool) {
	t.Helper()
	tree, err := pg_query.Parse(sql)
	if err != nil {
		return false
	}
	if actual, bound := messageDepth(tree.ProtoReflect()), 2*Depth(sql); bound < actual {
		t.Errorf("the bound is %d messages, but the tree has %d: %.300s", bound, actual, sql)
	}
	return true
}

func TestDepthNeverFallsShortOfTheRealTree(t *testing.T) {
	for _, wrapper := range wrappers {
		sql := "a"
		for range 100 {
			sql = strings.Replace(wrapper, "?", sql, 1)
		}
		if !checkDepthBound(t, "EXPLAIN CREATE TABLE t AS SELECT "+sql) {
			t.Errorf("%s does not parse", wrapper)
		}
	}
	for _, sql := range []string{
		"SELECT 1" + strings.Repeat(", 1 UNION SELECT 1", 300),
		"SELECT 1" + strings.Repeat(" case UNION SELECT 1 UNION SELECT 1 end UNION SELECT 1", 100),
		"SELECT FROM a" + strings.Repeat(" JOIN a ON b AND c", 300),
		"SELECT FROM a" + strings.Repeat(" JOIN a", 300) + strings.Repeat(" ON b OR c", 300),
		"SELECT " + strings.Repeat("+-", 200) + "a",
		strings.Repeat("CREATE PROCEDURE p() BEGIN ATOMIC ", 100) + strings.Repeat("END;", 100),
	} {
		if !checkDepthBound(t, sql) {
			t.Errorf("%.100s does not parse", sql)
		}
	}
	random, parsed := rand.New(rand.NewPCG(1, 2)), 0
	for range 2000 {
		sql := "a"
		for range 1 + random.IntN(12) {
			sql = strings.Replace(wrappers[random.IntN(len(wrappers))], "?", sql, 1)
		}
		if checkDepthBound(t, "SELECT "+sql) {
			parsed++
		}
	}
	if parsed < 1000 {
		t.Errorf("only %d random statements parsed", parsed)
	}
}

func TestDepthDoesNotRefuseLongFlatLists(t *testing.T) {
	for _, parts := range [][3]string{
		{"INSERT INTO t VALUES ", "(-1, 'a'::text), ", "(1)"},
		{"SELECT a IN (", "-1, ", "1)"},
		{"SELECT ARRAY[", "1 + 1, ", "1]"},
		{"SELECT ", "a = 1 AND b BETWEEN 1 AND 2 OR NOT c AND ", "d"},
		{"SELECT CASE ", "WHEN a = 1 THEN -1 ", "END"},
		{"SELECT ", "CASE WHEN a THEN 1 END + 1, ", "1"},
		{"", "SELECT 1 FROM a JOIN b ON c UNION SELECT 2; ", ""},
	} {
		if depth := Depth(parts[0] + strings.Repeat(parts[1], 10000) + parts[2]); depth > 40 {
			t.Errorf("%q: depth %d", parts, depth)
		}
	}
}

func TestDepthRefusesAssignmentsThatMultiplyTheTree(t *testing.T) {
	nested := strings.Repeat("WITH c AS (UPDATE t SET (a, b) = (", 40) + "SELECT" + strings.Repeat(")) SELECT", 40)
	wide := func(columns int) string {
		return "UPDATE t SET (a" + strings.Repeat(", a", columns) + ") = (1" + strings.Repeat(", 1", columns) + ")"
	}
	if Depth(nested) != beyondAnyLimit || Depth(wide(10000)) != beyondAnyLimit || Depth(wide(300)) > 40 {
		t.Errorf("nested: %d, very wide: %d, wide: %d", Depth(nested), Depth(wide(10000)), Depth(wide(300)))
	}
}

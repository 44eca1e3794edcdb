// Package sqltree parses, walks, builds and prints PostgreSQL parse trees. It knows nothing of bitmaps.
package sqltree

import (
	"errors"
	"fmt"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
)

// treeVersion is the parser's version stamp, which its printer wants back.
var treeVersion = func() int32 {
	tree, _ := pg.Parse("SELECT") // cannot fail
	return tree.GetVersion()
}()

// Parse reads one statement. The caller bounds its depth first, since the parser recurses in C.
func Parse(sql string) (*pg.Node, error) {
	tree, err := pg.Parse(sql)
	if err != nil {
		return nil, err
	}
	if len(tree.Stmts) != 1 {
		return nil, errors.New("not exactly one statement")
	}
	return tree.Stmts[0].Stmt, nil
}

// ParseExpression reads a value expression that the server or a declaration wrote.
func ParseExpression(sql string) (*pg.Node, error) {
	statement, err := Parse("SELECT " + sql)
	if err != nil {
		return nil, fmt.Errorf("parse expression %q: %w", sql, err)
	}
	expression := statement.GetSelectStmt().GetTargetList()[0].GetResTarget().GetVal()
	ForgetLocations(expression)
	return expression, nil
}

// Print writes a statement as SQL.
func Print(statement *pg.Node) (string, error) {
	return pg.Deparse(&pg.ParseResult{Version: treeVersion, Stmts: []*pg.RawStmt{{Stmt: statement}}})
}

// PrintsFaithfully reports whether printing the statement and parsing it again gives the same tree. The printer has
// gaps, such as lost parentheses, and a statement that falls into one must not be rewritten.
func PrintsFaithfully(statement *pg.Node) bool {
	sql, err := Print(statement)
	if err != nil {
		return false
	}
	again, err := Parse(sql)
	if err != nil {
		return false
	}
	original := Clone(statement)
	ForgetLocations(original)
	ForgetLocations(again)
	return proto.Equal(original, again)
}

// Clone returns a deep copy.
func Clone[M proto.Message](message M) M {
	clone, _ := proto.Clone(message).(M)
	return clone
}

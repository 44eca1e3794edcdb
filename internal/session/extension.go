package session

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgbitmap/pgbitmap/internal/catalog"
)

// extensionNames are those under which the catalog installs. They also start the names of its settings.
var extensionNames = []string{"roaringbitmap", "pgbitmap"}

// extensionRoutine returns nil unless the statement is a command on our extension.
func (s *session) extensionRoutine(tree *pg.Node) *routine {
	ours := func(name string) bool { return slices.Contains(extensionNames, name) }
	switch n := tree.Node.(type) {
	case *pg.Node_CreateExtensionStmt:
		if create := n.CreateExtensionStmt; ours(create.Extname) {
			schema := option(create.Options, "schema").GetArg().GetString_().GetSval()
			return s.substitute(catalog.Create(create.Extname, schema, create.IfNotExists), "CREATE EXTENSION")
		}
	case *pg.Node_AlterExtensionStmt:
		if name := n.AlterExtensionStmt.Extname; ours(name) {
			return s.substitute(catalog.Update(name), "ALTER EXTENSION")
		}
	case *pg.Node_DropStmt:
		drop := n.DropStmt
		if name := drop.Objects[0].GetString_().GetSval(); drop.RemoveType == pg.ObjectType_OBJECT_EXTENSION && len(drop.Objects) == 1 && ours(name) {
			return s.substitute(catalog.Drop(name, drop.MissingOk, drop.Behavior == pg.DropBehavior_DROP_CASCADE), "DROP EXTENSION")
		}
	case *pg.Node_CommentStmt:
		comment := n.CommentStmt
		if name := comment.Object.GetString_().GetSval(); comment.Objtype == pg.ObjectType_OBJECT_EXTENSION && ours(name) {
			var text *string
			if comment.Comment != "" {
				text = &comment.Comment
			}
			return s.substitute(catalog.Comment(name, text), "COMMENT")
		}
	}
	return nil
}

// option returns the last of a command's options that has a name, or nil.
func option(options []*pg.Node, name string) (found *pg.DefElem) {
	for _, node := range options {
		if node.GetDefElem().GetDefname() == name {
			found = node.GetDefElem()
		}
	}
	return found
}

// isOn reports whether a boolean option is given and true.
func isOn(option *pg.DefElem) bool {
	switch value := option.GetArg().GetNode().(type) {
	case *pg.Node_Boolean:
		return value.Boolean.Boolval
	case *pg.Node_Integer:
		return value.Integer.Ival != 0
	case *pg.Node_String_:
		return !slices.Contains([]string{"false", "off"}, strings.ToLower(value.String_.Sval))
	}
	return option != nil
}

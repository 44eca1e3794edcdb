package plan

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgbitmap/pgbitmap/internal/sqltree"
)

// NewColumns is what pgbitmap.store_uncompressed needs to know of a statement that may give a table bitmap columns.
type NewColumns struct {
	Relation string `json:"relation"`
	// Columns is nil for all of them.
	Columns []string `json:"columns"`
	Types   []uint32 `json:"types"`
}

// FindNewColumns returns nil unless a statement declares columns that may have a column type, and leaves their storage open.
func FindNewColumns(root *pg.Node, catalog *Catalog) *NewColumns {
	table, elements := root.GetCreateStmt().GetRelation(), root.GetCreateStmt().GetTableElts()
	for _, node := range root.GetAlterTableStmt().GetCmds() {
		switch command := node.GetAlterTableCmd(); command.GetSubtype() {
		case pg.AlterTableType_AT_AddColumn:
			table, elements = root.GetAlterTableStmt().Relation, append(elements, command.Def)
		case pg.AlterTableType_AT_SetStorage, pg.AlterTableType_AT_SetCompression:
			return nil
		default:
		}
	}
	var names []string
	for _, element := range elements {
		column := element.GetColumnDef()
		if column.GetTypeName() == nil || column.StorageName != "" || column.Compression != "" {
			continue
		}
		if _, typeName := sqltree.SplitName(column.TypeName.Names); catalog.Names[typeName] && column.TypeName.ArrayBounds == nil {
			names = append(names, column.Colname)
		}
	}
	if names == nil || len(catalog.Installed) == 0 {
		return nil
	}
	return catalog.newColumns(table, names)
}

func (c *Catalog) newColumns(table *pg.RangeVar, names []string) *NewColumns {
	columns := &NewColumns{Relation: sqltree.RelationName(table), Columns: names}
	for oid := range c.Types {
		if c.columnType(oid) != nil {
			columns.Types = append(columns.Types, oid)
		}
	}
	slices.Sort(columns.Types)
	return columns
}

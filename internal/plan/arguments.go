package plan

import (
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgbitmap/pgbitmap/internal/sqltree"
)

// ArgumentQuery returns a query that computes the arguments of an EXECUTE, as the types of its parameters.
func ArgumentQuery(arguments []*pg.Node, paramOIDs []uint32, oracle Oracle) (string, error) {
	names, err := typeNames(oracle, paramOIDs)
	if err != nil {
		return "", err
	}
	targets := make([]*pg.Node, len(arguments))
	for i, argument := range arguments {
		targets[i] = sqltree.Target("", sqltree.Cast(sqltree.Clone(argument), names[i]))
	}
	return sqltree.Print(sqltree.Query(sqltree.Select(targets)))
}

func typeNames(oracle Oracle, oids []uint32) ([]*pg.TypeName, error) {
	wanted := make([]wantedType, len(oids))
	for i, oid := range oids {
		wanted[i] = wantedType{oid, -1}
	}
	known, err := learnTypes(oracle, wanted)
	names := make([]*pg.TypeName, len(oids))
	for i := 0; i < len(known) && err == nil; i++ {
		names[i], err = sqltree.ParseType(known[i].Name)
	}
	return names, err
}

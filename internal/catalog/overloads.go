package catalog

import (
	"slices"
	"strings"

	"github.com/pgbitmap/pgbitmap/sqlfuncs"
	"github.com/pgbitmap/pgbitmap/types"
)

// Unless both operands of an operator match exactly, PostgreSQL reduces domains to
// bytea before it chooses, and then cannot tell our types apart. So each function
// has an overload for every spelling of its operands that is likely, and the rest
// reach one on bytea, which the types share and which goes by the stored value.

const (
	byteaName = "pg_catalog.bytea"
	// disguisedInt4 is the operand type that membershipOverloads explains.
	disguisedInt4 = "pg_catalog.oid"
)

// integerNames runs from the widest to the narrowest.
var integerNames = []string{"pg_catalog.int8", "pg_catalog.int4", "pg_catalog.int2"}

// byteaSymbols already mean something on two bytea values.
var byteaSymbols = []string{"=", "<>", "||"}

func operators() (all []operator) {
	for _, rivals := range rivalFunctions() {
		switch f := rivals[0]; {
		case len(f.Params) == 2 && f.Params[0].Type == f.Params[1].Type:
			all = append(all, pairOverloads(rivals)...)
		case len(rivals) > 1 && f.Test != 0:
			all = append(all, membershipOverloads(rivals)...)
		default:
			all = append(all, scalarOverloads(rivals)...)
		}
	}
	return all
}

// rivalFunctions groups the functions that have one symbol, and column types in the same places.
func rivalFunctions() (groups [][]*sqlfuncs.Function) {
	for _, f := range sqlfuncs.All() {
		at := slices.IndexFunc(groups, func(rivals []*sqlfuncs.Function) bool {
			return rivals[0].Operator == f.Operator &&
				slices.EqualFunc(rivals[0].Params, f.Params, func(p, q sqlfuncs.Param) bool { return p.Type.IsColumn() == q.Type.IsColumn() })
		})
		if at >= 0 {
			groups[at] = append(groups[at], f)
		} else if f.Operator != "" {
			groups = append(groups, []*sqlfuncs.Function{f})
		}
	}
	return groups
}

func overload(operands []string, functions ...*sqlfuncs.Function) operator {
	conditions := make([]string, len(functions))
	for i, f := range functions {
		conditions[i] = condition(f)
	}
	return operator{operands, functions, "(" + strings.Join(conditions, " OR ") + ")"}
}

// pairOverloads serves an operator between two values of one type.
func pairOverloads(rivals []*sqlfuncs.Function) (all []operator) {
	isByteas := slices.Contains(byteaSymbols, rivals[0].Operator)
	for _, f := range rivals {
		t := operandType(f)
		names := []string{typeName(t)}
		// Left to bytea, a pair would silently be taken as bytes, or its result lose its type.
		if isByteas || len(rivals) > 1 && f.Result.IsColumn() {
			names = append(spellings(t), byteaName)
		}
		for _, left := range names {
			for _, right := range names {
				if left != byteaName || right != byteaName {
					all = append(all, overload([]string{left, right}, f))
				}
			}
		}
		for _, other := range types.Columns {
			if isByteas && other != t { // This one exists to fail.
				mismatch := overload([]string{typeName(t), typeName(other)}, f)
				mismatch.when += " AND " + ours(other)
				all = append(all, mismatch)
			}
		}
	}
	if !isByteas {
		all = append(all, overload([]string{byteaName, byteaName}, rivals...))
	}
	return all
}

// scalarOverloads serves an operator that has one operand of a column type. If its
// function has no rival, aliases and bytea reach it by coercion.
func scalarOverloads(rivals []*sqlfuncs.Function) (all []operator) {
	for _, f := range rivals {
		names := spellings(operandType(f))
		if len(rivals) == 1 {
			names = names[:1]
		}
		for _, scalar := range scalarNames(f) {
			for _, name := range names {
				all = append(all, overload(placed(f, name, scalar), f))
			}
			takers := slices.DeleteFunc(slices.Clone(rivals), func(g *sqlfuncs.Function) bool { return !slices.Contains(scalarNames(g), scalar) })
			if len(rivals) > 1 && takers[0] == f {
				all = append(all, overload(placed(f, byteaName, scalar), takers...))
			}
		}
	}
	return all
}

// membershipOverloads serves the test for one member. In `id <@ $1` and `5 <@ '{1,2}'`
// the integer's type must decide, so int4 and int8 can have only one overload each.
//
// That of int4 is on its own set type. An int4 with any other operand needs an
// overload on bytea that outranks it, which takes a preferred type: oid is the one
// that holds an int4 without loss. In turn int8 needs bytea, to outrank that.
func membershipOverloads(rivals []*sqlfuncs.Function) (all []operator) {
	for _, f := range rivals {
		name, scalars := typeName(operandType(f)), scalarNames(f)
		if len(scalars) == len(integerNames) {
			all = append(all, overload(placed(f, byteaName, scalars[0]), f))
			scalars = scalars[2:]
		}
		for _, scalar := range scalars {
			all = append(all, overload(placed(f, name, scalar), f))
		}
	}
	return append(all, overload(placed(rivals[0], byteaName, disguisedInt4), rivals...))
}

// operandType returns the column type that an operator's function takes.
func operandType(f *sqlfuncs.Function) *types.Type {
	return f.Params[slices.IndexFunc(f.Params, func(p sqlfuncs.Param) bool { return p.Type.IsColumn() })].Type
}

func spellings(t *types.Type) []string {
	names := []string{typeName(t)}
	for _, alias := range t.Aliases {
		names = append(names, userSchema+"."+alias)
	}
	return names
}

// scalarNames returns the type of f's ordinary operand and any narrower integers,
// or one empty name for a prefix operator.
func scalarNames(f *sqlfuncs.Function) []string {
	for _, p := range f.Params {
		if i := slices.Index(integerNames, typeName(p.Type)); i >= 0 {
			return integerNames[i:]
		} else if !p.Type.IsColumn() {
			return []string{typeName(p.Type)}
		}
	}
	return []string{""}
}

// placed puts the two operand types in the order of f's parameters.
func placed(f *sqlfuncs.Function, column, scalar string) []string {
	operands := make([]string, len(f.Params))
	for i, p := range f.Params {
		if operands[i] = scalar; p.Type.IsColumn() {
			operands[i] = column
		}
	}
	return operands
}

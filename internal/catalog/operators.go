package catalog

import (
	"fmt"
	"slices"

	"github.com/pgbitmap/pgbitmap/sqlfuncs"
	"github.com/pgbitmap/pgbitmap/types"
)

// operator is one overload of a function's operator.
//
// Unless both operands match exactly, PostgreSQL reduces domains to bytea before
// it chooses. So an operator of two sets also has a form on bytea, and one with
// an integer has a form for each narrower integer. That one has no form on bytea,
// which would make `id <@ $1` ambiguous; bytea reaches it by coercion.
type operator struct {
	function    *sqlfuncs.Function
	left, right string
}

// traits holds the planner hints that pg_roaringbitmap gives its predicates.
var traits = map[string]struct{ commutator, negator, estimator string }{
	"=":  {"=", "<>", "eq"},
	"<>": {"<>", "=", "neq"},
	"@>": {"<@", "", "cont"},
	"<@": {"@>", "", "cont"},
	"&&": {"&&", "", "cont"},
}

// byteaSymbols already mean something on two bytea values.
var byteaSymbols = []string{"=", "<>", "||"}

func operators() []operator {
	var all []operator
	for _, f := range sqlfuncs.All() {
		if f.Operator != "" {
			all = append(all, overloads(f)...)
		}
	}
	return all
}

func overloads(f *sqlfuncs.Function) []operator {
	bytea, left, right := typeName(types.Bytea), f.Params[0].Type, f.Params[1].Type
	lefts, rights := withNarrower(left), withNarrower(right)
	var all []operator
	switch {
	case left != right:
	case slices.Contains(byteaSymbols, f.Operator):
		// Any pair without a form of its own would silently be taken as bytes.
		for _, alias := range left.Aliases {
			lefts = append(lefts, userSchema+"."+alias)
		}
		lefts = append(lefts, bytea)
		rights = lefts
	default:
		all = append(all, operator{f, bytea, bytea})
	}
	for _, l := range lefts {
		for _, r := range rights {
			if l != bytea || r != bytea {
				all = append(all, operator{f, l, r})
			}
		}
	}
	return all
}

func withNarrower(t *types.Type) []string {
	integers := []string{"pg_catalog.int8", "pg_catalog.int4", "pg_catalog.int2"}
	if i := slices.Index(integers, typeName(t)); i >= 0 {
		return integers[i:]
	}
	return []string{typeName(t)}
}

// Signature names the operator as regoperator does.
func (op operator) Signature() string {
	return fmt.Sprintf("%s.%s(%s, %s)", userSchema, op.function.Operator, op.left, op.right)
}

// absent is the condition that the operator is missing, or is only the shell that
// naming it as a commutator leaves.
func (op operator) absent() string {
	return "NOT EXISTS (SELECT FROM pg_operator WHERE oprcode <> 0 AND oid = to_regoperator(replace(" +
		literal(op.Signature()) + ", '" + userSchema + "', quote_ident(target))))"
}

func (op operator) isExact() bool {
	return op.left == typeName(op.function.Params[0].Type) && op.right == typeName(op.function.Params[1].Type)
}

func (op operator) procedure() string {
	if op.isExact() {
		return qualifiedName(op.function)
	}
	return "pgbitmap." + op.function.Name + "_operator"
}

// adapterScript creates the function of an overload, which PostgreSQL inlines.
func (op operator) adapterScript() string {
	if op.isExact() {
		return ""
	}
	f := op.function
	return fmt.Sprintf("CREATE OR REPLACE FUNCTION %s(%s, %s) RETURNS %s LANGUAGE sql %s\nRETURN %s($1::%s, $2::%s);",
		op.procedure(), op.left, op.right, typeName(f.Result), properties, qualifiedName(f), typeName(f.Params[0].Type), typeName(f.Params[1].Type))
}

func (op operator) script() string {
	options := fmt.Sprintf("LEFTARG = %s, RIGHTARG = %s, FUNCTION = %s", op.left, op.right, op.procedure())
	if t, ok := traits[op.function.Operator]; ok {
		options += fmt.Sprintf(", COMMUTATOR = OPERATOR(%s.%s), RESTRICT = pg_catalog.%[3]ssel, JOIN = pg_catalog.%[3]sjoinsel", userSchema, t.commutator, t.estimator)
		if t.negator != "" {
			options += fmt.Sprintf(", NEGATOR = OPERATOR(%s.%s)", userSchema, t.negator)
		}
	}
	return fmt.Sprintf("CREATE OPERATOR %s.%s (%s);", userSchema, op.function.Operator, options)
}

package catalog

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pgbitmap/pgbitmap/sqlfuncs"
	"github.com/pgbitmap/pgbitmap/types"
)

// operator is one overload of an operator symbol. overloads.go says which exist.
type operator struct {
	// operands has one type for a prefix operator, and otherwise two.
	operands []string
	// functions has more than one if the stored value must choose among them.
	functions []*sqlfuncs.Function
	// when is the condition on which it is installed.
	when string
}

// traits holds the planner hints that pg_roaringbitmap gives its predicates.
var traits = map[string]struct{ commutator, negator, estimator string }{
	"=":  {"=", "<>", "eq"},
	"<>": {"<>", "=", "neq"},
	"@>": {"<@", "", "cont"},
	"<@": {"@>", "", "cont"},
	"&&": {"&&", "", "cont"},
}

func (op operator) symbol() string { return op.functions[0].Operator }

// Signature names the operator as regoperator does.
func (op operator) Signature() string {
	operands := append([]string{"NONE"}, op.operands...)
	return fmt.Sprintf("%s.%s(%s)", userSchema, op.symbol(), strings.Join(operands[len(operands)-2:], ", "))
}

// absent is the condition that the operator is missing, or is only the shell that
// naming it as a commutator leaves.
func (op operator) absent() string {
	return "NOT EXISTS (SELECT FROM pg_operator WHERE oprcode <> 0 AND oid = to_regoperator(replace(" +
		literal(op.Signature()) + ", '" + userSchema + "', quote_ident(target))))"
}

func (op operator) isExact() bool {
	return len(op.functions) == 1 &&
		slices.EqualFunc(op.operands, op.functions[0].Params, func(operand string, p sqlfuncs.Param) bool { return operand == typeName(p.Type) })
}

func (op operator) procedure() string {
	if op.isExact() {
		return qualifiedName(op.functions[0])
	}
	return "pgbitmap." + op.functions[0].Name + "_operator"
}

// adapterScript creates the function of an overload, which PostgreSQL inlines.
func (op operator) adapterScript() string {
	if op.isExact() {
		return ""
	}
	result, body, doc := op.functions[0].Result, op.call(op.functions[0]), op.functions[0].Doc
	if len(op.functions) > 1 {
		doc = "The operator of the type that the stored value holds."
		if body = op.dispatch(); result.IsColumn() {
			result = types.Bytea
		}
	}
	return fmt.Sprintf("CREATE OR REPLACE FUNCTION %s(%s) RETURNS %s LANGUAGE sql %s\nRETURN %s;\nCOMMENT ON FUNCTION %[1]s(%[2]s) IS %[6]s;",
		op.procedure(), strings.Join(op.operands, ", "), typeName(result), properties, body, literal(doc))
}

func (op operator) call(f *sqlfuncs.Function) string {
	return qualifiedName(f) + "(" + list(f.Params, func(i int, p sqlfuncs.Param) string {
		if op.operands[i] == disguisedInt4 {
			return fmt.Sprintf("$%d::pg_catalog.int4::%s", i+1, typeName(p.Type))
		}
		return fmt.Sprintf("$%d::%s", i+1, typeName(p.Type))
	}) + ")"
}

// dispatch calls the function for the type that the operands hold. A plain list
// such as {1,2} is of no type in particular. The widest sets compute with those,
// and the result is such a list again, which whatever type was meant can read.
func (op operator) dispatch() string {
	var kinds []string
	for i, p := range op.functions[0].Params {
		if p.Type.IsColumn() {
			kinds = append(kinds, fmt.Sprintf("pgbitmap.held_type($%d)", i+1))
		}
	}
	arms, otherwise := "", op.call(op.functions[0])
	for _, f := range op.functions {
		call, t := op.call(f), operandType(f)
		if f.Result.IsColumn() {
			call += "::pg_catalog.bytea"
		}
		arms += "\n  WHEN " + literal(t.Name) + " THEN " + call
		if s := sqlfuncs.SupportFor(t); s.Member != nil {
			if otherwise = call; f.Result.IsColumn() {
				otherwise = "pg_catalog.decode(" + qualifiedName(s.Members) + "(" + op.call(f) + ")::pg_catalog.text, 'escape')"
			}
		}
	}
	return "CASE COALESCE(" + strings.Join(kinds, ", ") + ")" + arms + "\n  ELSE " + otherwise + " END"
}

func (op operator) script() string {
	options := fmt.Sprintf("RIGHTARG = %s, FUNCTION = %s", op.operands[len(op.operands)-1], op.procedure())
	if len(op.operands) == 2 {
		options = "LEFTARG = " + op.operands[0] + ", " + options
	}
	if t, ok := traits[op.symbol()]; ok {
		options += fmt.Sprintf(", COMMUTATOR = OPERATOR(%s.%s), RESTRICT = pg_catalog.%[3]ssel, JOIN = pg_catalog.%[3]sjoinsel", userSchema, t.commutator, t.estimator)
		if t.negator != "" {
			options += fmt.Sprintf(", NEGATOR = OPERATOR(%s.%s)", userSchema, t.negator)
		}
	}
	return fmt.Sprintf("CREATE OPERATOR %s.%s (%s);", userSchema, op.symbol(), options)
}

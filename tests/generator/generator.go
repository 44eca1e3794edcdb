// Package generator writes random nested statements whose outcome does not depend on the plan, so that any two right
// ways of running one must agree.
//
// A Family's signatures give the expressions, and the templates in shapes.go give the places where they stand.
package generator

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"

	"github.com/pgbitmap/pgbitmap/internal/sqltext"
)

// Traits are facts about a statement.
type Traits uint8

// The traits.
const (
	Writes          Traits = 1 << iota
	Ordered                // the order of its rows is fixed
	Recursive              // it may need the SQL fallback
	BeyondExtension        // the C extension cannot run it
)

// Statement is one generated statement.
type Statement struct {
	// Shape names the template that it came from.
	Shape      string
	SQL        string
	Parameters []string
	Traits     Traits
}

// Is reports whether the statement has a trait.
func (s Statement) Is(trait Traits) bool { return s.Traits&trait != 0 }

// Statement returns statement number n of a seed. Consecutive numbers go through all the shapes.
func (f Family) Statement(seed uint64, n int) Statement {
	random := rand.New(rand.NewPCG(seed, uint64(n)))
	w := writer{
		family: f, random: random, depth: 1 + random.IntN(3), subqueriesLeft: random.IntN(4), parameterize: random.IntN(4) == 0,
	}
	var s shape
	if i := n % (len(reads) + len(writes)); i < len(reads) {
		s = reads[i]
	} else {
		s = writes[i-len(reads)]
		s.traits |= Writes
	}
	sql := w.expand(s.template, nil)
	return Statement{Shape: s.name, SQL: sql, Parameters: w.parameters, Traits: s.traits}
}

// writer holds the state of one statement.
type writer struct {
	family Family
	random *rand.Rand
	// depth bounds the nesting of calls, and subqueriesLeft the cost of correlation.
	depth, subqueriesLeft int
	parameterize          bool

	aliases    int
	parameters []string
	// aggregated holds the aliases that have stood inside an aggregate.
	aggregated []string
}

func pick[T any](w *writer, choices []T) T { return choices[w.random.IntN(len(choices))] }

func (w *writer) oneIn(n int) bool { return w.random.IntN(n) == 0 }

var (
	aliasPattern       = regexp.MustCompile(`@[a-z]`)
	placeholderPattern = regexp.MustCompile(`«[^»]*»`)
)

// expand fills in a template, which may refer to the outer aliases.
func (w *writer) expand(template string, outer []string) string {
	fresh, named := map[string]string{}, map[string]string{}
	template = aliasPattern.ReplaceAllStringFunc(template, func(alias string) string {
		if fresh[alias] == "" {
			w.aliases++
			fresh[alias] = fmt.Sprint(alias[1:], w.aliases)
		}
		return fresh[alias]
	})
	return placeholderPattern.ReplaceAllStringFunc(template, func(placeholder string) string {
		placeholder = strings.Trim(placeholder, "«»")
		if name, definition, ok := strings.Cut(placeholder, "="); ok {
			// Two copies of a subquery are not one grouping expression.
			defer func(left int) { w.subqueriesLeft = left }(w.subqueriesLeft)
			w.subqueriesLeft = 0
			named[name] = w.fill(definition, outer)
			return named[name]
		}
		if text, ok := named[placeholder]; ok {
			return text
		}
		return w.fill(placeholder, outer)
	})
}

func (w *writer) fill(placeholder string, outer []string) string {
	if choices, ok := strings.CutPrefix(placeholder, "one of "); ok {
		return pick(w, strings.Split(choices, "|"))
	}
	words := strings.Fields(placeholder)
	in := scopeOf(words[1:], outer)
	switch words[0] {
	case "from":
		if w.takeSubquery(2) {
			return w.expand(pick(w, derivedTables), nil)
		}
		return pick(w, relations)
	case "literal":
		return sqltext.QuoteLiteral(pick(w, w.family.Literals[w.family.Type]))
	case "malformed":
		return sqltext.QuoteLiteral(w.family.Malformed) + "::" + string(w.family.Type)
	case "total":
		return w.total(in)
	case "alone":
		w.subqueriesLeft = 0
		return ""
	case "paired":
		return w.paired(in)
	case "set":
		return w.call(pick(w, w.family.SetFunctions), in, w.depth)
	}
	// Without an aggregate, a query with no GROUP BY would return many rows instead of one.
	for before := *w; ; *w = before {
		text := w.call(w.function(pick(w, w.typesNamed(words[0]))), in, w.depth)
		if !in.grouped || slices.Contains(w.aggregated, in.aliases[0]) {
			return text
		}
	}
}

func (w *writer) typesNamed(name string) []Type {
	scalars := []Type{Bool, Int, Bigint, Bigint}
	return map[string][]Type{
		"T": {w.family.Type}, "bool": {Bool}, "int": {Int}, "bigint": {Bigint}, "scalar": scalars,
		"any": slices.Concat(scalars, []Type{w.family.Type, w.family.Type, Float, Text, IntArray}),
	}[name]
}

func (w *writer) takeSubquery(odds int) bool {
	if w.subqueriesLeft == 0 || !w.oneIn(odds) {
		return false
	}
	w.subqueriesLeft--
	return true
}

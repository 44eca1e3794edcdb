package sqltext

import "strings"

// The most levels that each construct can add to the tree, apart from the operators inside it.
const (
	bracketLevels   = 5 // such as a call, its window, a sort key, OR and AND
	queryLevels     = 4 // such as a subquery, ON CONFLICT, its target and a row
	statementLevels = 8 // such as EXPLAIN, CREATE TABLE AS, and the leaves
)

// Depth returns an upper bound on the depth of sql's parse tree, in nodes; a node is two protobuf messages.
// Strings are taken to be standard-conforming.
//
// Chains nest in the tree although their text is flat: operators, casts, joins and set operations each add a level.
// Lists do not: items between commas, AND, OR, or the arms of a CASE count only by the deepest of them.
func Depth(sql string) int {
	var buffer [maxKeywordLength]byte
	gauge := depthGauge{open: make([]bracket, 1, 16)}
	l := lexer{sql: sql, standardStrings: true}
	afterDot := false
	for t := l.next(); t.kind != endOfText; t = l.next() {
		switch text := l.text(t); {
		case t.kind == operatorRun: // trailing signs can be operators of their own
			gauge.top().operators += 1 + len(text[1:]) - len(strings.TrimRight(text[1:], "+-"))
		case t.kind == punctuation:
			gauge.punctuation(text)
		case t.kind == bareWord && !afterDot: // after a dot, any keyword is a name
			gauge.keyword(l.keyword(t, &buffer))
		}
		afterDot = l.text(t) == "."
		if len(gauge.open) > maxOpenBrackets {
			return len(sql) * statementLevels
		}
	}
	for len(gauge.open) > 1 {
		gauge.pop()
	}
	return statementLevels*(1+gauge.routineBodies) + gauge.top().depth()
}

// maxOpenBrackets bounds the gauge's memory. PostgreSQL's grammar gives up sooner.
const maxOpenBrackets = 10000

type depthGauge struct {
	open          []bracket // the first stands for the whole text
	routineBodies int
}

// bracket measures what lies inside one pair of parentheses or square brackets, or between CASE and END.
type bracket struct {
	isCase, isQuery bool

	// In the current item of a list:
	operators, deepestInner, openBetweens int
	// In the current arm of a set operation:
	joins, deepestItem int
	// In the current statement:
	setOperations, deepestArm int

	deepestStatement int
}

func (b *bracket) endItem() {
	b.deepestItem = max(b.deepestItem, b.operators+b.deepestInner)
	b.operators, b.deepestInner, b.openBetweens = 0, 0, 0
}

func (b *bracket) endArm() {
	b.endItem()
	b.deepestArm = max(b.deepestArm, b.joins+b.deepestItem)
	b.joins, b.deepestItem = 0, 0
}

func (b *bracket) endStatement() {
	b.endArm()
	b.deepestStatement = max(b.deepestStatement, b.setOperations+b.deepestArm)
	b.setOperations, b.deepestArm = 0, 0
}

func (b *bracket) depth() int {
	b.endStatement()
	if b.isQuery {
		return bracketLevels + queryLevels + b.deepestStatement
	}
	return bracketLevels + b.deepestStatement
}

func (g *depthGauge) top() *bracket { return &g.open[len(g.open)-1] }

func (g *depthGauge) pop() {
	depth := g.top().depth()
	g.open = g.open[:len(g.open)-1]
	g.top().deepestInner = max(g.top().deepestInner, depth)
}

// outsideCase is for tokens that cannot stand in a CASE: any that seems open was a column label.
func (g *depthGauge) outsideCase() *bracket {
	for g.top().isCase {
		g.pop()
	}
	return g.top()
}

func (g *depthGauge) punctuation(text string) {
	switch text {
	case "(", "[":
		g.open = append(g.open, bracket{})
	case ")", "]":
		if g.outsideCase(); len(g.open) > 1 {
			g.pop()
		}
	case ",":
		g.outsideCase().endItem()
	case ";":
		g.outsideCase().endStatement()
	case "::":
		g.top().operators++
	}
}

func (g *depthGauge) keyword(word []byte) {
	switch top := g.top(); string(word) {
	case "not", "is", "isnull", "notnull", "like", "ilike", "escape", "in", "collate", "at", "operator":
		top.operators++
	case "similar", "overlaps":
		top.operators += 2
	case "between":
		top.operators += 2
		top.openBetweens++
	case "and":
		if top.openBetweens > 0 {
			top.openBetweens--
		} else {
			top.endItem()
		}
	case "or", "when", "then", "else":
		top.endItem()
	case "case":
		g.open = append(g.open, bracket{isCase: true})
	case "end":
		if top.isCase {
			g.pop()
		}
	case "join":
		g.outsideCase().joins++
	case "union", "intersect", "except":
		g.outsideCase().endArm()
		g.top().setOperations++
	case "select", "values", "insert", "update", "delete", "merge", "table":
		top.isQuery = true
	case "atomic":
		g.routineBodies++
	}
}

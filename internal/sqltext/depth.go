package sqltext

import (
	"math"
	"strings"
)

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
//
// The tree of SET (a, b) = source holds a copy of the source for each column, so a short text can have a tree that no
// memory holds. Such a text gets a depth beyond any limit.
func Depth(sql string) int {
	var buffer [maxKeywordLength]byte
	gauge := depthGauge{open: make([]bracket, 1, 16)}
	l := lexer{sql: sql, standardStrings: true}
	previous := ""
	for t := l.next(); t.kind != endOfText; t = l.next() {
		switch text := l.text(t); {
		case t.kind == operatorRun: // trailing signs can be operators of their own
			gauge.top().operators += 1 + len(text[1:]) - len(strings.TrimRight(text[1:], "+-"))
			if previous == ")" && text[0] == '=' {
				gauge.assign()
			}
		case t.kind == punctuation:
			gauge.punctuation(text)
		case t.kind == bareWord && previous != ".": // after a dot, any keyword is a name
			gauge.keyword(l.keyword(t, &buffer))
		}
		previous = l.text(t)
		gauge.copiedBytes += gauge.top().copies() * int64(bytesPerToken+len(previous))
		if len(gauge.open) > maxOpenBrackets || gauge.copiedBytes > maxCopiedBytes {
			return beyondAnyLimit
		}
	}
	for len(gauge.open) > 1 {
		gauge.pop()
	}
	return statementLevels*(1+gauge.routineBodies) + gauge.top().depth()
}

const (
	// maxOpenBrackets bounds the gauge's memory. PostgreSQL's grammar gives up sooner.
	maxOpenBrackets = 10000
	// maxCopiedBytes bounds the copies in a tree, each token being reckoned as its text and bytesPerToken.
	maxCopiedBytes = 64 << 20
	bytesPerToken  = 64
	beyondAnyLimit = math.MaxInt32 / 4
)

type depthGauge struct {
	open          []bracket // the first stands for the whole text
	routineBodies int
	afterSet      bool
	// closedCommas is the number of commas in the bracket that closed last.
	closedCommas int64
	copiedBytes  int64
}

// bracket measures what lies inside one pair of parentheses or square brackets, or between CASE and END.
type bracket struct {
	isCase, isQuery bool
	commas          int64
	// The tree holds this many extra copies of the whole bracket, and of the current assignment in it.
	outerCopies, innerCopies int64

	// In the current item of a list:
	operators, deepestInner, openBetweens int
	// In the current arm of a set operation:
	joins, deepestItem int
	// In the current statement:
	setOperations, deepestArm int

	deepestStatement int
}

func (b *bracket) copies() int64 { return (1+b.outerCopies)*(1+b.innerCopies) - 1 }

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

func (g *depthGauge) push(isCase bool) {
	g.open = append(g.open, bracket{isCase: isCase, outerCopies: g.top().copies()})
}

// assign notes the = that follows a list in parentheses.
func (g *depthGauge) assign() {
	if top := g.top(); g.afterSet {
		top.innerCopies = max(top.innerCopies, g.closedCommas)
	}
}

func (g *depthGauge) pop() {
	g.closedCommas = g.top().commas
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
		g.push(false)
	case ")", "]":
		if g.outsideCase(); len(g.open) > 1 {
			g.pop()
		}
	case ",":
		g.outsideCase().endItem()
		g.top().commas++
		g.top().innerCopies = 0
	case ";":
		g.outsideCase().endStatement()
		g.top().innerCopies = 0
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
		g.push(true)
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
	case "set":
		g.afterSet = true
	case "where":
		top.innerCopies = 0
	case "atomic":
		g.routineBodies++
	}
}

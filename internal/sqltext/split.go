package sqltext

// Statement is one of the statements in a message.
type Statement struct {
	// Text runs from the first token to the last, without the semicolon.
	Text string
	// Offset is where Text starts, in bytes.
	Offset int
}

// Split returns the top-level statements of sql, without the empty ones.
func Split(sql string, standardStrings bool) []Statement {
	var statements []Statement
	var inside nesting
	var buffer [maxKeywordLength]byte
	l := lexer{sql: sql, standardStrings: standardStrings}
	start, end := 0, 0
	for {
		t := l.next()
		if t.kind != endOfText && (l.text(t) != ";" || inside.parentheses > 0 || inside.bodies > 0) {
			if start == end {
				start = t.start
			}
			end = t.end
			inside.advance(l.text(t), l.keyword(t, &buffer))
			continue
		}
		if start < end {
			statements = append(statements, Statement{Text: sql[start:end], Offset: start})
		}
		if t.kind == endOfText {
			return statements
		}
		start, inside = end, nesting{}
	}
}

// nesting follows the two constructs that hold semicolons: a rule's parentheses, and BEGIN ATOMIC … END.
//
// BEGIN, CASE and END can all be column labels, so they are not counted. A body opens only in CREATE FUNCTION or
// PROCEDURE, and its END stands where a statement would start.
type nesting struct {
	parentheses, bodies int
	stage               stage
}

// stage is how far the innermost statement has come towards opening a body.
type stage uint8

const (
	atStatementStart stage = iota
	afterCreate
	inRoutine
	afterBegin
	inOtherStatement
)

func (n *nesting) advance(text string, keyword []byte) {
	switch text {
	case "(":
		n.parentheses++
	case ")":
		n.parentheses = max(n.parentheses-1, 0)
	case ";":
		if n.parentheses == 0 {
			n.stage = atStatementStart
			return
		}
	}
	switch n.stage {
	case atStatementStart:
		n.stage = inOtherStatement
		if string(keyword) == "create" {
			n.stage = afterCreate
		} else if string(keyword) == "end" && n.bodies > 0 {
			n.bodies--
		}
	case afterCreate:
		switch string(keyword) {
		case "or", "replace":
		case "function", "procedure":
			n.stage = inRoutine
		default:
			n.stage = inOtherStatement
		}
	case inRoutine, afterBegin:
		n.advanceInRoutine(keyword)
	case inOtherStatement:
	}
}

func (n *nesting) advanceInRoutine(keyword []byte) {
	switch {
	case n.stage == afterBegin && string(keyword) == "atomic":
		n.bodies++
		n.stage = atStatementStart
	case n.parentheses == 0 && string(keyword) == "begin":
		n.stage = afterBegin
	default:
		n.stage = inRoutine
	}
}

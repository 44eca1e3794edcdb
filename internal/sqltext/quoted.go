package sqltext

import "strings"

// quoting says how a quote gets inside a string.
type quoting uint8

const (
	noEscapes quoting = iota
	doubledQuotes
	backslashEscapes // as well as doubled quotes
)

// LiteralEnd returns the end of the string literal that starts at start, past its continuations and UESCAPE clause.
// It returns start if no string starts there. Strings are taken to be standard-conforming.
func LiteralEnd(sql string, start int) int {
	if start < 0 {
		return start
	}
	l := lexer{sql: sql, standardStrings: true}
	quote := start
	if lower(l.at(start)) == 'n' && l.at(start+1) == '\'' {
		quote++
	}
	if kind, end := l.scan(quote); kind == plainString || kind == otherString {
		return end
	}
	return start
}

// NameEnd returns the end of the identifier or keyword that starts at start, or start if there is none.
// Of a qualified name, it reads one part.
func NameEnd(sql string, start int) int {
	if start < 0 {
		return start
	}
	l := lexer{sql: sql, standardStrings: true}
	if kind, end := l.scan(start); kind.isName() {
		return end
	}
	return start
}

func (k tokenKind) isName() bool { return k == bareWord || k == quotedName || k == unicodeName }

func (l *lexer) plainQuoting() quoting {
	if l.standardStrings {
		return doubledQuotes
	}
	return backslashEscapes
}

// stringEnd reads a string from its opening quote.
func (l *lexer) stringEnd(quote int, style quoting) int {
	for i := quote + 1; i < len(l.sql); i++ {
		switch c := l.sql[i]; {
		case c == '\\' && style == backslashEscapes:
			i++
		case c != '\'':
		case l.at(i+1) == '\'' && style != noEscapes:
			i++
		default:
			reopening, continues := l.continuation(i + 1)
			if !continues {
				return i + 1
			}
			i = reopening
		}
	}
	return len(l.sql)
}

// continuation finds the quote that reopens a string after a line break. Only -- comments may come between.
func (l *lexer) continuation(i int) (quote int, found bool) {
	for sawBreak := false; ; {
		switch c := l.at(i); {
		case classes[c] == classSpace:
			sawBreak = sawBreak || c == '\n' || c == '\r'
			i++
		case c == '-' && l.at(i+1) == '-':
			i, _ = l.commentEnd(i)
		default:
			return i, sawBreak && c == '\''
		}
	}
}

func (l *lexer) quotedNameEnd(quote int) int {
	for i := quote + 1; i < len(l.sql); i++ {
		if l.sql[i] != '"' {
			continue
		}
		if i++; l.at(i) != '"' {
			return i
		}
	}
	return len(l.sql)
}

func (l *lexer) scanDollar(i int) (kind tokenKind, end int) {
	if l.is(i+1, classDigit) {
		return number, l.skip(i+1, classDigit)
	}
	tagEnd := l.skip(i+1, classLetter|classDigit)
	if l.at(tagEnd) != '$' {
		return punctuation, i + 1
	}
	delimiter, body := l.sql[i:tagEnd+1], l.sql[tagEnd+1:]
	if n := strings.Index(body, delimiter); n >= 0 {
		return otherString, tagEnd + 1 + n + len(delimiter)
	}
	return otherString, len(l.sql)
}

// escapeClause reads the UESCAPE 'c' that may follow a U& token which ends at i.
func (l *lexer) escapeClause(i int) (escape byte, end int) {
	const keyword = "uescape"
	start := l.skipBlanks(i)
	wordEnd := l.skip(start, classWord)
	if wordEnd-start != len(keyword) || !strings.EqualFold(l.sql[start:wordEnd], keyword) {
		return '\\', i
	}
	start = l.skipBlanks(wordEnd)
	if lower(l.at(start)) == 'u' { // not allowed here, and a chain of them must not recurse
		return '\\', i
	}
	kind, end := l.scan(start)
	if kind != plainString && kind != otherString {
		return '\\', i
	}
	opening := byte('\'')
	if l.sql[start] == '$' {
		opening = '$'
		start++
	}
	return l.at(start + strings.IndexByte(l.sql[start:end], opening) + 1), end
}

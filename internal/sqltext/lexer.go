// Package sqltext reads and writes SQL text as PostgreSQL's lexer does, without parsing it.
//
// Text may be in any encoding whose multibyte characters hold no ASCII bytes; convert the others with Encoding first.
// Nothing here fails on malformed text: a token that is never closed runs to the end, for the server to report.
package sqltext

import "strings"

type tokenKind uint8

const (
	endOfText     tokenKind = iota
	bareWord                // a keyword, or an identifier without quotes
	quotedName              // "name"
	unicodeName             // U&"name", with its UESCAPE clause
	plainString             // 'text', whose backslashes depend on standard_conforming_strings
	otherString             // with the prefix E, B, X or U&, or in dollar quotes
	number                  // also a parameter, $1
	operatorRun             // adjacent operator characters, which may be several operators, as in 1*-2
	punctuation             // one character, or ::
	brokenComment           // a comment that is never closed
)

type token struct {
	kind       tokenKind
	start, end int
}

const (
	classSpace = 1 << iota
	classLetter
	classDigit
	classDollar
	classOperator

	classWord = classLetter | classDigit | classDollar
)

var classes = func() (table [256]uint8) {
	for class, members := range map[uint8]string{
		classSpace:    " \t\n\r\f\v",
		classLetter:   "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_",
		classDigit:    "0123456789",
		classDollar:   "$",
		classOperator: "~!@#^&|`?+-*/%<>=",
	} {
		for _, c := range []byte(members) {
			table[c] = class
		}
	}
	for c := 0x80; c < len(table); c++ {
		table[c] = classLetter
	}
	return table
}()

type lexer struct {
	sql             string
	pos             int
	standardStrings bool
}

// at returns the byte at i, or zero past the end.
func (l *lexer) at(i int) byte {
	if i < len(l.sql) {
		return l.sql[i]
	}
	return 0
}

func (l *lexer) is(i int, class uint8) bool { return classes[l.at(i)]&class != 0 }

func (l *lexer) skip(i int, class uint8) int {
	for i < len(l.sql) && classes[l.sql[i]]&class != 0 {
		i++
	}
	return i
}

func (l *lexer) text(t token) string { return l.sql[t.start:t.end] }

// next returns the token after any white space and comments.
func (l *lexer) next() token {
	start := l.skipBlanks(l.pos)
	kind, end := l.scan(start)
	l.pos = end
	return token{kind, start, end}
}

func (l *lexer) skipBlanks(i int) int {
	for {
		i = l.skip(i, classSpace)
		if !l.startsComment(i) {
			return i
		}
		end, closed := l.commentEnd(i)
		if !closed {
			return i
		}
		i = end
	}
}

func (l *lexer) startsComment(i int) bool {
	c := l.at(i)
	return c == '-' && l.at(i+1) == '-' || c == '/' && l.at(i+1) == '*'
}

func (l *lexer) commentEnd(i int) (end int, closed bool) {
	if l.sql[i] == '-' {
		if n := strings.IndexAny(l.sql[i:], "\r\n"); n >= 0 {
			return i + n, true
		}
		return len(l.sql), true
	}
	for depth := 0; i+1 < len(l.sql); {
		switch l.sql[i : i+2] {
		case "/*":
			depth++
			i += 2
		case "*/":
			i += 2
			if depth--; depth == 0 {
				return i, true
			}
		default:
			i++
		}
	}
	return len(l.sql), false
}

// scan reads the token that starts at i.
func (l *lexer) scan(i int) (kind tokenKind, end int) {
	if i >= len(l.sql) {
		return endOfText, len(l.sql)
	}
	switch c := l.sql[i]; {
	case classes[c] == classLetter:
		return l.scanWord(i)
	case classes[c] == classDigit, c == '.' && l.is(i+1, classDigit):
		return number, l.numberEnd(i)
	case c == '\'':
		return plainString, l.stringEnd(i, l.plainQuoting())
	case c == '"':
		return quotedName, l.quotedNameEnd(i)
	case c == '$':
		return l.scanDollar(i)
	case l.startsComment(i):
		return brokenComment, len(l.sql)
	case classes[c] == classOperator:
		for l.is(i, classOperator) && !l.startsComment(i) {
			i++
		}
		return operatorRun, i
	case c == ':' && l.at(i+1) == ':':
		return punctuation, i + 2
	}
	return punctuation, i + 1
}

// scanWord reads a word, or the quoted token whose prefix it is. N'…' is two tokens, as in PostgreSQL.
func (l *lexer) scanWord(i int) (kind tokenKind, end int) {
	end = l.skip(i, classWord)
	if end > i+1 {
		return bareWord, end
	}
	switch prefix, next := lower(l.sql[i]), l.at(end); {
	case next == '\'' && prefix == 'e':
		return otherString, l.stringEnd(end, backslashEscapes)
	case next == '\'' && (prefix == 'b' || prefix == 'x'):
		return otherString, l.stringEnd(end, noEscapes)
	case next == '&' && prefix == 'u' && l.at(end+1) == '\'':
		_, end = l.escapeClause(l.stringEnd(end+1, doubledQuotes))
		return otherString, end
	case next == '&' && prefix == 'u' && l.at(end+1) == '"':
		_, end = l.escapeClause(l.quotedNameEnd(end + 1))
		return unicodeName, end
	}
	return bareWord, end
}

func (l *lexer) numberEnd(i int) int {
	if l.sql[i] == '0' && strings.IndexByte("xob", lower(l.at(i+1))) >= 0 && l.is(i+2, classLetter|classDigit) {
		return l.skip(i, classLetter|classDigit)
	}
	i = l.digitsEnd(i)
	if l.at(i) == '.' && l.at(i+1) != '.' {
		i = l.digitsEnd(i + 1)
	}
	if lower(l.at(i)) == 'e' {
		exponent := i + 1
		if l.at(exponent) == '+' || l.at(exponent) == '-' {
			exponent++
		}
		if l.is(exponent, classDigit) {
			return l.digitsEnd(exponent)
		}
	}
	return i
}

func (l *lexer) digitsEnd(i int) int {
	for l.is(i, classDigit) {
		if i++; l.at(i) == '_' && l.is(i+1, classDigit) {
			i++
		}
	}
	return i
}

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + ('a' - 'A')
	}
	return c
}

// maxKeywordLength covers every keyword that this package looks for.
const maxKeywordLength = 12

// keyword returns a bare word in lower case, in buffer, and nothing for other tokens or longer words.
func (l *lexer) keyword(t token, buffer *[maxKeywordLength]byte) []byte {
	if t.kind != bareWord || t.end-t.start > len(buffer) {
		return nil
	}
	return appendLower(buffer[:0], l.text(t))
}

func appendLower(dst []byte, word string) []byte {
	for i := range len(word) {
		dst = append(dst, lower(word[i]))
	}
	return dst
}

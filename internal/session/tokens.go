package session

import (
	pg "github.com/pganalyze/pg_query_go/v6"
)

// Parse trees do not say where a statement inside another starts, so these functions look at the tokens.

const openParenthesis, closeParenthesis = pg.Token_ASCII_40, pg.Token_ASCII_41

// outerTokens returns the tokens outside all parentheses, and the outermost parentheses themselves.
func outerTokens(sql string) (tokens []*pg.ScanToken) {
	scanned, _ := pg.Scan(sql) // the statement has been parsed
	depth := 0
	for _, token := range scanned.GetTokens() {
		if token.Token == closeParenthesis {
			depth--
		}
		if depth == 0 && token.Token != pg.Token_SQL_COMMENT && token.Token != pg.Token_C_COMMENT {
			tokens = append(tokens, token)
		}
		if token.Token == openParenthesis {
			depth++
		}
	}
	return tokens
}

// preparedStart returns the offset of the statement in a PREPARE.
func preparedStart(sql string) int {
	for _, token := range outerTokens(sql) {
		if token.Token == pg.Token_AS {
			return int(token.End)
		}
	}
	return len(sql)
}

// explainedStart returns the offset of the statement in an EXPLAIN with so many options.
func explainedStart(sql string, options int) int {
	tokens := outerTokens(sql)
	if options > 0 && tokens[1].Token == openParenthesis {
		return int(tokens[2].End)
	}
	return int(tokens[options].End)
}

// copyParts returns the bounds of the query in a COPY (query) TO, and the offset of the options in any COPY TO STDOUT.
func copyParts(sql string) (queryStart, queryEnd, options int) {
	tokens := outerTokens(sql)
	for i, token := range tokens[:len(tokens)-1] {
		if token.Token == pg.Token_TO {
			return int(tokens[1].End), int(tokens[2].Start), int(tokens[i+1].End)
		}
	}
	return 0, 0, len(sql)
}

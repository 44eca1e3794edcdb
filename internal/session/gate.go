package session

import (
	"bytes"
	"regexp"
	"slices"
	"time"

	"github.com/pgbitmap/pgbitmap/internal/plan"
	"github.com/pgbitmap/pgbitmap/internal/sqltext"
)

// gate is a session's own part in deciding which statements may involve a bitmap.
//
// The decision goes by the names in the catalog, which DDL makes stale. So the catalog is read again after DDL through
// this proxy, before a statement with a word that none has used yet, and otherwise as often as that costs little.
type gate struct {
	// hasRead is set if the catalog was read in transaction number readIn, with no DDL since.
	hasRead bool
	readIn  uint64
	// private is what that found, if it is not what other sessions see.
	private *plan.Catalog
}

// wordRole says what a keyword tells about the text that it is in.
type wordRole uint8

const (
	// takesSnapshot starts a statement before which a query of the proxy's changes nothing.
	takesSnapshot wordRole = 1 << iota
	// namesRelation is followed by a table's name.
	namesRelation
	// defines starts a statement that may change the catalog.
	defines
	// tracked starts a statement that concerns prepared statements or cursors.
	tracked
	// undoes starts a statement that may take DDL back.
	undoes
	begins
	// queries starts a statement that goes to the planner as a whole.
	queries
)

var wordRoles = map[string]wordRole{
	"select": takesSnapshot | queries, "with": takesSnapshot | queries, "values": takesSnapshot | queries,
	"insert": takesSnapshot | queries, "delete": takesSnapshot | queries, "merge": takesSnapshot | queries,
	"update": takesSnapshot | queries | namesRelation, "table": takesSnapshot | queries | namesRelation,
	"explain": takesSnapshot, "copy": takesSnapshot | namesRelation,
	"from": namesRelation, "into": namesRelation,
	"create": takesSnapshot | defines, "alter": takesSnapshot | defines, "drop": defines, "do": defines, "import": defines,
	"call":    takesSnapshot | defines,
	"prepare": tracked, "execute": takesSnapshot | tracked, "deallocate": tracked, "discard": tracked,
	"declare": takesSnapshot | tracked, "fetch": tracked, "move": tracked, "close": tracked,
	"rollback": undoes, "abort": undoes, "begin": begins, "start": begins,
}

// untypedSet matches the one use of a bitmap that needs none of its names, as in id <@ $1.
var untypedSet = regexp.MustCompile(`<@\s*\(*\s*(\$\d|E?'[{\\])|(\$\d+|')\s*\)*\s*@>`)

// survey is what one pass over the words of some SQL finds.
type survey struct {
	first, all wordRole
	mentions   bool
	// outdated means that the catalog must be read before mentions is trusted, and due that it may as well be.
	outdated, due bool
}

func (s *session) catalog() *plan.Catalog {
	if s.private != nil && s.readIn == s.transactions.Load() {
		return s.private
	}
	return s.db.current()
}

func (s *session) survey(sql []byte) (found survey) {
	catalog, isFirst, unseen := s.catalog(), true, false
	s.db.mu.RLock()
	defer s.db.mu.RUnlock()
	sqltext.Words(sql, !s.legacyStrings.Load(), func(word []byte) bool {
		role := wordRoles[string(word)]
		if found.all |= role; isFirst {
			found.first, isFirst = role, false
		}
		found.mentions = found.mentions || catalog.Names[string(word)]
		unseen = unseen || !s.db.words[string(word)]
		return true
	})
	found.mentions = found.mentions || len(catalog.Installed) > 0 && bytes.IndexByte(sql, '@') >= 0 && untypedSet.Match(sql)
	if found.all&takesSnapshot != 0 {
		found.outdated = s.isStale() || unseen && (!s.isCurrent() || s.private == nil)
		// The planner asks the server for a query's types, whatever the catalog says.
		found.due = found.all&namesRelation != 0 && (!found.mentions || found.first&queries == 0) && s.isDue()
	} else if found.first == begins { // a transaction with one snapshot could not tell others what it finds
		found.due = s.isStale()
	}
	return found
}

// admit surveys SQL in UTF-8, with the catalog read again if need be. It is left outdated only where a query of the
// proxy's would be in the way.
func (s *session) admit(sql []byte) (survey, error) {
	found := s.survey(sql)
	if !found.outdated && !found.due {
		return found, nil
	}
	if !found.outdated && !s.borrowed && !s.quiet() {
		return found, nil
	}
	if err := s.takeOver(); err != nil {
		return found, err
	}
	if s.conn.Failed() || !s.conn.Idle() && found.first&takesSnapshot == 0 {
		return found, nil
	}
	check := s.checkCatalog
	if found.outdated {
		var words []string
		sqltext.Words(sql, !s.legacyStrings.Load(), func(word []byte) bool {
			words = append(words, string(word))
			return len(words) < maxSeen
		})
		check = func() error { return s.readCatalog(words, nil) }
	}
	if err := check(); err != nil {
		return found, err
	}
	found = s.survey(sql)
	found.outdated = false
	return found, nil
}

// noteEffects is called as a statement is about to run, whether relayed or not.
func (s *session) noteEffects(role wordRole, sql string) {
	switch {
	case role&defines != 0:
		s.noteDefinition()
	case role == undoes && s.defining.Load():
		s.hasRead = false
	case role&tracked != 0:
		s.forgetNamedBy(sql)
	}
}

func (s *session) noteDefinition() {
	s.hasRead = false
	s.defining.Store(true)
}

// forgetNamedBy drops the statement or cursor whose name a command frees or takes. Should the command fail, a
// statement is found again in pg_prepared_statements.
func (s *session) forgetNamedBy(sql string) {
	switch words := s.firstWords(sql, 3); {
	case len(words) < 2:
	case words[0] == "declare":
		delete(s.cursors, words[1])
	case words[0] == "close":
		s.closeByCommand(words[1])
	case words[0] == "prepare":
		s.statements[words[1]] = nil
	case words[0] != "deallocate" && words[0] != "discard":
	case slices.Contains(words, "all"):
		unnamed := s.statements[""]
		if clear(s.statements); unnamed != nil {
			s.statements[""] = unnamed
		}
	default:
		delete(s.statements, words[len(words)-1])
	}
}

func (s *session) firstWords(sql string, count int) (words []string) {
	sqltext.Words([]byte(sql), !s.legacyStrings.Load(), func(word []byte) bool {
		words = append(words, string(word))
		return len(words) < count
	})
	return words
}

// usesOurs reports whether a statement runs a prepared statement or reads a cursor that may involve a bitmap.
func (s *session) usesOurs(sql string) bool {
	const most = 16 // more than EXPLAIN's options have
	words := s.firstWords(sql, most)
	if len(words) < 2 {
		return false
	}
	if name := words[len(words)-1]; words[0] == "fetch" || words[0] == "move" {
		return s.cursors[name] != nil && words[0] == "fetch" || s.portals[name] != nil
	}
	at := slices.Index(words[:len(words)-1], "execute")
	if at < 0 || at > 0 && words[0] != "explain" && (words[0] != "create" || words[at-1] != "as") {
		return false
	}
	known := s.statements[words[at+1]]
	return known == nil || known.concerned || known.catalog != s.catalog()
}

// isStaleOrDue reports whether the catalog may be read again, whatever the statement.
func (s *session) isStaleOrDue(routinely bool) bool {
	s.db.mu.RLock()
	defer s.db.mu.RUnlock()
	return s.isStale() || routinely && s.isDue()
}

func (s *session) isCurrent() bool { return s.hasRead && s.readIn == s.transactions.Load() }
func (s *session) isStale() bool   { return !s.isCurrent() && (s.db.stale || s.defining.Load()) }
func (s *session) isDue() bool     { return !time.Now().Before(s.db.nextCheck) }

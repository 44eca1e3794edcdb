package session

import (
	"slices"

	"github.com/pgbitmap/pgbitmap/internal/backend"
	"github.com/pgbitmap/pgbitmap/internal/engine"
)

// The proxy's own transaction block stands in for the client's implicit transaction. A statement that ends a block or
// works on its savepoints must not find it, or it would succeed where PostgreSQL warns or refuses.

// ownBlockEnding returns what must end the proxy's block before a statement, or "" if the block can stay.
func (s *session) ownBlockEnding(sql string) string {
	const longest = 5 // COMMIT WORK AND NO CHAIN
	words := s.firstWords(sql, longest)
	if len(words) == 0 || slices.Equal(words[1:min(2, len(words))], []string{"prepared"}) {
		return ""
	}
	switch words[0] {
	case "commit", "end":
		if slices.Contains(words, "chain") && !slices.Contains(words, "no") {
			return "ROLLBACK"
		}
		return "COMMIT"
	case "rollback", "abort", "savepoint", "release":
		return "ROLLBACK"
	}
	return ""
}

// controlRoutine returns nil unless a statement must run outside the block that the proxy has open.
func (s *session) controlRoutine(sql string) *routine {
	ending := s.ownBlockEnding(sql)
	if ending == "" || !s.conn.OwnsBlock() || s.conn.Failed() {
		return nil
	}
	return command(nil, func(binding, engine.RowFunc) (string, error) {
		if s.conn.OwnsBlock() {
			s.conn.Run(backend.Query{SQL: ending}, nil)
		}
		receiver := &backend.Receiver{}
		s.conn.Run(backend.Query{SQL: sql}, receiver)
		err := s.conn.Wait()
		return receiver.Tag, err
	})
}

// leavePipeline is called before a Query goes to the server. That takes the proxy's own statements since the last Sync
// for a pipeline, in which it refuses CREATE INDEX CONCURRENTLY, and which from version 18 on a Query does not commit.
// So their transaction ends first, or becomes the proxy's block if it holds more of the client's than Parses.
func (s *session) leavePipeline(sql string) error {
	const keepsPipelinesOpen = 18
	if err := s.borrow(); err != nil || !s.conn.Pipelined() || s.leadingRole(sql) == begins {
		return err
	}
	if s.conn.ForgetParses(); s.conn.Idle() || s.serverMajor() < keepsPipelinesOpen || s.ownBlockEnding(sql) != "" {
		return nil
	}
	return s.conn.Begin()
}

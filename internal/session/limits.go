package session

import (
	"cmp"
	"fmt"

	"github.com/pgbitmap/pgbitmap/internal/memory"
	"github.com/pgbitmap/pgbitmap/internal/sqltext"
	"github.com/pgbitmap/pgbitmap/types"
)

// DefaultMaxDepth is deeper than a server with the default max_stack_depth runs most statements.
const DefaultMaxDepth = 10_000

const (
	statementTooComplex = "54001"
	// messageCopies is how many times over a session may hold a message that it reads whole.
	messageCopies = 3
	// The memory that the parser and the planner take for each token and each byte of a statement.
	treeBytesPerToken = 1 << 10
	treeBytesPerByte  = 8
	// bytesPerStatement is what it takes to list one of a message's statements.
	bytesPerStatement = 64
)

// limits holds a session's messages and statements to the server's bounds. Its charges last until the next message.
type limits struct {
	maxDepth      int
	message, tree memory.Account
}

func newLimits(proxy *Server) limits {
	pool := &proxy.Engine.Memory
	return limits{maxDepth: cmp.Or(proxy.MaxDepth, DefaultMaxDepth), message: pool.Open(), tree: pool.Open()}
}

func (l *limits) release() {
	l.message.Close()
	l.tree.Close()
}

// holdMessage charges the pending message, before it is read whole. If that fails, the message is skipped unread.
func (s *session) holdMessage() error { return s.hold(messageCopies * s.client.Unread()) }

func (s *session) hold(bytes int) error {
	refusal := s.limits.message.Charge(bytes)
	if refusal == nil {
		return nil
	}
	if err := s.takeOver(); err != nil {
		return err
	}
	return refusal
}

// admitTree is called before a statement is parsed, and charges its tree in place of the last one's.
func (l *limits) admitTree(sql string) error {
	if sqltext.Depth(sql) > l.maxDepth {
		return &types.Error{
			Code:    statementTooComplex,
			Message: fmt.Sprintf("statement is too complex: it nests deeper than the %d levels that pgbitmap's --max-statement-depth allows", l.maxDepth),
			Hint:    "Shorten its chains of operators, joins, set operations or multiple-column assignments, or raise --max-statement-depth.",
		}
	}
	l.tree.Close()
	return l.tree.Charge(treeBytesPerToken*sqltext.CountTokens(sql) + treeBytesPerByte*len(sql))
}

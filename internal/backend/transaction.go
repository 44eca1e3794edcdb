package backend

import (
	"bytes"
	"errors"

	"github.com/jackc/pgx/v5/pgproto3"
)

type blockState uint8

const (
	noBlock blockState = iota
	openBlock
	failedBlock
	// COMMIT and ROLLBACK have the same tags with AND CHAIN and TO SAVEPOINT, which leave a block open.
	maybeBlock
)

// Transaction follows the server's transaction state, also between one ReadyForQuery and the next. Whoever reads the
// server's replies reports them to it.
type Transaction struct {
	block blockState
	// used is set when the implicit transaction holds work of the client's, which Sync would commit.
	used bool
	// parsed is set when it holds a Parse of the client's, which a Bind may yet follow.
	parsed bool
	// pipelined is set when the proxy has run a statement in it, and relayed when the server has run one for the client.
	pipelined, relayed bool
	// own is set when the proxy began the block, and so must end it where the implicit transaction would end.
	own bool
	// skipping is set from an error in the extended protocol until Sync.
	skipping  bool
	savepoint bool
}

// ObserveTag notes a CommandComplete.
func (t *Transaction) ObserveTag(body []byte) {
	switch string(bytes.TrimSuffix(body, []byte{0})) {
	case "BEGIN", "START TRANSACTION":
		t.block, t.own = openBlock, false
	case "COMMIT", "ROLLBACK", "PREPARE TRANSACTION":
		t.block, t.own, t.pipelined, t.relayed = maybeBlock, false, false, false
	}
}

// ObserveError notes an ErrorResponse.
func (t *Transaction) ObserveError(extendedProtocol bool) {
	t.skipping = extendedProtocol
	if t.block == openBlock {
		t.block = failedBlock
	}
}

// ObserveReady notes a ReadyForQuery.
func (t *Transaction) ObserveReady(status byte) {
	t.used, t.parsed, t.pipelined, t.relayed, t.skipping = false, false, false, false, false
	switch status {
	case 'I':
		t.block, t.own = noBlock, false
	case 'T':
		t.block = openBlock
	default:
		t.block = failedBlock
	}
}

// Use notes that the transaction now holds work of the client's.
func (t *Transaction) Use() { t.used = true }

// NoteParse notes that the transaction now holds a Parse of the client's.
func (t *Transaction) NoteParse() { t.parsed = true }

// ForgetParses is for when no Bind can follow them in this transaction, so that they do not keep it from ending.
func (t *Transaction) ForgetParses() { t.parsed = false }

// NoteRelayed notes that the server has run a statement that the client sent.
func (t *Transaction) NoteRelayed() { t.relayed = true }

// Pipelined reports whether an implicit transaction is open in which only the proxy has run statements.
func (t *Transaction) Pipelined() bool {
	return t.pipelined && !t.relayed && !t.InBlock() && !t.skipping
}

// Idle reports whether the client has no transaction open, explicit or implicit.
func (t *Transaction) Idle() bool { return t.block == noBlock && !t.used && !t.parsed }

// InBlock reports whether a transaction block is known to be open.
func (t *Transaction) InBlock() bool { return t.block == openBlock || t.block == failedBlock }

// Failed reports whether the server refuses statements until the transaction ends.
func (t *Transaction) Failed() bool { return t.block == failedBlock || t.skipping }

// Skipping reports whether the server ignores all messages until Sync.
func (t *Transaction) Skipping() bool { return t.skipping }

// OwnsBlock reports whether the open block is the proxy's.
func (t *Transaction) OwnsBlock() bool { return t.own }

// Status is the status byte for a ReadyForQuery. It holds after Finish.
func (t *Transaction) Status() byte { return "ITEI"[t.block] }

// Begin makes sure that a transaction block is open. Finish ends the block if it is the proxy's.
func (c *Conn) Begin() error {
	if c.InBlock() {
		return nil
	}
	wasOpen := false
	receiver := &Receiver{Notice: func([]byte) error { wasOpen = true; return nil }}
	if c.block == maybeBlock {
		// Only BEGIN's warning tells whether a block is open, so it must not be filtered out.
		c.Run(Query{SQL: `SELECT pg_catalog.set_config('client_min_messages', 'warning', true)
			WHERE pg_catalog.current_setting('client_min_messages') OPERATOR(pg_catalog.=) 'error'`}, nil)
	}
	c.Run(Query{SQL: "BEGIN"}, receiver)
	err := c.Wait()
	c.own = err == nil && !wasOpen
	return err
}

// Settle queues the end of a transaction that holds only the proxy's own reads, so that the client's next statement
// is the first of its own. Wait before queueing anything but Simple: a pooler gives the server connection away at
// the reply, unless another ReadyForQuery is due.
func (c *Conn) Settle() {
	if c.Idle() && !c.synced {
		c.request(&pgproto3.Sync{}, readyForQuery, nil)
	}
}

// Unsettled reports whether there is a transaction for Settle to end, in which nothing has failed.
func (c *Conn) Unsettled() bool { return c.Idle() && !c.synced && !c.skipping }

// Attempt runs the requests that queue makes so that Recover can undo their failure. Left alone, a failure aborts the
// client's transaction as its own statement's would.
func (c *Conn) Attempt(queue func()) error {
	c.savepoint = !c.Idle()
	if !c.savepoint {
		queue()
		return c.Wait()
	}
	if err := c.Begin(); err != nil {
		return err
	}
	c.Run(Query{SQL: `SAVEPOINT "pgbitmap attempt"`}, nil)
	queue()
	c.Run(Query{SQL: `RELEASE "pgbitmap attempt"`}, nil)
	return c.Wait()
}

// Tentatively is Attempt for requests whose effects are undone even if they succeed.
func (c *Conn) Tentatively(queue func()) error {
	c.Use()
	own := false
	err := c.Attempt(func() {
		own = c.own
		queue()
		c.Run(Query{SQL: `ROLLBACK TO "pgbitmap attempt"`}, nil)
	})
	if err == nil {
		c.block, c.own = openBlock, own
	}
	return err
}

// Recover returns the transaction to where it was before the last Attempt, in which the server raised an error.
func (c *Conn) Recover() error {
	own := c.own
	c.request(&pgproto3.Sync{}, readyForQuery, nil)
	if c.savepoint {
		c.Run(Query{SQL: `ROLLBACK TO "pgbitmap attempt"`}, nil)
		c.Run(Query{SQL: `RELEASE "pgbitmap attempt"`}, nil)
	}
	err := c.Wait()
	if err == nil && c.savepoint {
		c.block, c.own = openBlock, own
	}
	return err
}

// Abort makes the server fail the transaction, on behalf of an error that arose in the proxy.
func (c *Conn) Abort() error {
	if c.skipping {
		return nil
	}
	if err := c.Wait(); c.skipping || errors.Is(err, ErrBroken) {
		return ignoreRaised(err)
	}
	c.parse("pgbitmap raised an error", nil, nil) // a syntax error, in any state
	return ignoreRaised(c.Wait())
}

func ignoreRaised(err error) error {
	if errors.Is(err, ErrBroken) {
		return err
	}
	return nil
}

// Finish does what the client's Sync would do had the proxy run nothing. An error is that of the commit.
func (c *Conn) Finish() error {
	var failure error
	if c.own && !c.Failed() {
		c.Run(Query{SQL: "COMMIT"}, nil)
		if failure = c.Wait(); errors.Is(failure, ErrBroken) {
			return failure
		}
	}
	failed := c.Failed()
	if !c.synced {
		c.request(&pgproto3.Sync{}, readyForQuery, nil)
	}
	if failed && !c.own { // sent with the first Sync, so that a pooler takes it to the same server connection
		c.closeStatement()
		c.request(&pgproto3.Sync{}, readyForQuery, nil)
		failed = false
	}
	if failure = errors.Join(failure, c.Wait()); !failed || errors.Is(failure, ErrBroken) {
		return failure
	}
	if c.own {
		c.Run(Query{SQL: "ROLLBACK"}, nil)
	}
	c.closeStatement()
	c.request(&pgproto3.Sync{}, readyForQuery, nil)
	return errors.Join(failure, c.Wait())
}

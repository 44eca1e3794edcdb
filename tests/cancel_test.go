package tests

import (
	"testing"
	"time"
)

var sleepingStatements = []string{
	"SELECT pg_sleep(100)",
	"SELECT rb_cardinality(b), pg_sleep(100) FROM t",
	"SELECT pg_sleep(50 * rb_cardinality(b)) FROM t WHERE b @> 2",
	"UPDATE t SET b = b | 9 WHERE b @> 2 RETURNING pg_sleep(50 * rb_cardinality(b))",
}

func TestCancelStopsEveryStageAndUndoesItsWrites(t *testing.T) {
	db := newDatabase(t, threeRowTable)
	c, observer := db.connect(t, arrayOutput), db.direct().connect(t)
	for _, sql := range sleepingStatements {
		for _, send := range []func() result{func() result { return c.simple(sql) }, func() result { return c.extended(sql) }} {
			done := make(chan result, 1)
			go func() { done <- send() }()
			awaitWaitEvent(observer, "PgSleep", done)
			if err := c.PgConn().CancelRequest(t.Context()); err != nil {
				t.Error(err)
			}
			check(t, sql, <-done, refused("57014"))
			c.expect("SELECT rb_or_agg(b) FROM t", "{1,2,3,-1}")
		}
	}
}

// awaitWaitEvent returns once a backend of the observer's database waits for the event, or a result has come.
func awaitWaitEvent(observer *client, event string, done chan result) {
	const sql = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = $1"
	for len(done) == 0 && len(observer.extended(sql, event).rows) == 0 {
		time.Sleep(5 * time.Millisecond)
	}
}

func TestStatementTimeoutStopsEveryStage(t *testing.T) {
	c := newDatabase(t, threeRowTable).connect(t, arrayOutput)
	for _, sql := range sleepingStatements {
		c.must("BEGIN", "SET LOCAL statement_timeout = 200")
		c.expect(sql, refused("57014"))
		c.expect("ROLLBACK; SELECT rb_or_agg(b) FROM t", "{1,2,3,-1}")
	}
}

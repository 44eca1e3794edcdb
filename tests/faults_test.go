package tests

import (
	"errors"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgbitmap/pgbitmap/internal/pgtest"
	"github.com/pgbitmap/pgbitmap/tests/messages"
)

// These take the server no time, and the proxy minutes.
var computingStatements = []string{
	"SELECT rb_cardinality(rb_xor_agg(rb_flip(b, i, 4000000000))) FROM t, generate_series(1, 100000) i",
	"SELECT count(*) FROM t, generate_series(1, 100000) i WHERE rb_cardinality(rb_flip(b, i, 4000000000)) > id",
	"UPDATE t SET b = (SELECT rb_range(rb_xor_agg(rb_flip(b, i, 4000000000)), 0, 9) FROM generate_series(1, 100000) i)",
}

func (p *watchedProxy) awaitComputing() {
	p.t.Helper()
	waitUntil(p.t, "the proxy computes", func() bool { return len(p.stacks("/structures/roaring.")) > 0 })
}

func TestCancelAndTimeoutStopWorkInsideTheProxy(t *testing.T) {
	beyondExtension(t)
	p := newDatabase(t, threeRowTable).throughWatchedProxy(t)
	c := p.connect(t, arrayOutput, noFallback)
	for _, sql := range computingStatements {
		for _, send := range []func() result{func() result { return c.simple(sql) }, func() result { return c.extended(sql) }} {
			done := make(chan result, 1)
			go func() { done <- send() }()
			p.awaitComputing()
			if err := c.PgConn().CancelRequest(t.Context()); err != nil {
				t.Error(err)
			}
			check(t, sql, <-done, refused("57014"))
			c.must("BEGIN", "SET LOCAL statement_timeout = 100")
			check(t, sql, send(), refused("57014"))
			c.expect("SELECT 1", refused("25P02"))
			c.expect("ROLLBACK; SELECT rb_or_agg(b) FROM t", "{1,2,3,-1}")
			if used := p.Engine.Memory.Used(); used != 0 {
				t.Errorf("%s: %d bytes are still charged", sql, used)
			}
		}
	}
	c.close()
	p.expectNoLeak(p.direct().connect(t))
}

func TestClientThatLeavesDuringASilentStatementLeavesNothingBehind(t *testing.T) {
	beyondExtension(t)
	t.Parallel()
	p := newDatabase(t, threeRowTable).throughWatchedProxy(t)
	observer := p.direct().connect(t)
	for _, sql := range append([]string{computingStatements[0]}, sleepingStatements...) {
		var settings []string
		if sql == sleepingStatements[0] { // it is relayed, so only the server can end it
			settings = []string{"client_connection_check_interval=50"}
		}
		c := p.connectRaw(t, settings...)
		c.send(&pgproto3.Query{String: sql}, &pgproto3.Terminate{})
		_ = c.socket.Close()
	}
	waitUntil(t, "the statements run", func() bool {
		return observer.simple("SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep' LIMIT 1").String() == "1"
	})
	p.expectNoLeak(observer)
	observer.expect("SELECT count(*) FROM t WHERE b @> 9", "0")
}

func TestClientThatLeavesWithWorkOpenLeavesNothingBehind(t *testing.T) {
	beyondExtension(t)
	p := newDatabase(t, threeRowTable).throughWatchedProxy(t)
	suspended, copying, cutShort := p.connectRaw(t), p.connectRaw(t), p.connectRaw(t)
	suspended.send(&pgproto3.Parse{Query: "SELECT repeat('x', 100000) FROM t, generate_series(1, 20) WHERE b @> 2"},
		&pgproto3.Bind{}, &pgproto3.Execute{MaxRows: 1}, &pgproto3.Flush{})
	suspended.expect("ParseComplete, BindComplete")
	suspended.next()
	suspended.expect("PortalSuspended")
	copying.send(&pgproto3.Query{String: "COPY t FROM STDIN"}, &pgproto3.CopyData{Data: []byte("8\t{8}\n")})
	copying.expect("CopyInResponse")
	cutShort.send(&pgproto3.Parse{Query: "UPDATE t SET b = b | 9"}, &pgproto3.Bind{}, &pgproto3.Execute{}, &pgproto3.Flush{})
	cutShort.expect("ParseComplete, BindComplete, UPDATE 3")
	cutShort.write(messages.Encode(&pgproto3.Sync{})[0][:3])
	for _, c := range []*rawClient{suspended, copying, cutShort} {
		_ = c.socket.Close()
	}
	observer := p.direct().connect(t)
	p.expectNoLeak(observer)
	observer.expect("SELECT count(*), sum(rb_cardinality(b)) FROM t", "3|5")
}

// socketBuffers is more than those on a connection's way can hold.
const socketBuffers = 100 << 20

func TestSlowClientHoldsTheServerBackAndMayLeaveMidResult(t *testing.T) {
	beyondExtension(t)
	t.Parallel()
	p := newDatabase(t, threeRowTable, "CREATE SEQUENCE progress").throughWatchedProxy(t)
	observer := p.direct().connect(t)
	const rowSize = 10000
	endless := "nextval('progress'), repeat('x', 10000), generate_series(1, 1000000000)"
	for _, sql := range []string{
		"SELECT " + endless, "COPY (SELECT " + endless + ") TO STDOUT",
		"SELECT b | 5, " + endless + " FROM t", "COPY (SELECT b | 5, " + endless + " FROM t) TO STDOUT",
	} {
		observer.must("SELECT setval('progress', 1)")
		c := p.connectRaw(t, noFallback)
		c.send(&pgproto3.Query{String: sql})
		last, still := 0, 0
		waitUntil(t, "the server waits for the client", func() bool {
			rows, _ := strconv.Atoi(observer.simple("SELECT last_value FROM progress").String())
			if rows*rowSize > socketBuffers {
				t.Fatalf("%s: the proxy has taken %d rows that the client has not", sql, rows)
			}
			if still++; rows != last || rows == 1 {
				last, still = rows, 0
			}
			return still == 10
		})
		_ = c.socket.Close()
		p.expectNoLeak(observer)
	}
}

func TestSlowServerHoldsBackAClientsCopy(t *testing.T) {
	beyondExtension(t)
	t.Parallel()
	db := newDatabase(t, "CREATE TABLE plain (pad text, b text, CHECK (pg_advisory_xact_lock(1) IS NOT NULL))",
		"CREATE TABLE t (pad text, b roaringbitmap, CHECK (pg_advisory_xact_lock(1) IS NOT NULL))")
	db.direct().connect(t).must("SELECT pg_advisory_lock(1)")
	row := messages.Encode(&pgproto3.CopyData{Data: []byte(strings.Repeat("x", 50000) + "\t{1}\n")})[0]
	for _, table := range []string{"plain", "t"} {
		c := db.connectRaw(t)
		c.send(&pgproto3.Query{String: "COPY " + table + " FROM STDIN"})
		c.expect("CopyInResponse")
		var err error
		for sent := 0; sent < socketBuffers && err == nil; sent += len(row) {
			_ = c.socket.SetWriteDeadline(time.Now().Add(300 * time.Millisecond))
			_, err = c.socket.Write(row)
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("%s: the client was not held back: %v", table, err)
		}
	}
}

func TestHalfClosedClientGetsItsRepliesAndThenBothLegsClose(t *testing.T) {
	beyondExtension(t)
	p := newDatabase(t, threeRowTable).throughWatchedProxy(t)
	for _, sql := range []string{"SELECT 2 AS n", "SELECT rb_max(b) AS n FROM t WHERE id = 1"} {
		c := p.connectRaw(t)
		c.send(&pgproto3.Query{String: sql})
		if err := c.socket.(*net.TCPConn).CloseWrite(); err != nil {
			t.Fatal(err)
		}
		c.expect(`columns n:23:0, ["2"], SELECT 1, ready I, closed`)
	}
	p.expectNoLeak(p.direct().connect(t))
}

func TestServerRestartEndsSessionsWithItsOwnErrorAndLosesNoWrite(t *testing.T) {
	beyondExtension(t)
	t.Parallel()
	own, err := pgtest.Start(pgtest.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = own.Stop() })
	direct := database{url: parseURL(t, own.SuperuserURL("postgres")), adminURL: own.SuperuserURL("postgres")}
	p := direct.throughWatchedProxy(t)
	p.withExtension(t, threeRowTable, "UPDATE t SET b = b | 7 WHERE id = 1")
	idle, writing, copying, relayed, planned := p.connectRaw(t), p.connectRaw(t), p.connectRaw(t), p.connectRaw(t), p.connectRaw(t)
	writing.send(&pgproto3.Query{String: "BEGIN; UPDATE t SET b = b | 8"})
	writing.expect("BEGIN, UPDATE 3, ready T")
	copying.send(&pgproto3.Query{String: "COPY t FROM STDIN"}, &pgproto3.CopyData{Data: []byte("9\t{9}\n")})
	copying.expect("CopyInResponse")
	relayed.send(&pgproto3.Query{String: "DO $$ BEGIN PERFORM pg_sleep(100); END $$"})
	planned.send(&pgproto3.Query{String: "INSERT INTO t SELECT 10, b | 10 FROM t, pg_sleep(100) WHERE id = 1"})
	observer := direct.connect(t)
	waitUntil(t, "both statements run", func() bool {
		return observer.simple("SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'").String() == "2"
	})
	if err := own.Restart(); err != nil {
		t.Fatal(err)
	}
	for _, c := range []*rawClient{idle, writing, copying, relayed, planned} {
		c.expect("FATAL 57P01, closed")
	}
	p.expectNoLeak(direct.connect(t))
	p.connect(t, arrayOutput, noFallback).expect("SELECT rb_or_agg(b) FROM t", "{1,2,3,7,-1}")
}

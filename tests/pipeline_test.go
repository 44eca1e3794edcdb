package tests

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgbitmap/pgbitmap/tests/messages"
)

type (
	parseMsg    = pgproto3.Parse
	bindMsg     = pgproto3.Bind
	describeMsg = pgproto3.Describe
	executeMsg  = pgproto3.Execute
	queryMsg    = pgproto3.Query
	messageList = []pgproto3.FrontendMessage
)

var syncMsg, flushMsg = &pgproto3.Sync{}, &pgproto3.Flush{}

// exchange is messages, and all the replies that must come before any more are sent.
type exchange struct {
	send messageList
	want string
}

// In the cases, MAX stands for an expression that is 2 in the first row of t and NULL in the third.
var protocolCases = map[string][]exchange{
	"FlushIsAnsweredWithoutSync": {
		{messageList{&parseMsg{Query: "SELECT MAX AS n FROM t WHERE id = 1"}, flushMsg}, "ParseComplete"},
		{messageList{&bindMsg{}, flushMsg}, "BindComplete"},
		{messageList{&executeMsg{}, flushMsg}, `["2"], SELECT 1`},
		{messageList{syncMsg}, "ready I"},
	},
	"ErrorKeepsItsPlaceIsFlushedAndFailsTheTransaction": {
		{messageList{&queryMsg{String: "BEGIN"}}, "BEGIN, ready T"},
		{messageList{&parseMsg{Query: "SELECT 1 FROM pg_sleep(0.05)"}, &bindMsg{}, &executeMsg{}, &parseMsg{Query: "SELECT MAX FROM t WHERE id = BAD"}},
			`ParseComplete, BindComplete, ["1"], SELECT 1, ERROR 22P02`},
		{messageList{syncMsg, &queryMsg{String: "ROLLBACK"}}, "ready E, ROLLBACK, ready I"},
	},
	"ErrorDiscardsEverythingUntilSync": {
		{messageList{&parseMsg{Query: "SELECT BAD"}, &bindMsg{}, &executeMsg{}, &queryMsg{String: "UPDATE t SET id = id + 10 WHERE MAX = 2"}, syncMsg}, "ERROR 22P02, ready I"},
		{messageList{&queryMsg{String: "SELECT max(id) FROM t"}}, `columns max:23:0, ["3"], SELECT 1, ready I`},
	},
	"SeveralPortalsResumeIndependently": {
		{messageList{&parseMsg{Query: "SELECT id FROM t WHERE MAX IS DISTINCT FROM 9 ORDER BY id"}, &bindMsg{DestinationPortal: "p"}, &bindMsg{DestinationPortal: "q"},
			&executeMsg{Portal: "p", MaxRows: 2}, &executeMsg{Portal: "q", MaxRows: 1}, &executeMsg{Portal: "p"}, &executeMsg{Portal: "q", MaxRows: 1}, syncMsg},
			`ParseComplete, BindComplete, BindComplete, ["1"], ["2"], PortalSuspended, ["1"], PortalSuspended, ["3"], SELECT 1, ["2"], PortalSuspended, ready I`},
	},
	"PortalIsACursorToSQL": {
		{messageList{&parseMsg{Query: "SELECT id FROM t WHERE MAX IS DISTINCT FROM 9 ORDER BY id"}, &bindMsg{DestinationPortal: "p"},
			&parseMsg{Query: "MOVE FORWARD 2 p"}, &bindMsg{}, &executeMsg{}, &queryMsg{String: "FETCH ALL p; CLOSE p; MOVE p"}},
			`ParseComplete, BindComplete, ParseComplete, BindComplete, MOVE 2, columns id:23:0, ["3"], FETCH 1, CLOSE CURSOR, ERROR 34000, ready I`},
	},
	"DescribeNeedsNoExecute": {
		{messageList{&parseMsg{Query: "SELECT MAX AS n FROM t WHERE id = $1"}, &describeMsg{ObjectType: 'S'},
			&bindMsg{Parameters: [][]byte{nil}, ResultFormatCodes: []int16{1}}, &describeMsg{ObjectType: 'P'}, syncMsg},
			"ParseComplete, parameters 23, columns n:23:0, BindComplete, columns n:23:1, ready I"},
	},
	"OneFormatCodeCoversParametersOfGivenZeroAndMissingType": {
		{messageList{&parseMsg{Query: "SELECT MAX, id FROM t WHERE id = $1 AND id = $2 AND id = $3", ParameterOIDs: []uint32{21, 0}},
			&bindMsg{ParameterFormatCodes: []int16{1}, Parameters: [][]byte{{0, 1}, {0, 0, 0, 1}, {0, 0, 0, 1}}, ResultFormatCodes: []int16{1}}, &executeMsg{}, syncMsg},
			`ParseComplete, BindComplete, ["\x00\x00\x00\x02" "\x00\x00\x00\x01"], SELECT 1, ready I`},
	},
	"SyncDuringCopyAndCopyDoneAfterAnErrorGetNoReply": {
		{messageList{&parseMsg{Query: "COPY t (COLUMNS) FROM STDIN"}, &bindMsg{}, &executeMsg{}, syncMsg}, "ParseComplete, BindComplete, CopyInResponse"},
		{messageList{flushMsg, syncMsg, &pgproto3.CopyData{Data: []byte("1\t2\t3\n")}}, "ERROR 22P04"},
		{messageList{&pgproto3.CopyDone{}, syncMsg}, "ready I"},
	},
	"QueryDuringCopyEndsTheSession": {
		{messageList{&queryMsg{String: "COPY t FROM STDIN"}, &queryMsg{String: "SELECT MAX FROM t"}}, "CopyInResponse, ERROR 08P01, FATAL 08P01"},
	},
	"RelayedParseReplacesTheUnnamedStatement": {
		{messageList{&parseMsg{Query: "SELECT MAX FROM t"}, syncMsg, &parseMsg{Query: "SELECT 7"}, &bindMsg{}, &executeMsg{}, syncMsg},
			`ParseComplete, ready I, ParseComplete, BindComplete, ["7"], SELECT 1, ready I`},
	},
	"StatementsAndPortalsHaveSeparateNames": {
		{messageList{&parseMsg{Name: "n", Query: "SELECT MAX FROM t WHERE id = 1"}, &bindMsg{PreparedStatement: "n", DestinationPortal: "n"},
			&pgproto3.Close{ObjectType: 'P', Name: "n"}, &bindMsg{PreparedStatement: "n", DestinationPortal: "n"}, &executeMsg{Portal: "n"}, syncMsg},
			`ParseComplete, BindComplete, CloseComplete, BindComplete, ["2"], SELECT 1, ready I`},
	},
	"DeallocateAndDiscardApplyInOrder": {
		{messageList{&parseMsg{Name: "n", Query: "SELECT MAX FROM t"}, syncMsg, &queryMsg{String: "DEALLOCATE n"}, &bindMsg{PreparedStatement: "n"}, syncMsg},
			"ParseComplete, ready I, DEALLOCATE, ready I, ERROR 26000, ready I"},
		{messageList{&parseMsg{Name: "n", Query: "SELECT MAX FROM t"}, &parseMsg{Query: "DISCARD ALL"}, &bindMsg{}, &executeMsg{}, &bindMsg{PreparedStatement: "n"}, syncMsg},
			"ParseComplete, ParseComplete, BindComplete, DISCARD ALL, ERROR 26000, ready I"},
	},
	"SavepointFindsNoBlockThatTheClientDidNotBegin": {
		{messageList{&queryMsg{String: "SELECT MAX AS n FROM t WHERE id = 1; SAVEPOINT s"}}, `columns n:23:0, ["2"], SELECT 1, ERROR 25P01, ready I`},
		{messageList{&queryMsg{String: "DELETE FROM t WHERE MAX = 9; COMMIT"}}, "DELETE 0, WARNING 25P01, COMMIT, ready I"},
	},
}

func TestProtocolCasesHoldWithAndWithoutBitmaps(t *testing.T) {
	db := newDatabase(t, threeRowTable, "CREATE TABLE plain AS SELECT * FROM (VALUES (1, 2), (2, 3), (3, NULL)) v (id, n)")
	for mode, spelling := range map[string]*strings.Replacer{
		"relayed": strings.NewReplacer("MAX", "n", "BAD", "'x'::int", "COLUMNS", "id, n", " t ", " plain "),
		"planned": strings.NewReplacer("MAX", "rb_max(b)", "BAD", "rb_min('{x}')", "COLUMNS", "id, b"),
	} {
		for name, exchanges := range protocolCases {
			t.Run(name+"/"+mode, func(t *testing.T) {
				c := db.connectRaw(t, noFallback)
				for _, e := range exchanges {
					c.send(respell(e.send, spelling)...)
					c.expect(e.want)
				}
				c.send(&pgproto3.Terminate{})
				c.expect(connectionClosed)
			})
		}
	}
}

func respell(all messageList, spelling *strings.Replacer) messageList {
	all = slices.Clone(all)
	for i, message := range all {
		switch m := message.(type) {
		case *parseMsg:
			all[i] = &parseMsg{Name: m.Name, Query: spelling.Replace(m.Query + " "), ParameterOIDs: m.ParameterOIDs}
		case *queryMsg:
			all[i] = &queryMsg{String: spelling.Replace(m.String + " ")}
		}
	}
	return all
}

func TestSessionCasesHoldAfterABitmapStatement(t *testing.T) {
	db := newDatabase(t, threeRowTable)
	const listening, answer = "LISTEN news; SELECT rb_max(b) FROM t WHERE id = 1", `LISTEN, columns rb_max:23:0, ["2"], SELECT 1, ready I`

	t.Run("IdleClientHearsNotificationsAndTheServersLastWords", func(t *testing.T) {
		c, other := db.connectRaw(t, "application_name=listener"), db.connect(t)
		c.send(&queryMsg{String: listening})
		c.expect(answer)
		other.must("NOTIFY news")
		c.expect("NotificationResponse")
		other.must("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'listener'")
		c.expect("FATAL 57P01, closed")
	})
	t.Run("HalfAMessageHoldsBackNoEarlierReply", func(t *testing.T) {
		c, next := db.connectRaw(t), messages.Encode(&queryMsg{String: "SELECT 2 AS n"})[0]
		c.write(messages.Encode(&queryMsg{String: listening})[0], next[:7])
		for _, want := range []string{answer, `columns n:23:0, ["2"], SELECT 1, ready I`} {
			c.expect(want)
			c.write(next[7:], next[:7])
		}
	})
	t.Run("PipelineLargerThanTheSocketBuffersDoesNotDeadlock", func(t *testing.T) {
		const rounds = 100
		c, padding := db.connectRaw(t), strings.Repeat("x", 200<<10)
		go func() {
			for i := range rounds {
				sql := []string{"SELECT $1::text, 2", "SELECT $1::text, rb_max(b) FROM t WHERE id = 1"}[i/10%2]
				c.send(&parseMsg{Query: sql}, &bindMsg{Parameters: [][]byte{[]byte(padding)}}, &executeMsg{})
			}
			c.send(syncMsg)
		}()
		for range rounds {
			c.expect(fmt.Sprintf(`ParseComplete, BindComplete, [%q "2"], SELECT 1`, padding))
		}
		c.expect("ready I")
	})
	t.Run("WrappedQueriesOfBIToolsArePlanned", func(t *testing.T) {
		c := db.connect(t, noFallback)
		const inner = "(SELECT rb_cardinality(b) AS n FROM t WHERE b @> 3)"
		c.expectEverywhere("-- Metabase:: userID: 1\nSELECT \"source\".\"n\" FROM "+inner+` AS "source" LIMIT 2000`, "3")
		c.expectEverywhere("SELECT n AS n FROM "+inner+" AS virtual_table LIMIT 1000", "3")
		c.expectEverywhere("SELECT COUNT(*) FROM "+inner+" x", "1")
		if err := c.PgConn().CancelRequest(t.Context()); err != nil { // which must not hit the next statement
			t.Error(err)
		}
		c.expect("SET TIME ZONE 'UTC'; "+inner+"; "+inner, "3\n3")
	})
	t.Run("ChangedResultTypeKeepsTheFieldsThatDriversCheck", func(t *testing.T) {
		c := db.connect(t)
		if _, err := c.PgConn().Prepare(c.ctx, "s", "SELECT *, b | 1 FROM t", nil); err != nil {
			t.Fatal(err)
		}
		db.connect(t).must("ALTER TABLE t ADD extra int")
		err := c.PgConn().ExecPrepared(c.ctx, "s", nil, nil, nil).Read().Err
		if e, ok := errors.AsType[*pgconn.PgError](err); !ok || e.Code != "0A000" || e.Routine != "RevalidateCachedQuery" ||
			e.Message != "cached plan must not change result type" {
			t.Errorf("got %#v", err)
		}
	})
}

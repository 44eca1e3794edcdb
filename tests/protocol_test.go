package tests

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgbitmap/pgbitmap/internal/copydata"
)

const (
	storedOneTwo = "3a300000010000000000010010000000" + "01000200"
	storedTwo    = "3a300000010000000000000010000000" + "0200"

	threeRowTable = `CREATE TABLE t (id int PRIMARY KEY, b roaringbitmap);
		INSERT INTO t VALUES (1, '{1,2}'), (2, '{2,3,-1}'), (3, NULL)`
)

func TestParametersAndResultsWorkInTextAndBinary(t *testing.T) {
	const sql = "SELECT b & $1, rb_and_cardinality(b, $1), b @> $2::int, rb_min(b), rb_jaccard_dist(b, $1), rb_to_array(b & $1) FROM t WHERE id = $2"
	parameters := [2][]string{{"{2}", "1"}, {fromHex(t, storedTwo), "\x00\x00\x00\x01"}}
	results := [2][]string{{"{2}", "1", "t", "1", "0.5", "{2}"}, {
		fromHex(t, storedTwo), fromHex(t, "0000000000000001"), "\x01", fromHex(t, "00000001"), fromHex(t, "3fe0000000000000"),
		fromHex(t, "00000001"+"00000000"+"00000017"+"00000001"+"00000001"+"00000004"+"00000002"),
	}}
	eachPlannerMode(t, threeRowTable, func(t *testing.T, c *client) {
		if _, err := c.PgConn().Prepare(c.ctx, "s", sql, nil); err != nil {
			t.Fatal(err)
		}
		for _, in := range [][]int16{{0, 0}, {1, 1}, {1, 0}, {0, 1}} {
			for _, out := range [][]int16{{0}, {1}, {1, 0, 1, 0, 1, 0}, {0, 1, 0, 1, 0, 1}} {
				var want []string
				for column := range results[0] {
					want = append(want, results[out[column%len(out)]][column])
				}
				got := c.PgConn().ExecPrepared(c.ctx, "s", asBytes([]string{parameters[in[0]][0], parameters[in[1]][1]}), in, out).Read()
				if got.Err != nil || len(got.Rows) != 1 || !slices.EqualFunc(got.Rows[0], asBytes(want), slices.Equal) {
					t.Errorf("formats %v in and %v out: got %q, %v, want %q", in, out, got.Rows, got.Err, want)
				}
			}
		}
		var r result
		r.read(c.PgConn().ExecPrepared(c.ctx, "s", [][]byte{nil, []byte("1")}, nil, nil))
		check(t, "a NULL parameter", r, "NULL|NULL|t|1|NULL|NULL")
	})
}

func TestDescriptionsCarryTheBitmapTypeAndTheUsersNames(t *testing.T) {
	c := newDatabase(t, threeRowTable).connect(t, noFallback)
	bitmapOID := c.simple("SELECT 'roaringbitmap'::regtype::oid").String()
	description, err := c.PgConn().Prepare(c.ctx, "", "SELECT b, b & $1, rb_or(b, b), b::bytea AS raw, rb_min(b) FROM t WHERE rb_rank(b, $2) > 0", nil)
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, oid := range description.ParamOIDs {
		got = append(got, strconv.Itoa(int(oid)))
	}
	for _, field := range description.Fields {
		got = append(got, field.Name+":"+strconv.Itoa(int(field.DataTypeOID)))
	}
	checkLines(t, strings.Join(got, " "), strings.ReplaceAll("@ 23 b:@ ?column?:@ rb_or:@ raw:17 rb_min:23", "@", bitmapOID))
}

func TestOutputFormatFollowsTransactions(t *testing.T) {
	c := newDatabase(t, threeRowTable).connect(t, noFallback)
	const sql, asBytea = "SELECT b, b & b FROM t WHERE id = 1", `\x` + storedOneTwo + `|\x` + storedOneTwo
	c.expectEverywhere(sql, asBytea)
	c.must("BEGIN", "SET LOCAL roaringbitmap.output_format = 'array'")
	c.expectEverywhere(sql, "{1,2}|{1,2}")
	c.must("COMMIT", "BEGIN", "SET roaringbitmap.output_format = 'array'", "ROLLBACK")
	c.expectEverywhere(sql, asBytea)
	c.must("SELECT set_config('roaringbitmap.output_format', 'array', false)")
	c.expectEverywhere(sql, "{1,2}|{1,2}")
	c.must("DISCARD ALL")
	c.expectEverywhere(sql, asBytea)
}

func TestCursorsAndPreparedStatementsSeeTheRightRows(t *testing.T) {
	eachPlannerMode(t, threeRowTable, func(_ *testing.T, c *client) {
		c.must("BEGIN", "DECLARE c SCROLL CURSOR FOR SELECT id, b | 9 FROM t WHERE b @> 2 ORDER BY rb_cardinality(b) DESC",
			"UPDATE t SET b = '{}'")
		c.expect("FETCH 1 FROM c", "2|{2,3,9,-1}")
		c.expect("FETCH ALL FROM c; FETCH FIRST FROM c", "1|{1,2,9}\n2|{2,3,9,-1}")
		c.must("ROLLBACK", "DECLARE held CURSOR WITH HOLD FOR SELECT rb_or_agg(b) FROM t")
		c.expect("FETCH held; CLOSE held", "{1,2,3,-1}")

		c.must("PREPARE grow(int, roaringbitmap) AS UPDATE t SET b = b | $2 WHERE b @> $1 RETURNING rb_cardinality(b)")
		c.expect("EXECUTE grow(1, '{7}'); EXECUTE grow(7, rb_build(ARRAY[8, 9]))", "3\n5")
		c.expect("DEALLOCATE grow; EXECUTE grow(1, '{}')", refused("26000"))
	})
}

func TestStatementsOfOneMessageSeeEachOthersDDL(t *testing.T) {
	newEmptyDatabase(t).connect(t, noFallback, arrayOutput).expect(`CREATE EXTENSION roaringbitmap;
		CREATE TABLE t (b roaringbitmap DEFAULT '{4}'); INSERT INTO t VALUES ('{1}'), (DEFAULT); SELECT rb_or_agg(b) FROM t;
		DROP TABLE t; CREATE TABLE t (b bytea); INSERT INTO t VALUES ('{1}'); TABLE t`, "{1,4}\n\\x7b317d")
}

func TestDDLOfOtherConnectionsNeverGivesAWrongAnswer(t *testing.T) {
	db := newDatabase(t, "CREATE TABLE t (id int, b bytea)")
	c, other := db.connect(t, arrayOutput), db.direct().connect(t)
	const insert = "INSERT INTO t VALUES (1, '{2}') RETURNING b, b::bytea"
	c.expectEverywhere(insert, `\x7b327d|\x7b327d`)
	other.must("DROP TABLE t", "CREATE TABLE t (id int, b roaringbitmap)")
	c.expectEverywhere(insert, `{2}|\x`+storedTwo)
	other.must("CREATE TABLE fresh AS SELECT rb_build(ARRAY[5]) AS b")
	c.expectEverywhere("TABLE fresh", "{5}")
	other.must("DROP TABLE t", "CREATE TABLE t (id int, b bytea)")
	c.expectEverywhere(insert, `\x7b327d|\x7b327d`)
}

func TestSuspendedPortalsResumeWhereTheyStopped(t *testing.T) {
	eachPlannerMode(t, threeRowTable, func(t *testing.T, c *client) {
		frontend := c.PgConn().Frontend()
		for _, message := range []pgproto3.FrontendMessage{
			&pgproto3.Parse{Query: "SELECT b | id FROM t WHERE b IS NULL OR b @> 2 ORDER BY id"}, &pgproto3.Bind{DestinationPortal: "p"},
			&pgproto3.Execute{Portal: "p", MaxRows: 2}, &pgproto3.Parse{Query: "SELECT rb_min('{7}')"}, &pgproto3.Bind{}, &pgproto3.Execute{},
			&pgproto3.Execute{Portal: "p", MaxRows: 2}, &pgproto3.Sync{},
		} {
			frontend.Send(message)
		}
		if err := frontend.Flush(); err != nil {
			t.Fatal(err)
		}
		checkLines(t, strings.Join(receiveUntilReady(c), ", "), "{1,2}, {2,3,-1}, suspended, 7, SELECT 1, NULL, SELECT 1")
	})
}

func receiveUntilReady(c *client) (events []string) {
	for {
		message, err := c.PgConn().ReceiveMessage(c.ctx)
		if err != nil {
			c.t.Fatal(err)
		}
		switch message := message.(type) {
		case *pgproto3.DataRow:
			if events = append(events, string(message.Values[0])); message.Values[0] == nil {
				events[len(events)-1] = "NULL"
			}
		case *pgproto3.PortalSuspended:
			events = append(events, "suspended")
		case *pgproto3.CommandComplete:
			events = append(events, string(message.CommandTag))
		case *pgproto3.ErrorResponse:
			events = append(events, refused(message.Code)+" "+message.Message)
		case *pgproto3.ReadyForQuery:
			return events
		}
	}
}

func TestPipelineIsOneTransaction(t *testing.T) {
	eachPlannerMode(t, threeRowTable, func(t *testing.T, c *client) {
		for _, step := range [][3]string{{"{x}", "22P02", "{1,2,3,-1}"}, {"{9}", "", "{1,2,3,8,9,-1}"}} {
			var batch pgconn.Batch
			batch.ExecParams("UPDATE t SET b = b | 8 WHERE b @> 1", nil, nil, nil, nil)
			batch.ExecParams("SELECT id FROM t WHERE b @> 8", nil, nil, nil, nil)
			batch.ExecParams("UPDATE t SET b = rb_or(b, $1) WHERE b @> 8", asBytes(step[:1]), nil, nil, nil)
			if _, err := c.PgConn().ExecBatch(c.ctx, &batch).ReadAll(); sqlState(err) != step[1] {
				t.Errorf("with %s: got %v, want %q", step[0], err, step[1])
			}
			c.expect("SELECT rb_or_agg(b) FROM t", step[2])
		}
	})
}

func TestCopyWritesAndReadsEveryFormat(t *testing.T) {
	eachPlannerMode(t, threeRowTable, func(t *testing.T, c *client) {
		for sql, want := range map[string]string{
			"COPY t TO STDOUT":                          "1\t{1,2}\n2\t{2,3,-1}\n3\t\\N\n",
			"COPY t (b) TO STDOUT (FORMAT csv, HEADER)": "b\n\"{1,2}\"\n\"{2,3,-1}\"\n\n",

			"COPY (SELECT b - 1 AS c, rb_min(b) FROM t WHERE b @> 1) TO STDOUT CSV HEADER FORCE QUOTE rb_min": "c,rb_min\n{2},\"1\"\n",

			"COPY (SELECT b - 1 FROM t WHERE b @> 1) TO STDOUT BINARY": copyData(copydata.Binary, fromHex(t, storedTwo)),
		} {
			if got, r := c.copyOut(sql); got != want || r.err != nil {
				t.Errorf("%s: got %q, %v, want %q", sql, got, r.err, want)
			}
		}
		want := c.simple("SELECT id, b::bytea FROM t ORDER BY id").String()
		for _, output := range []string{"array", "bytea"} {
			c.must("SET roaringbitmap.output_format = '" + output + "'")
			for _, options := range []string{"FORMAT text, DELIMITER ','", "FORMAT csv, HEADER, ESCAPE '\\', NULL 'nil'", "FORMAT binary"} {
				data, out := c.copyOut("COPY t (b, id) TO STDOUT (" + options + ")")
				c.must("TRUNCATE t")
				if in := c.copyIn("COPY t (b, id) FROM STDIN ("+options+")", data); out.tag != "COPY 3" || in.tag != "COPY 3" {
					t.Errorf("%s: out %q, %v, and in %q, %v", options, out.tag, out.err, in.tag, in.err)
				}
				c.expect("SELECT id, b::bytea FROM t ORDER BY id", want)
			}
		}
	})
}

func TestTextIsReadUnderTheSessionsSettings(t *testing.T) {
	db := newDatabase(t, threeRowTable)
	db.connect(t, noFallback, arrayOutput, "standard_conforming_strings=off", "escape_string_warning=off").
		expectEverywhere(`SELECT 'a\'; b', b & '\\x`+storedTwo+`' FROM t WHERE b @> 1`, "a'; b|{2}")
	// The second byte of this character is a backslash.
	db.connect(t, noFallback, arrayOutput, "client_encoding=SJIS").
		expectEverywhere("SELECT E'\x95\x5c', b - 1 FROM t WHERE b @> 1", "\x95\x5c|{2}")
}

package tests

import (
	"encoding/hex"
	"errors"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgbitmap/pgbitmap/internal/copydata"
)

// malformedBytes maps bytes, in hexadecimal, to the extension's SQLSTATE.
var malformedBytes = map[string]string{
	"3a":                          "22004", // cut inside the cookie
	"0000000000000000":            "22004", // an unknown cookie
	"3a300000ffffff7f":            "22004", // two billion containers
	"3a30000000000100":            "22004", // 65,536 containers, and none there
	"3b30ffff":                    "22004", // likewise with runs
	"3b3000000100000000" + "ffff": "22004", // 65,535 runs, and none there

	"3a300000010000000000020010000000" + "01000200": "22004", // three members claimed, two there
	"3a300000010000000000ffff10000000" + "0100":     "22004", // a bitmap container cut short
	"3a300000010000000000010010000000" + "02000100": "22P02", // members out of order
	"3a300000010000000000010010000000" + "01000100": "22P02", // a member twice

	"3a300000020000000100000000000000180000001a000000" + "01000100": "22P02", // containers out of order
	"3b3000000100000500" + "0200" + "01000200" + "02000200":         "22P02", // overlapping runs
	"3a300000010000000000001010000000" + strings.Repeat("ff", 8192): "22P02", // a wrong count
}

// malformedTexts maps text to the extension's SQLSTATE.
func malformedTexts() map[string]string {
	texts := map[string]string{
		"": "22023", "1,2": "22023", "{1,2": "22023", "{1 2}": "22023", "{1}x": "22023", "{1.5}": "22023",
		"{1,x}": "22P02", "{1,}": "22P02", "{,}": "22P02", "{NULL}": "22P02", "{{1}}": "22P02",
		"{2147483648}": "22003", "{-2147483649}": "22003", "{99999999999999999999}": "22003",
		`\x`: "22004", `\x3`: "22023", `\xzz`: "22023",
	}
	for bytes, code := range malformedBytes {
		texts[`\x`+bytes] = code
	}
	return texts
}

// eachPlannerMode runs a test with the planner on and no fallback, and with the planner off.
func eachPlannerMode(t *testing.T, setup string, test func(t *testing.T, c *client)) {
	db := newDatabase(t, setup)
	for name, setting := range map[string]string{"planner_on": noFallback, "planner_off": plannerOff} {
		t.Run(name, func(t *testing.T) { test(t, db.clone(t).connect(t, setting, arrayOutput)) })
	}
}

const (
	oneRowTable = "CREATE TABLE t (id int, b roaringbitmap); INSERT INTO t VALUES (1, '{1}')"
	oneRow      = "1|{1}"
)

func TestMalformedLiteralsAreRefusedAndStoreNothing(t *testing.T) {
	eachPlannerMode(t, oneRowTable, func(_ *testing.T, c *client) {
		for text, code := range malformedTexts() {
			for _, sql := range []string{
				"SELECT ?::roaringbitmap", "SELECT rb_cardinality(?)", "SELECT b & ? FROM t WHERE false",
				"INSERT INTO t VALUES (2, '{2}'), (3, ?)", "UPDATE t SET b = ?", "ALTER TABLE t ALTER b SET DEFAULT ?",
			} {
				c.expectEverywhere(strings.Replace(sql, "?", "'"+text+"'", 1), refused(code))
			}
		}
		for bytes, code := range malformedBytes {
			c.expect(`INSERT INTO t VALUES (2, '\x`+bytes+"'::bytea::roaringbitmap)", refused(code))
		}
		c.expect("TABLE t", oneRow)
	})
}

func TestMalformedParametersAreRefusedAndStoreNothing(t *testing.T) {
	eachPlannerMode(t, oneRowTable, func(t *testing.T, c *client) {
		for _, sql := range []string{"SELECT rb_cardinality($1)", "INSERT INTO t VALUES (2, $1)", "UPDATE t SET b = b & $1"} {
			for text, code := range malformedTexts() {
				check(t, sql+" with "+text, c.extended(sql, text), refused(code))
			}
			for bytes, code := range malformedBinaries(t) {
				err := c.PgConn().ExecParams(c.ctx, sql, asBytes([]string{bytes}), nil, []int16{1}, nil).Read().Err
				check(t, sql+" with binary "+hex.EncodeToString([]byte(bytes)), result{err: err}, refused(code))
			}
		}
		c.expect("TABLE t", oneRow)
	})
}

func malformedBinaries(t *testing.T) map[string]string {
	binaries := map[string]string{"": "22P03", "{1,2}": "22004"}
	for bytes, code := range malformedBytes {
		binaries[fromHex(t, bytes)] = code
	}
	return binaries
}

func fromHex(t *testing.T, digits string) string {
	t.Helper()
	decoded, err := hex.DecodeString(digits)
	if err != nil {
		t.Fatal(err)
	}
	return string(decoded)
}

// copyData returns COPY data of one column.
func copyData(format copydata.Format, values ...string) string {
	w := copydata.NewWriter(copydata.Defaults(format))
	data := w.Header(nil, nil)
	for _, value := range asBytes(values) {
		data = w.Row(data, [][]byte{value})
	}
	return string(w.Trailer(data))
}

func TestMalformedCopyDataIsRefusedAndStoresNothing(t *testing.T) {
	eachPlannerMode(t, oneRowTable, func(t *testing.T, c *client) {
		for text, code := range malformedTexts() {
			check(t, "text "+text, c.copyIn("COPY t (b) FROM STDIN", copyData(copydata.Text, "{2}", text, "{3}")), refused(code))
			check(t, "CSV "+text, c.copyIn("COPY t (b) FROM STDIN CSV", copyData(copydata.CSV, "{2}", text, "{3}")), refused(code))
		}
		for bytes, code := range malformedBinaries(t) {
			r := c.copyIn("COPY t (b) FROM STDIN BINARY", copyData(copydata.Binary, fromHex(t, storedOneTwo), bytes))
			check(t, "binary "+hex.EncodeToString([]byte(bytes)), r, refused(code))
		}
		for data, code := range map[string]string{"2\n": "22P04", "2\t{2}\t2\n": "22P04", "x\t{2}\n": "22P02", "x\t{2}\n3\t{\n": "22P02"} {
			check(t, data, c.copyIn("COPY t FROM STDIN", data), refused(code))
		}
		// Much data follows the fault, and the client is still sending when the error comes.
		late := c.copyIn("COPY t (b) FROM STDIN", "{2}\n{3}\n{x}\n"+strings.Repeat("{4}\n", 200_000))
		if refusal, ok := errors.AsType[*pgconn.PgError](late.err); !ok || !strings.Contains(refusal.Where, "COPY t, line 3, column b") {
			t.Errorf("the error does not name the line and column: %#v", late.err)
		}
		c.expect("TABLE t", oneRow)
	})
}

func TestRefusedInputAbortsTheTransaction(t *testing.T) {
	eachPlannerMode(t, oneRowTable, func(t *testing.T, c *client) {
		for name, fail := range map[string]func() result{
			"literal":   func() result { return c.simple("SELECT rb_cardinality('{x}')") },
			"parameter": func() result { return c.extended("SELECT rb_cardinality($1)", "{x}") },
			"COPY":      func() result { return c.copyIn("COPY t (b) FROM STDIN", "{x}\n") },
			"row":       func() result { return c.simple("SELECT rb_cardinality(('{x' || id || '}')::roaringbitmap) FROM t") },
		} {
			c.must("BEGIN", "INSERT INTO t VALUES (2, '{2}')", "SAVEPOINT s")
			check(t, name, fail(), refused("22P02"))
			if status := c.PgConn().TxStatus(); status != 'E' {
				t.Errorf("%s: the transaction status is %c", name, status)
			}
			c.expectEverywhere("SELECT rb_or_agg(b) FROM t", refused("25P02"))
			c.expect("ROLLBACK TO s; SELECT rb_or_agg(b) FROM t", "{1,2}")
			check(t, name, fail(), refused("22P02"))
			c.expect("COMMIT; TABLE t", oneRow)
		}
		c.expect("INSERT INTO t VALUES (2, '{2}'); SELECT rb_cardinality('{x}'); INSERT INTO t VALUES (3, '{3}')", refused("22P02"))
		c.expect("TABLE t", oneRow)
	})
}

func TestErrorPositionsPointIntoTheUsersText(t *testing.T) {
	c := newDatabase(t, oneRowTable).connect(t)
	for _, marked := range []string{
		"SELECT 'é', rb_cardinality(b | '{1}'::roaringbitmap), ^missing FROM t",
		"SELECT 'é', rb_cardinality(^'{x}')",
		"SELECT rb_cardinality('{1}'); SELECT 'é' FROM t WHERE b && '{1}' AND ^rb_cardinality(b, b) > 0",
		"SELECT rb_or_agg(b), ^id FROM t",
		"INSERT INTO t VALUES (2, '{1,2,3}'), (^'x', '{}')",
		"SELECT rb_cardinality('{1}') FROM ^WHERE",
	} {
		before, after, _ := strings.Cut(marked, "^")
		err := c.simple(before + after).err
		if refusal, ok := errors.AsType[*pgconn.PgError](err); !ok || int(refusal.Position) != len([]rune(before))+1 {
			t.Errorf("%s: got %#v", marked, err)
		}
	}
}

func TestVeryDeepStatementsDoNotKillTheProxy(t *testing.T) {
	c := newDatabase(t, oneRowTable).connect(t, arrayOutput)
	c.expect("SELECT rb_cardinality(b)"+strings.Repeat("+1", 100_000)+" FROM t", refused("54001"))
	c.expect("SELECT rb_cardinality(b)"+strings.Repeat("+1", 200)+" FROM t", "201")
	c.expect("TABLE t", oneRow)
}

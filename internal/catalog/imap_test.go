package catalog_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/pgbitmap/pgbitmap/sqlfuncs"
	"github.com/pgbitmap/pgbitmap/structures/imap"
	"github.com/pgbitmap/pgbitmap/types"
)

// imapNumber draws a key or a value, often beside a change of width or sign.
func (s source) imapNumber() int64 {
	if s.IntN(3) > 0 {
		return s.Int64N(8)
	}
	return oneOf[int64](s, 0, 128, -128, 256, 1<<15, chunk, -1<<23, 1<<32, 1<<56, 1<<62, math.MinInt64) + s.Int64N(3) - 1
}

func (s source) imap() types.Value {
	var entries imap.Builder
	number := oneOf(s, s.imapNumber, s.imapNumber, func() int64 { return s.Int64N(300) })
	for range oneOf(s, 0, 1, 2, 3, 6, 40) {
		_ = entries.Add(uint64(number()), number())
	}
	m, _ := entries.Packed()
	return types.ImapValue{Map: m}
}

func (s source) imapArgument(_ *sqlfuncs.Function, p sqlfuncs.Param) types.Value {
	switch p.Type {
	case types.Int8:
		return types.Int8Value(s.imapNumber())
	case types.Text:
		return types.TextValue(s.imapText())
	}
	return nil
}

func (s source) imapText() string {
	if s.IntN(8) == 0 {
		return fmt.Sprintf(`\x%x`, []byte(s.damaged(s.imap()))) + oneOf(s, "", "", "", "0", "zz")
	}
	number := func() string { return oneOf(s, "1", "2", " +7 ", "-1", "\t300\v", "007", "-9223372036854775808") }
	tokens := []string{oneOf(s, "{", " { ")}
	for i := range s.IntN(4) {
		tokens = append(tokens, strings.Repeat(",", min(i, 1)), number(), "=>", number())
	}
	tokens = append(tokens, oneOf(s, "}", " } "))
	for range s.IntN(3) {
		tokens[s.IntN(len(tokens))] = oneOf(s, "", " ", "x", ",", "=>", "= >", "-", "1 2", "1_0", "0x1", "{", "}", "é", `\`, "9223372036854775808")
	}
	return strings.Join(tokens, "")
}

func TestTheFallbackDoesNotLoseAPairWhenItFoldsItsState(t *testing.T) {
	t.Parallel()
	c, f := installed(t), sqlfuncs.Named("imap_build_agg")[0]
	s := newSource(f.Name)
	rows := make([][]types.Value, 4000)
	for i := range rows {
		rows[i] = []types.Value{types.Int8Value(s.Int64N(3000) - 100), types.Int8Value(i)}
	}
	if got, want := c.call(callSQL(f), f, rows), evaluate(f, rows); got != want {
		t.Errorf("SQL %.400s\n Go %.400s", got, want)
	}
}

package types_test

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgbitmap/pgbitmap/internal/pgtest"
	"github.com/pgbitmap/pgbitmap/types"
)

func TestOutputDoesNotDifferFromPostgreSQLs(t *testing.T) {
	server, err := pgtest.Start(pgtest.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Stop() })
	conn, err := pgconn.Connect(t.Context(), server.SuperuserURL("postgres"))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(t.Context())

	floats := []string{"0", "-0", "NaN", "Infinity", "-Infinity", "0.0001", "0.00001", "1e15", "999999999999999", "5e-324", "0.1"}
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		floats = append(floats, fmt.Sprint(random.Float64()*math.Pow(10, float64(random.IntN(28)-12))))
	}
	cases := map[*types.Type][]string{
		types.Bool: {"t", "f"}, types.Int4: {"-2147483648", "7"}, types.Int8: {"-9223372036854775808"}, types.Float8: floats,
		types.Text: {"", "é"}, types.Bytea: {`\x`, `\x005c27417e7f80ff20`}, types.JSONB: {`{"b": [1], "a": null}`},
		types.Bool.Array():  {"{t,NULL}"},
		types.Int4.Array():  {"{}", "{1,-2}", "{{1,2},{3,4}}", "[0:1]={1,2}", "[1:1][-2:-1]={{NULL,2}}"},
		types.Int8.Array():  {"{}", "{-9223372036854775808,1}", "{NULL}"},
		types.Text.Array():  {`{a,"","null",NULL,"a b","{","x,y","q\"","\\"}`},
		types.Bytea.Array(): {`{"\\x41","\\x00","\\x"}`},
	}
	for mode, format := range map[string]types.Format{"hex": {}, "escape": {EscapeBytea: true}} {
		if err := conn.Exec(t.Context(), "SET bytea_output = "+mode).Close(); err != nil {
			t.Fatal(err)
		}
		for typ, inputs := range cases {
			for _, input := range inputs {
				result := conn.ExecParams(t.Context(), "SELECT $1, $1", [][]byte{[]byte(input)}, []uint32{typ.OID}, nil, []int16{0, 1}).Read()
				if result.Err != nil {
					t.Fatal(result.Err)
				}
				wantText, wantBinary := result.Rows[0][0], result.Rows[0][1]
				v, err := typ.Decode(wantBinary)
				if err != nil {
					t.Fatalf("%s %s: %v", typ, input, err)
				}
				if got, _ := v.AppendText(nil, format); !bytes.Equal(got, wantText) {
					t.Errorf("%s: got %s, want %s", typ, got, wantText)
				}
				if got := v.AppendBinary(nil); !bytes.Equal(got, wantBinary) {
					t.Errorf("%s %s: got %x, want %x", typ, input, got, wantBinary)
				}
			}
		}
	}
}

func TestAnArraysHeaderIsNotBelieved(t *testing.T) {
	data := types.Int4Array{Items: []int32{1, 2}}.AppendBinary(nil)
	for size := range data {
		if got := outcome(types.Int4.Array().Decode(data[:size])); got != types.InvalidBinaryRepresentation {
			t.Errorf("%d bytes: got %s", size, got)
		}
	}
	huge := types.Int4Array{Items: []int32{1}, Dims: []types.Dim{{Len: math.MaxInt32}, {Len: math.MaxInt32}}}
	if got := outcome(types.Int4.Array().Decode(huge.AppendBinary(nil))); got != types.InvalidBinaryRepresentation {
		t.Errorf("got %s", got)
	}
}

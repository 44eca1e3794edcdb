package types_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/pgbitmap/pgbitmap/structures/roaring"
	"github.com/pgbitmap/pgbitmap/types"
)

// outcome returns the list of members, or the SQLSTATE.
func outcome(v types.Value, err error) string {
	var text []byte
	if err == nil {
		text, err = v.AppendText(nil, types.Format{Array: true})
	}
	if sqlErr, ok := errors.AsType[*types.Error](err); ok {
		return sqlErr.Code
	}
	return string(text)
}

// literals holds what pg_roaringbitmap 1.2 makes of each.
var literals = map[string]string{
	"{}": "{}", " {\t} \n": "{}", "{3, +1 ,003,-1}": "{1,3,-1}", "{-2147483648,2147483647}": "{2147483647,-2147483648}",
	"": "22023", "1": "22023", "{": "22023", "{1": "22023", "{1,": "22023", "{1 2}": "22023", "{1}}": "22023", "{1.5}": "22023",
	"{1,}": "22P02", "{,}": "22P02", "{- 1}": "22P02", "{NULL}": "22P02", "{x,2147483648}": "22P02",
	"{2147483648}": "22003", "{-2147483649,x}": "22003", "{18446744073709551617}": "22003",
	`\x3a30000000000000`: "{}", `\x3A30 0000 00000000 `: "{}", `\x3a30000000000000ffff`: "{}",
	`\x`: "22004", `\x3a300000ffffff7f`: "22004", `\x3`: "22023", `\x3 a`: "22023", `\xzz`: "22023", ` \x00`: "22023",
	`\x3a30000001000000000001001000000002000100`: "22P02",
}

func TestLiteralsDoNotDifferFromTheExtensions(t *testing.T) {
	for literal, want := range literals {
		if got := outcome(types.Roaring.Parse([]byte(literal))); got != want {
			t.Errorf("%q: got %s, want %s", literal, got, want)
		}
	}
}

func TestOnlyDecodeTakesTextForBytes(t *testing.T) {
	for data, want := range map[string][2]string{
		"":                       {"22004", "22P03"},
		"\t{2, 1}":               {"{1,2}", "22004"},
		"{x}":                    {"22P02", "22004"},
		"{0\x00\x00\x00\x00\x00": {"22004", "22004"},
	} {
		got := [2]string{outcome(types.Roaring.Decode([]byte(data))), outcome(types.Roaring.Receive([]byte(data)))}
		if got != want {
			t.Errorf("%q: Decode and Receive gave %q, want %q", data, got, want)
		}
	}
}

func TestAHugeSetIsNotListed(t *testing.T) {
	b := roaring.New()
	b.AddRange(0, 1<<32)
	if got := outcome(types.RoaringValue{Bitmap: b}, nil); got != types.ProgramLimitExceeded {
		t.Errorf("got %.20s", got)
	}
}

func FuzzParse(f *testing.F) {
	for literal := range literals {
		f.Add([]byte(literal))
	}
	f.Add([]byte(`\x0100000000000000010000003b3000000100000400010002000400`))
	f.Add([]byte("{-9223372036854775808,9223372036854775807}"))
	f.Add([]byte("{\xff\x00" + strings.Repeat("é", 99)))
	f.Fuzz(func(t *testing.T, literal []byte) {
		checkReadsBack(t, types.Roaring, literal)
		checkReadsBack(t, types.Treemap, literal)
	})
}

func checkReadsBack(t *testing.T, set *types.Type, literal []byte) {
	t.Helper()
	v, err := set.Parse(literal)
	if err != nil {
		if message := err.Error(); !utf8.ValidString(message) || len(message) > 400 {
			t.Fatalf("the message %q is unfit for a client", message)
		}
		return
	}
	for _, format := range []types.Format{{}, {Array: v.(types.Set).Cardinality() < 1<<16}} {
		text, err := v.AppendText(nil, format)
		if err != nil {
			t.Fatal(err)
		}
		again, err := set.Parse(text)
		if err != nil {
			t.Fatalf("%q does not read back: %v", text, err)
		}
		if printed, _ := again.AppendText(nil, format); !bytes.Equal(printed, text) {
			t.Fatalf("%q reads back as %q", text, printed)
		}
	}
}

func FuzzDecodeArray(f *testing.F) {
	f.Add(types.Int4Array{Items: []int32{1, 2}}.AppendBinary(nil))
	f.Add(types.ArrayValue{Elem: types.Int4, Items: []types.Value{nil, types.Int4Value(1)}, Dims: []types.Dim{{Len: 1}, {Len: 2}}}.AppendBinary(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		v, err := types.Int4.Array().Decode(data)
		if err != nil {
			return
		}
		sent := v.AppendBinary(nil)
		again, err := types.Int4.Array().Decode(sent)
		if err != nil || !bytes.Equal(again.AppendBinary(nil), sent) || outcome(again, nil) != outcome(v, nil) {
			t.Fatalf("%x does not read back: %v", sent, err)
		}
	})
}

func BenchmarkText(b *testing.B) {
	random := rand.New(rand.NewPCG(1, 2))
	members := make([]uint32, 100_000)
	for i := range members {
		members[i] = random.Uint32N(10_000_000)
	}
	v := types.RoaringValue{Bitmap: roaring.Of(members...)}
	text := []byte(outcome(v, nil))
	perMember := func(b *testing.B) {
		b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(members)), "ns/member")
	}
	b.Run("parse", func(b *testing.B) {
		for b.Loop() {
			if _, err := types.Roaring.Parse(text); err != nil {
				b.Fatal(err)
			}
		}
		perMember(b)
	})
	b.Run("print", func(b *testing.B) {
		var buffer []byte
		for b.Loop() {
			buffer, _ = v.AppendText(buffer[:0], types.Format{Array: true})
		}
		perMember(b)
	})
}

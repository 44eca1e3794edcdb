package types_test

import (
	"bytes"
	"testing"

	"github.com/pgbitmap/pgbitmap/types"
)

func TestEveryFormOfABitarrayIsReadAlike(t *testing.T) {
	for text, want := range map[string]string{
		"{1, 0}/1":           "{0-1}/1",
		`\x504742410101e0`:   "{0-1}/1",
		`\x5047424101014002`: "{0-1}/1",
		`\x7b317d`:           "{1}/32", // the bytes of a text form
		`\x504742410101`:     "22P03",
		`\x3a30000000000000`: "22P03",
		"{2}/1":              "22003",
		"{}/0":               "22023",
		"{\x00\xff}":         "22P02",
	} {
		v, err := types.Bitarray.Parse([]byte(text))
		if got := outcome(v, err); got != want {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
		if err == nil && outcome(types.Bitarray.Receive(v.AppendBinary(nil))) != want {
			t.Errorf("%q does not survive its binary form", text)
		}
	}
	if got := outcome(types.Bitarray.Receive([]byte("{1}"))); got != "22P03" {
		t.Errorf("text was taken for the binary form: %s", got)
	}
}

func FuzzInetDecode(f *testing.F) {
	f.Add([]byte{2, 24, 0, 4, 10, 0, 0, 1})
	f.Add([]byte{2, 33, 0, 4, 10, 0, 0, 1})
	f.Add([]byte{3, 24, 0, 16, 10, 0, 0, 1})
	f.Fuzz(func(t *testing.T, data []byte) {
		if v, err := types.Inet.Decode(data); err == nil && data[2] == 0 && !bytes.Equal(v.AppendBinary(nil), data) {
			t.Errorf("%x came back as %x", data, v.AppendBinary(nil))
		}
	})
}

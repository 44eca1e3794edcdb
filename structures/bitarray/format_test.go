package bitarray

import (
	"bytes"
	"encoding/hex"
	"errors"
	"os"
	"strings"
	"testing"
)

func unhex(text string) []byte { return must(hex.DecodeString(strings.ReplaceAll(text, " ", ""))) }

// golden returns the stored form of each text form in the golden file.
func golden() map[string][]byte {
	cases := map[string][]byte{}
	for line := range strings.Lines(string(must(os.ReadFile("testdata/version1.golden")))) {
		if text, stored, ok := strings.Cut(strings.TrimSpace(line), " = "); ok && line[0] != '#' {
			cases[text] = unhex(stored)
		}
	}
	return cases
}

func TestTheStoredFormDoesNotChange(t *testing.T) {
	for text, stored := range golden() {
		if got := must(must(Parse(text)).MarshalBinary()); !bytes.Equal(got, stored) {
			t.Errorf("%s is written as %x, not %x", text, got, stored)
		}
		var a Array
		if err := a.UnmarshalBinary(stored); err != nil || a.String() != text {
			t.Fatalf("%x is not read as %s: %v", stored, text, err)
		}
		for size := range stored {
			if err := a.UnmarshalBinary(stored[:size]); !errors.Is(err, ErrCorrupt) || a.String() != text {
				t.Errorf("%s cut to %d bytes gives %v and leaves %v", text, size, err, &a)
			}
		}
		if err := a.UnmarshalBinary(append(stored, literalFlag)); !errors.Is(err, ErrCorrupt) {
			t.Errorf("%s with a further byte gives %v", text, err)
		}
	}
}

func TestStreamsMustCoverTheArrayExactly(t *testing.T) {
	const twoRunsOf64 = "03 0000000000000000 03 0000000000000000"
	for _, c := range []struct {
		stream string
		width  int
		want   string // "" for an error
	}{
		{"80 80 4002", 4, "{14-15}/4"}, // fourteen zeros as two literals,
		{"000e 4002", 4, "{14-15}/4"},  // and as a run
		{twoRunsOf64, 65, "{}/65"},
		{twoRunsOf64, 128, ""},
		{"44 00000000000000000000000000000002", 1, "{0-1}/1"},
		{"4000", 8, "{0-255}/8"},
		{"4000", 7, ""},
		{"e0", 1, "{0-1}/1"},
		{"f0", 1, ""},
		{"81", 1, ""},
		{"0003", 1, ""},
		{"05", 8, ""},
		{"0800", 8, ""},
		{"04 ffffffffffffffffffffffffffffffff c0", 128, "{340282366920938463463374607431768211455}/128"},
		{"04 ffffffffffffffffffffffffffffffff e0", 128, ""},
		{"0001 04 00000000000000000000000000000000", 128, ""},
	} {
		a, err := FromRLE(unhex(c.stream), c.width)
		if c.want == "" && !errors.Is(err, ErrCorrupt) || c.want != "" && (err != nil || a.String() != c.want) {
			t.Errorf("%s at width %d gives %v, %v", c.stream, c.width, a, err)
		}
	}
}

func TestFaultyTextIsRefusedForItsCause(t *testing.T) {
	for want, texts := range map[error][]string{
		ErrSyntax: {"", "1", "{", "{1,}", "{,}", "{-1}", "{1-}", "{1-2-3}", "{1 2}", "{3-1}", "{1}32", "{1}/", "{1}/-1", "{1}}", "{9,x}/0"},
		ErrWidth:  {"{}/0", "{1}/129"},
		ErrRange:  {"{4294967296}", "{0-2}/1", "{340282366920938463463374607431768211456}/128", "{" + strings.Repeat("9", 99) + "}/128"},
	} {
		for _, text := range texts {
			if a, err := Parse(text); a != nil || !errors.Is(err, want) {
				t.Errorf("%q gives %v, %v; want %v", text, a, err, want)
			}
		}
	}
	if got := must(Parse(" { 18 , 3 - 15,0-04 } / 8 ")).String(); got != "{0-15,18}/8" {
		t.Errorf("loose text is read as %s", got)
	}
}

func FuzzUnmarshalBinary(f *testing.F) {
	for _, stored := range golden() {
		f.Add(stored)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var a Array
		if err := a.UnmarshalBinary(data); err == nil {
			checkInvariants(t, &a)
			checkRoundTrips(t, &a)
		} else if !errors.Is(err, ErrCorrupt) {
			t.Fatal(err)
		}
	})
}

func FuzzParse(f *testing.F) {
	for text := range golden() {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if a, err := Parse(text); err == nil {
			checkInvariants(t, a)
			checkRoundTrips(t, a)
		}
	})
}

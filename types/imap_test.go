package types

import (
	"bytes"
	"errors"
	"testing"

	"github.com/pgbitmap/pgbitmap/structures/imap"
)

// imapTexts maps input to what it prints as, or to its SQLSTATE.
var imapTexts = map[string]string{
	"{}":                              "{}",
	" {\t} ":                          "{}",
	"{ 2 => +20 , -1=>-007,1=>10 }\n": "{1=>10,2=>20,-1=>-7}",
	"{1=>1,1=>2}":                     "{1=>2}",
	`\x5047494d0101010000000107ff`:    "{7=>-1}",
	`\x7b313d3e327d`:                  "{1=>2}",

	"{-9223372036854775808=>9223372036854775807}": "{-9223372036854775808=>9223372036854775807}",

	"": "22P02", "{": "22P02", "1=>2": "22P02", "{1,2}": "22P02", "{1=>}": "22P02", "{=>1}": "22P02", "{1=>2,}": "22P02",
	"{1=>2": "22P02", "{1=>2}}": "22P02", "{1= >2}": "22P02", "{1=>NULL}": "22P02", "{1=>2.5}": "22P02", "{1=>2 3=>4}": "22P02",

	"{9223372036854775808=>1}": "22003", "{1=>-9223372036854775809,x": "22003", "{1 99999999999999999999}": "22P02",

	`\x`: "22P03", `\x5047494d0101010000000107`: "22P03", `\x3a30000000000000`: "22P03", `\x5`: "22023",
}

func TestImapTextIsNotMisread(t *testing.T) {
	for text, want := range imapTexts {
		var got []byte
		v, err := Imap.Parse([]byte(text))
		if refusal, ok := errors.AsType[*Error](err); ok {
			got = []byte(refusal.Code)
		} else {
			got, _ = v.AppendText(nil, Format{})
		}
		if string(got) != want {
			t.Errorf("%q gave %s, want %s (%v)", text, got, want, err)
		}
	}
}

func TestAFullImapIsAProgramLimit(t *testing.T) {
	if refusal, ok := errors.AsType[*Error](ImapError(imap.ErrFull)); !ok || refusal.Code != ProgramLimitExceeded {
		t.Errorf("got %v", refusal)
	}
}

func FuzzImapText(f *testing.F) {
	for text := range imapTexts {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		for _, read := range []func([]byte) (Value, error){Imap.Parse, Imap.Decode} {
			v, err := read(input)
			if _, isSQL := errors.AsType[*Error](err); isSQL {
				continue
			}
			text, _ := v.AppendText(nil, Format{})
			if again, err := Imap.Parse(text); err != nil || !bytes.Equal(again.AppendBinary(nil), v.AppendBinary(nil)) {
				t.Errorf("%q prints as %s, which does not read back (%v)", input, text, err)
			}
		}
	})
}

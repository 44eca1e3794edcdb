package types_test

import (
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pgbitmap/pgbitmap/types"
)

func TestNumericsAgreeWithAnotherCodec(t *testing.T) {
	codec := pgtype.NewMap()
	for text, want := range map[string]string{
		"0": "0", "7": "7", "-10000": "-10000", "100000001": "100000001", "120000000000": "120000000000",
		"340282366920938463463374607431768211456": "340282366920938463463374607431768211456", "1.5": "22023", "NaN": "22023",
	} {
		var n pgtype.Numeric
		if err := n.Scan(text); err != nil {
			t.Fatal(err)
		}
		sent, err := codec.Encode(pgtype.NumericOID, pgtype.BinaryFormatCode, n, nil)
		if err != nil {
			t.Fatal(err)
		}
		value, err := types.Numeric.Decode(sent)
		if got := outcome(value, err); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
		var back string
		if err == nil {
			if err := codec.Scan(pgtype.NumericOID, pgtype.BinaryFormatCode, value.AppendBinary(nil), &back); err != nil || back != want {
				t.Errorf("%s: came back as %s, %v", text, back, err)
			}
		}
	}
}

package types

import (
	"encoding/binary"
	"math/big"
	"slices"
)

// Numeric is PostgreSQL's numeric, for whole numbers only. Decoding any other value is an error.
var Numeric = withArray(&Type{Name: "numeric", OID: 1700, Decode: decodeNumeric}, 1231)

// NumericValue is a whole numeric. Nothing may modify its Int.
type NumericValue struct{ Int *big.Int }

// The binary form is four 16-bit words (count of digits, weight, sign, scale) and then digits in base 10,000.
const (
	numericBase       = 10000
	numericHeaderSize = 8
	numericNegative   = 0x4000
)

// AppendBinary implements Value.
func (v NumericValue) AppendBinary(dst []byte) []byte {
	var digits []uint16 // lowest first
	rest, digit := new(big.Int).Abs(v.Int), new(big.Int)
	for rest.Sign() > 0 {
		rest.QuoRem(rest, big.NewInt(numericBase), digit)
		digits = append(digits, uint16(digit.Uint64()))
	}
	weight, sign := max(len(digits)-1, 0), uint16(0)
	for len(digits) > 0 && digits[0] == 0 {
		digits = digits[1:]
	}
	if slices.Reverse(digits); v.Int.Sign() < 0 {
		sign = numericNegative
	}
	for _, word := range append([]uint16{uint16(len(digits)), uint16(weight), sign, 0}, digits...) {
		dst = binary.BigEndian.AppendUint16(dst, word)
	}
	return dst
}

// AppendText implements Value.
func (v NumericValue) AppendText(dst []byte, _ Format) ([]byte, error) {
	return v.Int.Append(dst, 10), nil
}

func decodeNumeric(data []byte) (Value, error) {
	word := func(i int) int { return int(binary.BigEndian.Uint16(data[2*i:])) }
	if len(data) < numericHeaderSize || len(data) != numericHeaderSize+2*word(0) {
		return nil, Errorf(InvalidBinaryRepresentation, "invalid length of a numeric value")
	}
	count, weight, sign := word(0), int(int16(word(1))), word(2)
	if sign&^numericNegative != 0 || count > 0 && count > weight+1 { // the server sends no trailing zero digits
		return nil, Errorf(InvalidParameterValue, "a whole number is required")
	}
	n, base := new(big.Int), big.NewInt(numericBase)
	for i := range count {
		n.Add(n.Mul(n, base), big.NewInt(int64(word(numericHeaderSize/2+i))))
	}
	if n.Mul(n, base.Exp(base, big.NewInt(int64(weight+1-count)), nil)); sign == numericNegative {
		n.Neg(n)
	}
	return NumericValue{n}, nil
}

package types

import (
	"bytes"
	"errors"

	"github.com/pgbitmap/pgbitmap/structures/bitarray"
)

const bitarrayName = "bitarray"

// Bitarray is the column type of sparse arrays of up to 2^128 bits.
var Bitarray = withArray(&Type{
	Name:    bitarrayName,
	Doc:     "A sparse array of 2^w bits, for a width w from 1 to 128, stored as a run-length stream.",
	Decode:  decodeBitarray,
	Parse:   parseBitarray,
	Receive: receiveBitarray,
}, 0)

// BitarrayValue is a bitarray. Nothing may modify its Array.
type BitarrayValue struct{ Array *bitarray.Array }

// NewBitarray turns what a function of package bitarray returns into a value or a SQL error.
// It refuses an array that could be stored but not read back.
func NewBitarray(a *bitarray.Array, err error) (Value, error) {
	if err == nil {
		err = a.CheckSize()
	}
	if err != nil {
		return nil, BitarrayError(err)
	}
	return BitarrayValue{a}, nil
}

// AppendBinary implements Value.
func (v BitarrayValue) AppendBinary(dst []byte) []byte {
	dst, _ = v.Array.AppendBinary(dst) // It never fails.
	return dst
}

// AppendText implements Value.
func (v BitarrayValue) AppendText(dst []byte, _ Format) ([]byte, error) {
	dst, fits := v.Array.AppendTextWithin(dst, MaxValueSize)
	if !fits {
		return nil, &Error{Code: ProgramLimitExceeded, Message: "the bitarray has too many ranges to print", Hint: "Use ba_to_rle."}
	}
	return dst, nil
}

// Type implements ColumnValue.
func (BitarrayValue) Type() *Type { return Bitarray }

func (v BitarrayValue) memorySize() int { return v.Array.MemorySize() }

// exclusionViolation is what PostgreSQL raises when a range overlaps one that is already booked.
const exclusionViolation = "23P01"

var bitarrayCodes = map[error]string{
	bitarray.ErrWidth:    InvalidParameterValue,
	bitarray.ErrPrefix:   InvalidParameterValue,
	bitarray.ErrRange:    NumericValueOutOfRange,
	bitarray.ErrSyntax:   InvalidTextRepresentation,
	bitarray.ErrCorrupt:  InvalidBinaryRepresentation,
	bitarray.ErrTooLarge: ProgramLimitExceeded,
	bitarray.ErrTaken:    exclusionViolation,
}

// BitarrayError gives an error of package bitarray its SQLSTATE. It returns any other error, and nil, as it is.
func BitarrayError(err error) error {
	for kind, code := range bitarrayCodes {
		if errors.Is(err, kind) {
			return Errorf(code, "bitarray: %v", err)
		}
	}
	return err
}

func decodeBitarray(data []byte) (Value, error) {
	// Text has no NUL, which tells it from another type's bytes that happen to start like it.
	if isBraced(data) && bytes.IndexByte(data, 0) < 0 {
		return NewBitarray(bitarray.Parse(string(data)))
	}
	return receiveBitarray(data)
}

func parseBitarray(text []byte) (Value, error) {
	digits, isHex := bytes.CutPrefix(text, []byte(hexPrefix))
	if !isHex {
		return NewBitarray(bitarray.Parse(string(text)))
	}
	data, err := decodeHex(digits)
	if err != nil {
		return nil, err
	}
	return decodeBitarray(data)
}

func receiveBitarray(data []byte) (Value, error) {
	if err := checkStoredAs(bitarrayName, InvalidBinaryRepresentation, data); err != nil {
		return nil, err
	}
	a := new(bitarray.Array)
	return NewBitarray(a, a.UnmarshalBinary(data))
}

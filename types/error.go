package types

import "fmt"

// The SQLSTATEs that types and functions raise, under PostgreSQL's names.
const (
	NumericValueOutOfRange      = "22003"
	NullValueNotAllowed         = "22004"
	InvalidParameterValue       = "22023"
	InvalidTextRepresentation   = "22P02"
	InvalidBinaryRepresentation = "22P03"
	ProgramLimitExceeded        = "54000"
)

// PostgreSQL's limits on a single value.
const (
	MaxArrayLen  = 1<<27 - 1
	MaxValueSize = 1<<30 - 1
)

// Error is an error as PostgreSQL reports it. Code is the SQLSTATE.
type Error struct{ Code, Message, Detail, Hint string }

// Errorf returns an Error with a formatted message.
func Errorf(code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

func (e *Error) Error() string {
	if e.Detail != "" {
		return e.Message + ": " + e.Detail + " (SQLSTATE " + e.Code + ")"
	}
	return e.Message + " (SQLSTATE " + e.Code + ")"
}

// CheckListable fails if count members are too many to list in one value.
func CheckListable(count uint64) error {
	if count <= MaxArrayLen {
		return nil
	}
	return tooManyToList(count)
}

func tooManyToList(count uint64) *Error {
	err := Errorf(ProgramLimitExceeded, "%d members are too many to list in one value", count)
	err.Hint = "Take a part of them at a time."
	return err
}

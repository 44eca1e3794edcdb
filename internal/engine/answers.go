package engine

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/pgbitmap/pgbitmap/internal/plan"
	"github.com/pgbitmap/pgbitmap/types"
)

// The SQLSTATEs of the notices that pgbitmap.answer and pgbitmap.share send.
const (
	questionNotice = "PB001"
	sharedNotice   = "PB002"
)

const (
	// The answers must fit in a jsonb value, and together with the store in one message.
	maxAnswerBytes = 200 << 20
	maxStoreBytes  = 700 << 20
	// maxListedBytes bounds the members that a run lists for its filters. Past it, testing each row is less work.
	maxListedBytes = 64 << 20
)

var (
	errTooManyAnswers = errors.New("the answers do not fit in a parameter")
	errTooManyListed  = errors.New("the sets are too large to list")
)

// answers holds what the proxy has computed for the server, in the form that pgbitmap.answer reads.
type answers struct {
	*evaluator
	known map[digest]bool
	// entries holds the members of a JSON object, each followed by a comma.
	entries []byte
	store   []byte
	listed  int
	// misses counts the questions of the current pass.
	misses int
}

// document returns the answers as JSON. In a rehearsal the server asks for what is missing.
func (a *answers) document(rehearsal bool) ([]byte, error) {
	last := `"":0}`
	if rehearsal {
		last = `"rehearsal":0}`
	}
	return a.engine.conn.Encoding().FromUTF8(bytes.Join([][]byte{[]byte("{"), a.entries, []byte(last)}, nil))
}

// absorb takes a notice, and reports whether it was one of ours.
func (a *answers) absorb(notice []byte) (bool, error) {
	code := string(noticeField(notice, 'C'))
	if code != questionNotice && code != sharedNotice {
		return false, nil
	}
	record, err := hex.AppendDecode(nil, noticeField(notice, 'M'))
	n, isTerm := a.termIndex(record)
	switch {
	case err != nil || !isTerm:
		return false, nil //nolint:nilerr // a notice of the user's that happens to have our code
	case n != plan.SharedTag:
		return true, a.answer(a.templates[n], record)
	}
	key, err := a.share(record)
	if !a.known[key] {
		a.add(key, []byte("0"))
	}
	return true, err
}

func noticeField(notice []byte, kind byte) []byte {
	for field := range bytes.SplitSeq(notice, []byte{0}) {
		if len(field) > 0 && field[0] == kind {
			return field[1:]
		}
	}
	return nil
}

func (a *answers) add(key digest, entry []byte) {
	a.known[key] = true
	a.entries = hex.AppendEncode(append(a.entries, '"'), key[:])
	a.entries = append(append(append(a.entries, `":`...), entry...), ',')
}

func (a *answers) answer(template *plan.Template, term []byte) error {
	a.misses++
	key := sha256.Sum256(term)
	if a.known[key] {
		return nil
	}
	operands, err := termOperands(term)
	if err != nil {
		return err
	}
	entry, err := a.entry(template, operands)
	if template.Enumerates {
		a.listed += len(entry)
	}
	failure, failed := errors.AsType[*types.Error](err)
	switch {
	case template.Enumerates && (a.listed > maxListedBytes || failed && failure.Code == types.ProgramLimitExceeded):
		return errTooManyListed
	case failed && failure.Code != queryCanceled:
		entry, err = json.Marshal(map[string]string{"code": failure.Code, "message": failure.Message, "detail": failure.Detail, "hint": failure.Hint})
	}
	if err != nil {
		return err
	}
	if len(a.entries)+len(entry) > maxAnswerBytes || len(a.store) > maxStoreBytes {
		return errTooManyAnswers
	}
	a.add(key, entry)
	return nil
}

func (a *answers) entry(template *plan.Template, operands [][]byte) ([]byte, error) {
	root := template.Root
	compute := a.compute
	switch {
	case root.Function != nil && root.Function.Rows != nil:
		compute = a.rowsAsText
	case template.Enumerates:
		compute = a.members
	}
	value, err := compute(root, operands)
	switch {
	case err != nil:
		return nil, err
	case value == nil:
		return []byte("[null]"), nil
	case template.IsBytes():
		start := len(a.store)
		a.store = value.AppendBinary(a.store)
		return fmt.Appendf(nil, "[%d,%d]", start+1, len(a.store)-start), nil
	}
	text, err := value.AppendText(nil, types.Format{})
	if err != nil {
		return nil, err
	}
	return json.Marshal([1]string{string(text)})
}

// members lists a set for a filter, unless it is plainly too large.
func (a *answers) members(term *plan.Term, operands [][]byte) (types.Value, error) {
	const typicalDigits = 8
	args, err := a.arguments(term, operands)
	if args == nil {
		return nil, err
	}
	if set, ok := args[0].(types.Set); ok && set.Cardinality() > maxListedBytes/typicalDigits {
		return nil, errTooManyListed
	}
	return term.Function.Eval(args)
}

// rowsAsText returns the rows of a function as one value: an array, or JSON if there are several columns.
func (a *answers) rowsAsText(term *plan.Term, operands [][]byte) (types.Value, error) {
	args, err := a.arguments(term, operands)
	if args == nil {
		return nil, err
	}
	appendRow, brackets := appendElement, "{}"
	if term.Function.Columns != nil {
		appendRow, brackets = appendCells, "[]"
	}
	text := []byte{brackets[0]}
	var failure error
	err = term.Function.Rows(args, func(row []types.Value) bool {
		if len(text) > 1 {
			text = append(text, ',')
		}
		if text, failure = appendRow(text, row); failure == nil && len(text) > maxAnswerBytes {
			failure = &types.Error{
				Code: types.ProgramLimitExceeded, Message: term.Function.Name + " returns too many rows for one statement",
				Hint: "Take a part of its argument at a time.",
			}
		}
		return failure == nil
	})
	return types.TextValue(append(text, brackets[1])), errors.Join(err, failure)
}

func appendElement(dst []byte, row []types.Value) ([]byte, error) {
	switch value := row[0].(type) {
	case nil:
		return append(dst, "NULL"...), nil
	case types.Int4Value, types.Int8Value:
		return value.AppendText(dst, types.Format{})
	default:
		text, err := storedText(value)
		text = bytes.ReplaceAll(bytes.ReplaceAll(text, []byte(`\`), []byte(`\\`)), []byte(`"`), []byte(`\"`))
		return append(append(append(dst, '"'), text...), '"'), err
	}
}

func appendCells(dst []byte, row []types.Value) ([]byte, error) {
	cells := make([]*string, len(row))
	for i, value := range row {
		if value != nil {
			text, err := storedText(value)
			if err != nil {
				return nil, err
			}
			cells[i] = new(string(text))
		}
	}
	encoded, err := json.Marshal(cells)
	return append(dst, encoded...), err
}

// storedText returns the text that the server reads as the value itself, which for a column type is its bytes.
func storedText(value types.Value) ([]byte, error) {
	if _, isColumn := value.(types.ColumnValue); isColumn {
		value = types.ByteaValue(value.AppendBinary(nil))
	}
	return value.AppendText(nil, types.Format{})
}

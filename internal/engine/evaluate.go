package engine

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"

	"github.com/pgbitmap/pgbitmap/internal/plan"
	"github.com/pgbitmap/pgbitmap/sqlfuncs"
	"github.com/pgbitmap/pgbitmap/types"
)

type digest = [sha256.Size]byte

var errMalformedTerm = errors.New("the server sent a malformed term")

// evaluator computes the terms of one run of a plan. See plan.Template for what a term is.
type evaluator struct {
	engine    *Engine
	templates []*plan.Template
	tag       int64
	// params holds those of a column type.
	params []types.Value

	shared     map[digest]*sharedItem
	invariants map[*plan.Term]types.Value
}

// sharedItem is a value or term that the server has sent once, and then names by its digest.
type sharedItem struct {
	data  []byte
	value types.Value
}

func newEvaluator(e *Engine, templates []*plan.Template, params []types.Value) *evaluator {
	var random [8]byte
	rand.Read(random[:])
	return &evaluator{
		engine: e, templates: templates, params: params,
		tag:    int64(binary.BigEndian.Uint64(random[:])>>3 | 1<<61),
		shared: map[digest]*sharedItem{}, invariants: map[*plan.Term]types.Value{},
	}
}

// termIndex returns the n of a term, and false for bytes that are none.
func (ev *evaluator) termIndex(data []byte) (int, bool) {
	const tagAt, tagEnd = 12, 20 // after the record's count of fields, and the first field's type and length
	if len(data) < tagEnd || binary.BigEndian.Uint32(data[4:]) != types.Int8.OID {
		return 0, false
	}
	n := int64(binary.BigEndian.Uint64(data[tagAt:])) - ev.tag
	return int(n), n >= plan.SharedTag && n < int64(len(ev.templates))
}

// value returns the value of a term, or of bytes in t's binary form. It may alias data.
func (ev *evaluator) value(data []byte, t *types.Type) (types.Value, error) {
	if data == nil {
		return nil, nil
	}
	n, isTerm := ev.termIndex(data)
	if !isTerm {
		return t.Decode(data)
	}
	operands, err := termOperands(data)
	switch {
	case err != nil:
		return nil, err
	case n == plan.SharedTag:
		return ev.sharedValue(operands, t)
	}
	return ev.compute(ev.templates[n].Root, operands)
}

func termOperands(term []byte) ([][]byte, error) {
	fields, err := splitRecord(term)
	if err != nil || len(fields) == 0 {
		return nil, errMalformedTerm
	}
	return fields[1:], nil
}

func (ev *evaluator) sharedValue(operands [][]byte, t *types.Type) (_ types.Value, err error) {
	if len(operands) != 1 || len(operands[0]) != sha256.Size || ev.shared[digest(operands[0])] == nil {
		return nil, errMalformedTerm
	}
	item := ev.shared[digest(operands[0])]
	if item.value == nil {
		item.value, err = ev.value(item.data, t)
	}
	return item.value, err
}

// share keeps what pgbitmap.share sent, and returns its digest.
func (ev *evaluator) share(record []byte) (digest, error) {
	key := sha256.Sum256(record)
	operands, err := termOperands(record)
	if err != nil || len(operands) != 1 {
		return key, errMalformedTerm
	}
	if ev.shared[key] == nil {
		ev.shared[key] = &sharedItem{data: operands[0]}
	}
	return key, nil
}

func (ev *evaluator) compute(term *plan.Term, operands [][]byte) (types.Value, error) {
	switch term.Kind {
	case plan.ConstantTerm:
		return term.Constant, nil
	case plan.ParamTerm:
		return ev.params[term.Index], nil
	case plan.CallTerm:
		return ev.call(term, operands)
	default:
	}
	if term.Index >= len(operands) {
		return nil, errMalformedTerm
	}
	if term.Kind == plan.OperandTerm {
		return ev.operand(operands[term.Index], term.Type)
	}
	return ev.aggregate(term, operands[term.Index])
}

func (ev *evaluator) operand(data []byte, t *types.Type) (_ types.Value, err error) {
	switch {
	case data == nil:
		return nil, nil
	case t.IsColumn():
		return ev.value(data, t)
	case t == types.Text:
		if data, err = ev.engine.conn.Encoding().ToUTF8(data); err != nil {
			return nil, err
		}
	}
	return t.Decode(data)
}

func (ev *evaluator) call(term *plan.Term, operands [][]byte) (types.Value, error) {
	if term.Invariant {
		if value, known := ev.invariants[term]; known {
			return value, nil
		}
	}
	args, err := ev.arguments(term, operands)
	if args == nil {
		return nil, err
	}
	value, err := term.Function.Eval(args)
	if err == nil && term.Invariant {
		ev.invariants[term] = value
	}
	return value, err
}

// arguments returns nil if one of them is NULL, since every function is strict.
func (ev *evaluator) arguments(term *plan.Term, operands [][]byte) (args []types.Value, err error) {
	if err := ev.engine.checkInterrupts(); err != nil {
		return nil, err
	}
	args = make([]types.Value, len(term.Args))
	hasNull := false
	for i, arg := range term.Args {
		if args[i], err = ev.compute(arg, operands); err != nil {
			return nil, err
		}
		hasNull = hasNull || args[i] == nil
	}
	if hasNull {
		return nil, nil
	}
	return args, nil
}

func (ev *evaluator) aggregate(term *plan.Term, collected []byte) (types.Value, error) {
	accumulator := term.Function.NewAccumulator()
	params := term.Function.Params
	args := make([]types.Value, len(params))
	add := func(fields ...[]byte) (err error) {
		if len(fields) != len(params) {
			return errMalformedTerm
		}
		for i, field := range fields {
			if args[i], err = ev.operand(field, params[i].Type); err != nil {
				return err
			}
		}
		if err := ev.engine.checkInterrupts(); err != nil {
			return err
		}
		return accumulator.Add(args)
	}
	var err error
	switch packer, _ := accumulator.(sqlfuncs.PackedAdder); term.Kind {
	case plan.PackedTerm:
		packer.AddPacked(collected)
	case plan.FramedTerm:
		err = eachFrame(collected, func(item []byte) error { return add(item) })
	default:
		err = eachRecord(collected, add)
	}
	if err != nil {
		return nil, err
	}
	return accumulator.Result()
}

package engine

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/pgbitmap/pgbitmap/internal/backend"
	"github.com/pgbitmap/pgbitmap/internal/plan"
	"github.com/pgbitmap/pgbitmap/types"
)

// evidence is one answer of the server's that a plan rests on.
type evidence struct {
	// sql is described, unless it has an argument: then it is run.
	sql       string
	paramOIDs []uint32
	argument  []byte

	description backend.Description
	reply       []byte
}

// queue asks the question. The answer is in e once the connection has been waited for.
func (e *evidence) queue(conn *backend.Conn) {
	if e.argument == nil {
		conn.Describe(e.sql, e.paramOIDs, &e.description)
		return
	}
	query := backend.Query{SQL: e.sql, Args: []backend.Argument{{OID: types.Text.OID, Value: e.argument}}}
	conn.Run(query, &backend.Receiver{Notice: backend.Quiet, Row: func(dataRow []byte) error {
		fields, err := backend.SplitRow(nil, dataRow)
		if err == nil {
			e.reply = bytes.Clone(fields[0])
		}
		return err
	}})
}

func (e *evidence) question() *evidence {
	return &evidence{sql: e.sql, paramOIDs: e.paramOIDs, argument: e.argument}
}

func (e *evidence) equal(other *evidence) bool { return reflect.DeepEqual(e, other) }

// oracle answers the planner from the client's connection, and keeps the answers.
type oracle struct {
	conn     *backend.Conn
	evidence []*evidence
}

// ask fills in the answer. A planner that starts over gets the answers that it had.
func (o *oracle) ask(e *evidence) error {
	for _, earlier := range o.evidence {
		if earlier.sql == e.sql && slices.Equal(earlier.paramOIDs, e.paramOIDs) && bytes.Equal(earlier.argument, e.argument) {
			*e = *earlier
			return nil
		}
	}
	err := o.conn.Attempt(func() { e.queue(o.conn) })
	if err == nil {
		o.evidence = append(o.evidence, e)
	}
	if !recoverable(err) {
		return disguise(err)
	}
	if err := o.conn.Recover(); err != nil {
		return err
	}
	return fmt.Errorf("%w: %s", plan.ErrRejected, err.Error())
}

func (o *oracle) Describe(sql string, paramOIDs []uint32) (plan.Description, error) {
	e := &evidence{sql: sql, paramOIDs: paramOIDs}
	err := o.ask(e)
	return plan.Description(e.description), err
}

func (o *oracle) Call(function string, request []byte) ([]byte, error) {
	argument, err := o.conn.Encoding().FromUTF8(request)
	if err != nil {
		return nil, errors.Join(plan.ErrRejected, err)
	}
	e := &evidence{sql: "SELECT pgbitmap." + function + "($1::pg_catalog.json)", argument: argument}
	if err := o.ask(e); err != nil {
		return nil, err
	}
	return o.conn.Encoding().ToUTF8(e.reply)
}

package engine

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/pgbitmap/pgbitmap/internal/backend"
	"github.com/pgbitmap/pgbitmap/internal/plan"
	"github.com/pgbitmap/pgbitmap/types"
)

// run is one execution of a plan.
type run struct {
	answers
	statement *Statement
	plan      *plan.Plan
	conn      *backend.Conn
	args      []backend.Argument
	// formats are the client's, one for each column.
	formats []int16

	// held is the result, if it had to be complete before any of it was sent. Otherwise it is in a server's portal.
	held    *spool
	heldTag string
	// committed is set once the run has had an effect, so that it cannot start over with another plan.
	committed bool
	// meter is set under EXPLAIN ANALYZE.
	meter *meter
	// prefix starts the names of its stages.
	prefix string
}

func newRun(s *Statement, p *plan.Plan, args []backend.Argument, values []types.Value, formats []int16) *run {
	return &run{
		answers:   answers{evaluator: newEvaluator(s.engine, p.Templates, values), known: map[digest]bool{}, store: []byte{}},
		statement: s, plan: p, conn: s.engine.conn, args: args, formats: formats,
	}
}

// open does everything up to the reading of rows.
func (r *run) open(portal string) error {
	if err := r.runFeed(); err != nil {
		return err
	}
	switch {
	case r.plan.Strategy == plan.Repeat:
		return r.repeat()
	case r.plan.Strategy == plan.Rehearse && r.plan.Retryable && r.engine.settings.forbidFallback && !r.committed:
		return r.rehearseUntilComplete()
	}
	if err := r.rehearse(); err != nil {
		return err
	}
	query, err := r.query(r.plan.SQL, false)
	if err != nil {
		return err
	}
	r.conn.Use()
	r.conn.Open(portal, query, r.receiver(nil))
	return nil
}

func (r *run) fetch(portal string, limit uint32, emit RowFunc) (Outcome, error) {
	if r.held != nil {
		defer r.measure("result")()
		defer r.count(nil, 0)()
		return r.replay(limit, r.writer(emit))
	}
	defer r.measure("statement")()
	receiver := r.receiver(r.writer(emit))
	r.conn.Fetch(portal, limit, receiver)
	err := r.conn.Wait()
	return Outcome{receiver.Tag, receiver.Suspended}, err
}

func (r *run) replay(limit uint32, write func(dataRow []byte) error) (Outcome, error) {
	rows := 0
	for limit == 0 || rows < int(limit) {
		kind, body, err := r.held.next()
		switch {
		case err != nil:
		case kind == 0 && r.plan.Fields == nil:
			return Outcome{Tag: r.heldTag}, nil
		case kind == 0:
			return Outcome{Tag: withCount(r.heldTag, rows)}, nil
		case kind == 'D':
			rows++
			err = write(body)
		default:
			err = r.conn.Forward(kind, body)
		}
		if err != nil {
			return Outcome{}, err
		}
	}
	return Outcome{Suspended: true}, nil
}

func (r *run) close() {
	if r.held != nil {
		r.held.close()
	}
}

// query returns the plan's SQL, or one of its rehearsals, with the answers so far.
func (r *run) query(sql string, rehearsal bool) (backend.Query, error) {
	q := backend.Query{SQL: sql, Args: r.args}
	if r.plan.Returns {
		q.Formats = r.serverFormats()
	}
	if r.plan.Templates == nil {
		return q, nil
	}
	document, err := r.document(rehearsal)
	q.Args = append(slices.Clip(q.Args),
		backend.Argument{OID: plan.ExtraParamOIDs[0], Format: backend.Binary, Value: binary.BigEndian.AppendUint64(nil, uint64(r.tag))},
		backend.Argument{OID: plan.ExtraParamOIDs[1], Value: document},
		backend.Argument{OID: plan.ExtraParamOIDs[2], Format: backend.Binary, Value: r.store})
	return q, err
}

func (r *run) serverFormats() []int16 {
	formats := slices.Clone(r.formats)
	for i, column := range r.plan.Columns {
		if column.Type != nil {
			formats[i] = backend.Binary
		}
	}
	return formats
}

// receiver takes our own notices, and passes others to the client.
func (r *run) receiver(row func(dataRow []byte) error) *backend.Receiver {
	return r.receiverWith(row, func(notice []byte) error { return r.conn.Forward('N', notice) })
}

func (r *run) receiverWith(row, otherNotice func(body []byte) error) *backend.Receiver {
	return &backend.Receiver{
		Row: func(dataRow []byte) error {
			defer r.count(dataRow, 1)()
			if row == nil {
				return nil
			}
			return row(dataRow)
		},
		Notice: func(notice []byte) error {
			defer r.count(notice, 0)()
			if ours, err := r.absorb(notice); ours || err != nil {
				return err
			}
			return otherNotice(notice)
		},
	}
}

// pass runs a query once, such that its failure can be undone.
func (r *run) pass(name string, queue func()) error {
	if err := r.engine.checkInterrupts(); err != nil {
		return err
	}
	r.misses = 0
	defer r.measure(name)()
	return r.conn.Attempt(queue)
}

func isOverflow(err error) bool {
	return errors.Is(err, errTooManyListed) || errors.Is(err, errTooManyAnswers)
}

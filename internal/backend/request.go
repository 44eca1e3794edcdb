package backend

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgbitmap/pgbitmap/types"
)

// scratch names the proxy's statement and its short-lived portal. The unnamed ones are the client's.
const scratch = "pgbitmap scratch"

// The kinds of message that end the reply to each request.
const (
	parseComplete = "1"
	bindComplete  = "2"
	closeComplete = "3"
	described     = "Tn"
	executed      = "CIs"
	readyForQuery = "Z"
)

// Format codes.
const (
	Text   = pgproto3.TextFormat
	Binary = pgproto3.BinaryFormat
)

// Argument is the value of a parameter.
type Argument struct {
	OID    uint32
	Format int16
	Value  []byte // nil is NULL
}

// Query is a statement with its arguments.
type Query struct {
	SQL  string
	Args []Argument
	// Formats of the result columns: none for all text, one for all, or one each.
	Formats []int16
	// Generic has the server plan without the arguments. Otherwise it copies each into every place that uses it.
	Generic bool
}

// Description is what the server says of a statement before it runs.
type Description struct {
	ParamOIDs []uint32
	// Fields is nil for a statement that returns no rows.
	Fields []pgproto3.FieldDescription
}

func (d *Description) absorb(kind byte, body []byte) error {
	switch kind {
	case 't':
		var parameters pgproto3.ParameterDescription
		err := parameters.Decode(body)
		d.ParamOIDs = parameters.ParameterOIDs
		return err
	case 'T':
		row := pgproto3.RowDescription{Fields: []pgproto3.FieldDescription{}}
		err := row.Decode(bytes.Clone(body))
		d.Fields = row.Fields
		return err
	}
	return nil
}

// Quiet is a Notice function that drops notices.
func Quiet([]byte) error { return nil }

func (c *Conn) encode(sql string) string {
	encoded, err := c.Encoding().FromUTF8([]byte(sql))
	if err != nil && c.queueErr == nil {
		c.queueErr = err
	}
	return string(encoded)
}

// TextArgument returns an argument of type text.
func (c *Conn) TextArgument(text string) Argument {
	return Argument{OID: types.Text.OID, Value: []byte(c.encode(text))}
}

// Simple queues a statement of the simple protocol. Unless a block is open, it ends the transaction.
func (c *Conn) Simple(sql string, r *Receiver) {
	c.request(&pgproto3.Query{String: c.encode(sql)}, readyForQuery, r)
}

// DropUnnamed queues what a simple Query does to the client's unnamed statement and portal.
func (c *Conn) DropUnnamed() {
	c.request(&pgproto3.Close{ObjectType: 'S'}, closeComplete, nil)
	c.ClosePortal("")
}

func (c *Conn) parse(sql string, paramOIDs []uint32, r *Receiver) {
	encoded := c.encode(sql)
	c.closeStatement() // an error, here or in another client of a pooler, may have left it behind
	c.request(&pgproto3.Parse{Name: scratch, Query: encoded, ParameterOIDs: paramOIDs}, parseComplete, r)
}

func (c *Conn) closeStatement() {
	c.request(&pgproto3.Close{ObjectType: 'S', Name: scratch}, closeComplete, nil)
}

// Describe queues the analysis of a statement, whose result goes to d.
func (c *Conn) Describe(sql string, paramOIDs []uint32, d *Description) {
	c.parse(sql, paramOIDs, &Receiver{Notice: Quiet})
	c.DescribeStatement(scratch, d)
	c.closeStatement()
}

// DescribeStatement queues a Describe of a prepared statement.
func (c *Conn) DescribeStatement(name string, d *Description) {
	c.request(&pgproto3.Describe{ObjectType: 'S', Name: name}, described, &Receiver{Description: d, Notice: Quiet})
}

// DescribePortal queues a Describe of a portal or cursor.
func (c *Conn) DescribePortal(name string, d *Description) {
	c.request(&pgproto3.Describe{ObjectType: 'P', Name: name}, described, &Receiver{Description: d})
}

// Parse queues a client's own Parse message.
func (c *Conn) Parse(message *pgproto3.Parse) { c.request(message, parseComplete, nil) }

// Open queues the making of a portal.
func (c *Conn) Open(portal string, q Query, r *Receiver) {
	bind := &pgproto3.Bind{DestinationPortal: portal, PreparedStatement: scratch, ResultFormatCodes: q.Formats}
	oids := make([]uint32, len(q.Args))
	for i, arg := range q.Args {
		oids[i] = arg.OID
		bind.ParameterFormatCodes = append(bind.ParameterFormatCodes, arg.Format)
		bind.Parameters = append(bind.Parameters, arg.Value)
	}
	if q.Generic {
		c.setLocally(`pg_catalog.set_config('pgbitmap.plan_cache_mode', pg_catalog.current_setting('plan_cache_mode'), true),
			pg_catalog.set_config('plan_cache_mode', 'force_generic_plan', true)`)
		defer c.setLocally(`pg_catalog.set_config('plan_cache_mode', pg_catalog.current_setting('pgbitmap.plan_cache_mode'), true)`)
	}
	c.ClosePortal(portal)
	c.parse(q.SQL, oids, r)
	c.request(bind, bindComplete, r)
	c.closeStatement() // the portal keeps its plan
}

// Reserve takes a portal's name with an empty statement, so that the server refuses the name if it is in use, and
// refuses it to others from now on.
func (c *Conn) Reserve(portal string) error {
	c.Use()
	c.parse("", nil, nil)
	c.request(&pgproto3.Bind{DestinationPortal: portal, PreparedStatement: scratch}, bindComplete, nil)
	c.closeStatement()
	return c.Wait()
}

func (c *Conn) setLocally(calls string) {
	const portal = "pgbitmap setting"
	c.Open(portal, Query{SQL: "SELECT " + calls}, nil)
	c.Fetch(portal, 0, nil)
	c.ClosePortal(portal)
}

// Fetch queues the reading of up to limit rows from a portal, or of all rows if limit is 0.
func (c *Conn) Fetch(portal string, limit uint32, r *Receiver) {
	c.request(&pgproto3.Execute{Portal: portal, MaxRows: limit}, executed, r)
}

// ClosePortal queues the closing of a portal, which need not exist. After an error the server would never reply, so
// it does nothing until a Sync is queued.
func (c *Conn) ClosePortal(portal string) {
	if c.skipping && !slices.ContainsFunc(c.awaited, func(r reply) bool { return r.endings == readyForQuery }) {
		return
	}
	c.request(&pgproto3.Close{ObjectType: 'P', Name: portal}, closeComplete, nil)
}

// Run queues a statement that runs to its end. r may be nil.
func (c *Conn) Run(q Query, r *Receiver) {
	c.Open(scratch, q, r)
	c.Fetch(scratch, 0, r)
	c.ClosePortal(scratch)
}

// Collect queues a statement whose rows are appended to rows.
func (c *Conn) Collect(q Query, rows *[][][]byte) {
	c.Run(q, &Receiver{Row: func(dataRow []byte) error {
		fields, err := SplitRow(nil, bytes.Clone(dataRow))
		*rows = append(*rows, fields)
		return err
	}})
}

var errShortRow = errors.Join(ErrBroken, errors.New("malformed DataRow"))

// SplitRow appends the fields of a DataRow to fields, without copying them. A nil field is NULL.
func SplitRow(fields [][]byte, dataRow []byte) ([][]byte, error) {
	if len(dataRow) < 2 {
		return nil, errShortRow
	}
	count, rest := binary.BigEndian.Uint16(dataRow), dataRow[2:]
	for range count {
		if len(rest) < 4 {
			return nil, errShortRow
		}
		size := int(int32(binary.BigEndian.Uint32(rest)))
		switch rest = rest[4:]; {
		case size < 0:
			fields = append(fields, nil)
		case size > len(rest):
			return nil, errShortRow
		default:
			fields, rest = append(fields, rest[:size:size]), rest[size:]
		}
	}
	return fields, nil
}

// AppendRow appends the body of a DataRow.
func AppendRow(dst []byte, fields [][]byte) []byte {
	dst = binary.BigEndian.AppendUint16(dst, uint16(len(fields)))
	for _, field := range fields {
		dst = AppendField(dst, field)
	}
	return dst
}

// AppendField appends a value after its length, as rows and arrays hold it.
func AppendField(dst, field []byte) []byte {
	if field == nil {
		return append(dst, 0xff, 0xff, 0xff, 0xff)
	}
	return append(binary.BigEndian.AppendUint32(dst, uint32(len(field))), field...)
}

//go:build clients

package clients

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
)

type pgxConn struct {
	ctx context.Context
	// plain knows nothing of the column types, and registered has a binary codec for each.
	plain, registered *pgx.Conn
}

func pgxIn(mode string) func(*testing.T, url.URL) conn {
	return func(t *testing.T, db url.URL) conn {
		ctx, stop := context.WithTimeout(t.Context(), hangLimit)
		t.Cleanup(stop)
		db.RawQuery = "default_query_exec_mode=" + mode
		c := pgxConn{ctx: ctx, plain: connect(t, db.String()), registered: connect(t, db.String())}
		for _, f := range families() {
			var oid uint32
			if err := c.registered.QueryRow(ctx, "SELECT $1::text::regtype::oid", f.name).Scan(&oid); err != nil {
				t.Fatal(err)
			}
			c.registered.TypeMap().RegisterType(&pgtype.Type{Name: f.name, OID: oid, Codec: pgtype.ByteaCodec{}})
		}
		return c
	}
}

func (c pgxConn) do(r request) (string, error) {
	lines, err := c.lines(r)
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		return "ERROR " + refusal.Code, nil
	}
	return rows(lines...), err
}

func (c pgxConn) lines(r request) ([]string, error) {
	switch r.verb {
	case binary:
		return c.query(c.registered, r.sql, r.rows...)
	case batch:
		var b pgx.Batch
		for _, row := range r.rows {
			b.Queue(r.sql, goValues(row)...)
		}
		return nil, c.plain.SendBatch(c.ctx, &b).Close()
	case cursor:
		return c.fetch(r)
	case copyIn:
		_, err := c.plain.PgConn().CopyFrom(c.ctx, strings.NewReader(strings.Join(r.rows, "\n")), r.sql)
		return nil, err
	case copyOut:
		var data strings.Builder
		_, err := c.plain.PgConn().CopyTo(c.ctx, &data, r.sql)
		return strings.Fields(data.String()), err
	case describe:
		return c.describe(r.sql)
	case cancel:
		done := make(chan error, 1)
		go func() {
			_, err := c.query(c.plain, r.sql, r.rows...)
			done <- err
		}()
		r.running()
		return nil, errors.Join(c.plain.PgConn().CancelRequest(c.ctx), <-done)
	}
	return c.query(c.plain, r.sql, r.rows...)
}

func (c pgxConn) query(on *pgx.Conn, sql string, row ...string) ([]string, error) {
	result, _ := on.Query(c.ctx, sql, goValues(strings.Join(row, ""))...) // CollectRows reports the error
	return pgx.CollectRows(result, func(row pgx.CollectableRow) (string, error) {
		values, err := row.Values()
		var cells []string
		for _, value := range values {
			switch value := value.(type) {
			case nil:
				cells = append(cells, "NULL")
			case []byte:
				cells = append(cells, fmt.Sprintf(`\x%x`, value))
			case pgtype.Numeric:
				text, _ := value.Value()
				cells = append(cells, fmt.Sprint(text))
			default:
				cells = append(cells, fmt.Sprint(value))
			}
		}
		return strings.Join(cells, "|"), err
	})
}

func (c pgxConn) fetch(r request) (all []string, err error) {
	if _, err := c.query(c.plain, "DECLARE pages CURSOR FOR "+r.sql, r.rows...); err != nil {
		return nil, err
	}
	for {
		// A cached description would be that of an earlier cursor with this name.
		page, err := c.query(c.plain, "FETCH 2 FROM pages -- "+r.sql)
		if err != nil {
			return nil, err
		}
		if all = append(all, page...); len(page) == 0 {
			_, err := c.plain.Exec(c.ctx, "CLOSE pages")
			return all, err
		}
	}
}

func (c pgxConn) describe(sql string) (names []string, err error) {
	statement, err := c.registered.Prepare(c.ctx, "", sql)
	if err != nil {
		return nil, err
	}
	for _, field := range statement.Fields {
		known, ok := c.registered.TypeMap().TypeForOID(field.DataTypeOID)
		if !ok {
			return nil, fmt.Errorf("column %s has the unknown type %d", field.Name, field.DataTypeOID)
		}
		names = append(names, known.Name)
	}
	return names, nil
}

// goValues trusts the scenario to write its arguments well.
func goValues(row string) (values []any) {
	for argument := range strings.FieldsSeq(row) {
		switch kind, text, _ := strings.Cut(argument, ":"); kind {
		case "null":
			values = append(values, nil)
		case "untyped", "string":
			values = append(values, text)
		case "int":
			number, _ := strconv.Atoi(text)
			values = append(values, number)
		case "ints":
			var numbers []int32
			_ = json.Unmarshal([]byte("["+text+"]"), &numbers)
			values = append(values, numbers)
		default:
			stored, _ := hex.DecodeString(text)
			values = append(values, stored)
		}
	}
	return values
}

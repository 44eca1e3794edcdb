package session

import (
	"bytes"
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgbitmap/pgbitmap/internal/backend"
	"github.com/pgbitmap/pgbitmap/internal/copydata"
	"github.com/pgbitmap/pgbitmap/internal/engine"
	"github.com/pgbitmap/pgbitmap/internal/sqltext"
)

// copyOutRoutine runs a query, and writes its rows as COPY TO STDOUT would.
func (s *session) copyOutRoutine(sql string, statement *pg.CopyStmt, query string) (*routine, error) {
	rows, err := s.queryRoutine(query, nil)
	if rows == nil || len(rows.fields) == 0 || len(rows.paramOIDs) > 0 {
		return nil, err
	}
	names := make([]string, len(rows.fields))
	for i, field := range rows.fields {
		name, err := s.Encoding().ToUTF8(field.Name)
		if err != nil {
			return nil, err
		}
		names[i] = string(name)
	}
	return command(nil, func(binding, engine.RowFunc) (string, error) {
		options := s.copyOptions(statement, names)
		response, header, err := s.rehearseCopy(sql, names)
		if err != nil {
			return "", err
		}
		out := &copyWriter{session: s, options: options, writer: copydata.NewWriter(options), response: response, header: header}
		format := int16(backend.Text)
		if options.Format == copydata.Binary {
			format, out.header, out.data = backend.Binary, nil, out.writer.Header(nil, nil)
		}
		if _, err := s.runOnce(rows, nil, slices.Repeat([]int16{format}, len(names)), out.row); err != nil {
			return "", err
		}
		return "COPY " + strconv.Itoa(out.rows), out.end()
	}), nil
}

// rehearseCopy copies no rows under the statement's options, so that the server checks them and writes the header.
func (s *session) rehearseCopy(sql string, names []string) (response, header []byte, err error) {
	columns := make([]string, len(names))
	for i, name := range names {
		columns[i] = "1 AS " + sqltext.QuoteIdentifier(name)
	}
	_, _, options := copyParts(sql)
	empty := "COPY (SELECT " + strings.Join(columns, ", ") + " WHERE false) TO STDOUT " + sql[options:]
	s.conn.Run(backend.Query{SQL: empty}, &backend.Receiver{Other: func(kind byte, body []byte) error {
		switch kind {
		case 'H':
			response = bytes.Clone(body)
		case 'd':
			header = bytes.Clone(body)
		}
		return nil
	}})
	err = s.conn.Wait()
	return response, header, unplaced(err)
}

// copyWriter sends COPY data. It starts with the first row, so that an earlier error comes outside the copy.
type copyWriter struct {
	session          *session
	options          copydata.Options
	writer           *copydata.Writer
	response, header []byte
	data             []byte
	rows             int
}

func (w *copyWriter) start() (err error) {
	if w.rows == 0 {
		if err = w.session.Forward('H', w.response); err == nil && w.header != nil {
			err = w.session.Forward('d', w.header)
		}
	}
	return err
}

func (w *copyWriter) row(fields [][]byte) error {
	err := w.start()
	w.rows++
	if from, to := w.session.Encoding(), w.options.Encoding; from != to && w.options.Format != copydata.Binary {
		for i := 0; i < len(fields) && err == nil; i++ {
			if fields[i], err = from.ToUTF8(fields[i]); err == nil {
				fields[i], err = to.FromUTF8(fields[i])
			}
		}
	}
	if err != nil {
		return err
	}
	return w.send(w.writer.Row(w.data, fields))
}

func (w *copyWriter) send(data []byte) error {
	if w.data = data[:0]; len(data) == 0 {
		return nil
	}
	return w.session.Forward('d', data)
}

func (w *copyWriter) end() error {
	err := w.start()
	if err == nil {
		err = w.send(w.writer.Trailer(w.data))
	}
	if err != nil {
		return err
	}
	return w.session.Forward('c', nil)
}

package engine

import (
	"github.com/pgbitmap/pgbitmap/internal/backend"
	"github.com/pgbitmap/pgbitmap/types"
)

// writer returns a function that turns a row of the server's into the client's, and passes it to emit.
func (r *run) writer(emit RowFunc) func(dataRow []byte) error {
	var fields [][]byte
	buffers := make([][]byte, len(r.plan.Columns))
	return func(dataRow []byte) (err error) {
		if fields, err = backend.SplitRow(fields[:0], dataRow); err != nil {
			return err
		}
		if len(fields) != len(r.plan.Columns) {
			return errMalformedTerm
		}
		for i, column := range r.plan.Columns {
			if column.Type == nil || fields[i] == nil {
				continue
			}
			var value types.Value
			if column.Deferred {
				value, err = r.value(fields[i], column.Type)
			} else {
				value, err = column.Type.Decode(fields[i])
			}
			if fields[i] = nil; err == nil && value != nil {
				buffers[i], err = r.appendValue(buffers[i][:0], value, i)
				fields[i] = buffers[i]
			}
			if err != nil {
				return err
			}
		}
		return emit(fields)
	}
}

// appendValue writes a value of a result column in the client's format. The result is never nil.
func (r *run) appendValue(dst []byte, value types.Value, column int) (_ []byte, err error) {
	if dst == nil {
		dst = []byte{}
	}
	if array, ok := value.(types.ArrayValue); ok && array.Elem.IsColumn() {
		array.ElemOID = r.statement.catalog.Elements[r.plan.Fields[column].DataTypeOID]
		value = array
	}
	if r.formats[column] == backend.Binary {
		dst = value.AppendBinary(dst)
	} else if dst, err = value.AppendText(dst, r.engine.settings.format); err != nil {
		return nil, err
	}
	if _, isText := value.(types.TextValue); isText {
		return r.conn.Encoding().FromUTF8(dst)
	}
	return dst, nil
}

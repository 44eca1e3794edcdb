package copydata

import "encoding/binary"

// Writer writes what COPY TO does, byte for byte. Each method appends to dst and returns it.
//
// The server sends each row as one message. The binary header shares the first row's, or the trailer's.
type Writer struct {
	options Options
	syntax  fieldSyntax
}

// NewWriter returns a Writer for the options.
func NewWriter(o Options) *Writer {
	return &Writer{options: o, syntax: newFieldSyntax(&o)}
}

// Header appends the binary format's header, or the line of column names if the options ask for it.
func (w *Writer) Header(dst []byte, names []string) []byte {
	if w.options.Format == Binary {
		return append(dst, binarySignature+"\x00\x00\x00\x00"+"\x00\x00\x00\x00"...) // no flags, no extension
	}
	if !w.options.Header {
		return dst
	}
	for column, name := range names {
		if column > 0 {
			dst = append(dst, w.options.Delimiter)
		}
		dst = w.syntax.appendOutput(dst, []byte(name), false, len(names) == 1)
	}
	return append(dst, '\n')
}

// Row appends one row. A nil field is NULL.
func (w *Writer) Row(dst []byte, fields [][]byte) []byte {
	if w.options.Format == Binary {
		dst = binary.BigEndian.AppendUint16(dst, uint16(len(fields))) // A row has at most 1,664 columns.
		for _, field := range fields {
			if field == nil {
				dst = append(dst, binaryNull...)
			} else {
				dst = appendBinaryField(dst, field)
			}
		}
		return dst
	}
	for column, field := range fields {
		if column > 0 {
			dst = append(dst, w.options.Delimiter)
		}
		if field == nil {
			dst = append(dst, w.options.Null...)
		} else {
			dst = w.syntax.appendOutput(dst, field, flagged(w.options.ForceQuote, column), len(fields) == 1)
		}
	}
	return append(dst, '\n')
}

// Trailer appends what follows the last row, which is nothing except in the binary format.
func (w *Writer) Trailer(dst []byte) []byte {
	if w.options.Format == Binary {
		return append(dst, binaryTrailer...)
	}
	return dst
}

package copydata

// fieldSyntax is what differs between text and CSV within a row.
type fieldSyntax interface {
	// fieldEnd returns the position of the delimiter that ends the field at start, or the end of the row.
	// It is not ok if the field is malformed.
	fieldEnd(row []byte, start int) (end int, ok bool)
	// decode appends a field's value to dst, which is empty. NULL and the default marker are not present.
	decode(dst, raw []byte, column int) (value []byte, present bool)
	// appendInput appends a field that COPY FROM reads as value.
	appendInput(dst, value []byte, column int) ([]byte, error)
	// appendOutput appends the field that COPY TO writes for value, which may be alone in its row.
	appendOutput(dst, value []byte, forceQuote, alone bool) []byte
}

func newFieldSyntax(o *Options) fieldSyntax {
	if o.Format == CSV {
		return newCSVSyntax(o)
	}
	return newTextSyntax(o)
}

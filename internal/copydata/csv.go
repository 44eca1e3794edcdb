package copydata

// csvSyntax is the syntax of fields in the CSV format. Quotes may open and close anywhere in a field.
type csvSyntax struct {
	*Options
	readStops, needQuotes, needEscapes *byteSet
}

func newCSVSyntax(o *Options) csvSyntax {
	return csvSyntax{
		Options:     o,
		readStops:   o.stopsAt(o.Delimiter, o.Quote, o.Escape),
		needQuotes:  o.stopsAt(o.Delimiter, o.Quote, '\n', '\r'),
		needEscapes: o.stopsAt(o.Quote, o.Escape),
	}
}

// escapes reports whether the byte at i, which is inside quotes, makes the next one plain.
func (o *Options) escapes(data []byte, i int) bool {
	return data[i] == o.Escape && i+1 < len(data) && (data[i+1] == o.Escape || data[i+1] == o.Quote)
}

func (s csvSyntax) fieldEnd(row []byte, start int) (end int, ok bool) {
	quoted := false
	for i := s.readStops.next(row, start); i < len(row); i = s.readStops.next(row, s.characterEnd(row, i)) {
		switch {
		case !quoted && row[i] == s.Delimiter:
			return i, true
		case quoted && s.escapes(row, i):
			i++
		case row[i] == s.Quote:
			quoted = !quoted
		}
	}
	return len(row), !quoted
}

func (s csvSyntax) decode(dst, raw []byte, column int) (value []byte, present bool) {
	if string(raw) == s.Null {
		return append(dst, raw...), flagged(s.ForceNotNull, column)
	}
	for i, quoted := 0, false; ; {
		stop := s.readStops.next(raw, i)
		dst = append(dst, raw[i:stop]...)
		if stop == len(raw) {
			return dst, !s.isDefault(raw) && !s.forcesNull(dst, column)
		}
		switch i = s.characterEnd(raw, stop); {
		case quoted && s.escapes(raw, stop):
			dst = append(dst, raw[i])
			i++
		case raw[stop] == s.Quote:
			quoted = !quoted
		default:
			dst = append(dst, raw[stop:i]...)
		}
	}
}

func (s csvSyntax) forcesNull(value []byte, column int) bool {
	return flagged(s.ForceNull, column) && string(value) == s.Null
}

func (s csvSyntax) appendOutput(dst, value []byte, forceQuote, alone bool) []byte {
	if forceQuote || string(value) == s.Null || alone && string(value) == endMarker || s.holdsSyntax(value) {
		return s.appendQuoted(dst, value)
	}
	return append(dst, value...)
}

func (s csvSyntax) holdsSyntax(value []byte) bool {
	for i := s.needQuotes.next(value, 0); i < len(value); i = s.needQuotes.next(value, s.characterEnd(value, i)) {
		if !s.Encoding.HidesNextByte(value[i]) {
			return true
		}
	}
	return false
}

func (s csvSyntax) appendQuoted(dst, value []byte) []byte {
	dst = append(dst, s.Quote)
	for i := 0; ; {
		stop := s.needEscapes.next(value, i)
		dst = append(dst, value[i:stop]...)
		if stop == len(value) {
			return append(dst, s.Quote)
		}
		if value[stop] == s.Quote || value[stop] == s.Escape {
			dst = append(dst, s.Escape)
		}
		i = s.characterEnd(value, stop)
		dst = append(dst, value[stop:i]...)
	}
}

func (s csvSyntax) appendInput(dst, value []byte, column int) ([]byte, error) {
	switch {
	case !s.forcesNull(value, column):
		return s.appendQuoted(dst, value), nil
	case flagged(s.ForceNotNull, column): // with both options, quoted and unquoted swap their meanings
		return append(dst, value...), nil
	}
	return dst, errReadsAsNull
}

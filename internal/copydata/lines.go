package copydata

import "bytes"

const (
	endMarker = `\.`
	// longestLookahead is the end marker and a line ending.
	longestLookahead = len(endMarker + "\r\n")
	// firstMajorWithoutCSVMarker is the version that made the end marker plain data in CSV.
	firstMajorWithoutCSVMarker = 18
)

// line is the extent of one line at the start of the data: its row, and then what ends it.
type line struct {
	rowEnd, end int
	// malformed means that the server will refuse the line.
	malformed bool
	// last means that the line ends with the end marker. The server ignores what follows.
	last bool
}

// lineScanner finds where lines end, as the server does. It resumes where it stopped, so it reads each byte once.
type lineScanner struct {
	*Options
	stops *byteSet
	// ending is that of the first line, which all others must share.
	ending string
	// number is that of the current line. It counts the line breaks inside quotes too.
	number int64

	pos    int
	quoted bool
}

func newLineScanner(o *Options) *lineScanner {
	stops := o.stopsAt('\r', '\n', '\\')
	if o.Format == CSV {
		stops[o.Quote], stops[o.Escape] = true, true
	}
	return &lineScanner{Options: o, stops: stops, number: 1}
}

// advance moves on from the line that scan found.
func (s *lineScanner) advance() {
	s.number++
	s.pos, s.quoted = 0, false
}

// scan looks for the end of the line that starts data. Until it finds it, each call's data must extend the last's.
func (s *lineScanner) scan(data []byte, atEOF bool) (l line, found bool) {
	for s.pos = s.stops.next(data, s.pos); s.pos < len(data); s.pos = s.stops.next(data, s.pos) {
		rest := data[s.pos:]
		if !atEOF && len(rest) < s.lookahead(rest) {
			return line{}, false
		}
		if !s.quoted && (rest[0] == '\n' || rest[0] == '\r') {
			size, ok := s.readEnding(rest)
			return line{rowEnd: s.pos, end: s.pos + size, malformed: !ok}, true
		}
		if l, found := s.readEndMarker(rest); found {
			return l, true
		}
		s.step(data)
	}
	return line{rowEnd: len(data), end: len(data)}, atEOF && len(data) > 0
}

// lookahead is how many bytes it takes to tell what the first one means.
func (s *lineScanner) lookahead(rest []byte) int {
	switch {
	case rest[0] == '\n':
		return 1
	case bytes.HasPrefix(rest, []byte(endMarker)):
		return longestLookahead
	case rest[0] == '\\':
		return 3 // it may escape a character of two bytes
	}
	return 2
}

// readEnding reads a line ending, which is ok if it is like the first line's.
func (s *lineScanner) readEnding(rest []byte) (size int, ok bool) {
	if s.ending == "" {
		for _, ending := range []string{"\r", "\r\n", "\n"} {
			if bytes.HasPrefix(rest, []byte(ending)) {
				s.ending = ending
			}
		}
	}
	if s.ending != "" && bytes.HasPrefix(rest, []byte(s.ending)) {
		return len(s.ending), true
	}
	return min(1, len(rest)), false
}

// readEndMarker reads \. and its line ending. In text, it may follow a row on its line, and is an error without the
// ending. In CSV, it is then data.
func (s *lineScanner) readEndMarker(rest []byte) (l line, found bool) {
	if s.Format == CSV && (s.pos > 0 || s.ServerMajor >= firstMajorWithoutCSVMarker) {
		return line{}, false
	}
	after, found := bytes.CutPrefix(rest, []byte(endMarker))
	if !found {
		return line{}, false
	}
	size, ok := s.readEnding(after)
	return line{rowEnd: s.pos, end: s.pos + len(endMarker) + size, malformed: !ok, last: ok}, ok || s.Format == Text
}

// step moves past a character that does not end the line.
func (s *lineScanner) step(data []byte) {
	switch c := data[s.pos]; {
	case s.Format == Text:
		if c == '\\' {
			s.pos++
		}
	case s.quoted && s.Escape != s.Quote && s.escapes(data, s.pos):
		s.pos++
	case c == s.Quote:
		s.quoted = !s.quoted
	case c == '\n' && s.ending == "\n", c == '\r' && s.ending != "\n":
		s.number++
	}
	s.pos = s.characterEnd(data, s.pos)
}

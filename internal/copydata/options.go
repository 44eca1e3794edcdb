// Package copydata reads and writes the text, CSV and binary formats of COPY, as PostgreSQL 14 to 18 do.
//
// It converts no encodings: fields, names and the strings in Options are all in the encoding of the data.
package copydata

import "github.com/pgbitmap/pgbitmap/internal/sqltext"

// Format is COPY's FORMAT option.
type Format uint8

// The formats.
const (
	Text Format = iota
	CSV
	Binary
)

// Options are the options of a COPY statement that the server has accepted. Start from Defaults.
type Options struct {
	Format Format
	// Escape must be set along with Quote: where a statement gives only QUOTE, the two are equal.
	Delimiter, Quote, Escape byte
	Null                     string
	// Default is the marker that stands for a column's default, if there is one.
	Default *string
	// Header is also true for HEADER MATCH.
	Header bool
	// ForceQuote, ForceNotNull and ForceNull go by column. Columns past their end are false.
	ForceQuote, ForceNotNull, ForceNull []bool
	// Encoding is that of the data. Nil means UTF8.
	Encoding *sqltext.Encoding
	// ServerMajor is the server's major version. From 18 on, a line of \. no longer ends CSV data.
	// Zero means an earlier version.
	ServerMajor int
}

// Defaults returns the options of a statement that gives only a format.
func Defaults(f Format) Options {
	switch f {
	case Text:
		return Options{Format: f, Delimiter: '\t', Null: `\N`}
	case CSV:
		return Options{Format: f, Delimiter: ',', Quote: '"', Escape: '"'}
	case Binary:
	}
	return Options{Format: f}
}

func (o *Options) isDefault(raw []byte) bool { return o.Default != nil && string(raw) == *o.Default }

func flagged(flags []bool, column int) bool { return column < len(flags) && flags[column] }

// byteSet marks the bytes at which a scan must stop and look. It includes those that hide the next byte.
type byteSet [256]bool

func (o *Options) stopsAt(members ...byte) *byteSet {
	var set byteSet
	for b := range byte(0x80) {
		set[0x80+b] = o.Encoding.HidesNextByte(0x80 + b)
	}
	for _, b := range members {
		set[b] = true
	}
	return &set
}

// next returns the position of the first member at or after i, or len(data).
func (s *byteSet) next(data []byte, i int) int {
	for ; i < len(data); i++ {
		if s[data[i]] {
			return i
		}
	}
	return len(data)
}

// characterEnd returns the position after data[i] and any byte that it hides.
func (o *Options) characterEnd(data []byte, i int) int {
	if i < len(data) && o.Encoding.HidesNextByte(data[i]) {
		i++
	}
	return min(i+1, len(data))
}

package bitarray

import (
	"cmp"
	"fmt"
	"math/bits"
	"strconv"
	"strings"
)

const (
	// DefaultWidth is the width of a text form that states none.
	DefaultWidth = 32

	maxWidthDigits = 9
	spaces         = " \t\n\v\f\r"
)

// String returns the text form, such as {0-15,18}/32: the inclusive ranges of set bits, and the width.
func (a *Array) String() string {
	text, _ := a.AppendTextWithin(nil, int(^uint(0)>>1))
	return string(text)
}

// AppendTextWithin appends the text form. It gives up and returns false once the ranges take more than limit bytes.
func (a *Array) AppendTextWithin(dst []byte, limit int) ([]byte, bool) {
	dst = append(dst, '{')
	start := len(dst)
	for r := range a.Ranges() {
		if len(dst) > start {
			dst = append(dst, ',')
		}
		if dst = r.First.appendDecimal(dst); r.Last != r.First {
			dst = r.Last.appendDecimal(append(dst, '-'))
		}
		if len(dst)-start > limit {
			return nil, false
		}
	}
	return strconv.AppendInt(append(dst, "}/"...), int64(a.width), 10), true
}

// Parse reads the text form. Ranges may overlap and come in any order, and white space may surround any token.
// Of several faults it reports the syntax first, then the width, and then the first faulty range.
func Parse(text string) (*Array, error) {
	list, opened := strings.CutPrefix(strings.Trim(text, spaces), "{")
	list, suffix, closed := strings.Cut(list, "}")
	if !opened || !closed {
		return nil, fmt.Errorf(`%w: the ranges must stand between "{" and "}"`, ErrSyntax)
	}
	width, err := parseWidth(suffix)
	if err != nil {
		return nil, err
	}
	a, fault := New(width)
	if strings.Trim(list, spaces) == "" {
		return a, fault
	}
	for item := range strings.SplitSeq(list, ",") {
		first, last, isRange := strings.Cut(item, "-")
		if !isRange {
			last = first
		}
		if first, last = strings.Trim(first, spaces), strings.Trim(last, spaces); !isDigits(first) || !isDigits(last) {
			return nil, fmt.Errorf("%w: %.90q is neither a position nor a range", ErrSyntax, item)
		}
		if fault == nil {
			fault = cmp.Or(a.setDecimal(first, last), a.CheckSize())
		}
	}
	if fault != nil {
		return nil, fault
	}
	return a, nil
}

func parseWidth(suffix string) (int, error) {
	if suffix == "" {
		return DefaultWidth, nil
	}
	digits, hasSlash := strings.CutPrefix(strings.TrimLeft(suffix, spaces), "/")
	if digits = strings.TrimLeft(digits, spaces); !hasSlash || !isDigits(digits) || len(digits) > maxWidthDigits {
		return 0, fmt.Errorf(`%w: only a width, such as "/32", may follow "}"`, ErrSyntax)
	}
	return strconv.Atoi(digits)
}

func isDigits(text string) bool {
	return text != "" && !strings.ContainsFunc(text, func(c rune) bool { return c < '0' || c > '9' })
}

func (a *Array) setDecimal(first, last string) error {
	var ends [2]Index
	for n, digits := range [2]string{first, last} {
		var fits bool
		if ends[n], fits = parseIndex(digits); !fits || a.Last().less(ends[n]) {
			return fmt.Errorf("%w: %.50s is past the end of an array of width %d", ErrRange, digits, a.width)
		}
	}
	if ends[1].less(ends[0]) {
		return fmt.Errorf("%w: the range %v-%v runs backwards", ErrSyntax, ends[0], ends[1])
	}
	return a.SetRange(Range{ends[0], ends[1]})
}

func parseIndex(digits string) (i Index, fits bool) {
	for _, digit := range []byte(digits) {
		overflow, hi := bits.Mul64(i.Hi, 10)
		spill, lo := bits.Mul64(i.Lo, 10)
		lo, carry := bits.Add64(lo, uint64(digit-'0'), 0)
		if hi, carry = bits.Add64(hi, spill, carry); overflow|carry != 0 {
			return Index{}, false
		}
		i = Index{hi, lo}
	}
	return i, true
}

package importer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"unicode/utf8"

	"github.com/pgbitmap/pgbitmap/internal/foreign"
	"github.com/pgbitmap/pgbitmap/internal/tablefile"
	"github.com/pgbitmap/pgbitmap/types"
)

const (
	maxRowSize = 16 << 20
	// maxBitmapSize bounds a bitmap's file, or its row.
	maxBitmapSize = 256 << 20
	// rowsPerReport is how often progress is reported and cancellation noticed.
	rowsPerReport = 1 << 14
)

// ReadTable takes the rows of a CSV or TSV file. The name is for messages.
func (im *Import) ReadTable(ctx context.Context, name string, file io.Reader) error {
	if im.Bitmap != "" {
		return im.readRows(ctx, name, file, []string{im.Bitmap}, func(keys, rest [][]byte, at place, rows *tablefile.Reader) error {
			if len(rest[0]) == 0 {
				return emptyError(im.Bitmap)
			}
			return im.addBitmap(keys, rest[0], at, rows.CheckText)
		})
	}
	columns, isExport := []string{im.Member}, exportedMember.MatchString(im.Member)
	if im.Value != "" {
		columns = append(columns, im.Value)
	}
	return im.readRows(ctx, name, file, columns, func(keys, rest [][]byte, at place, rows *tablefile.Reader) error {
		if isExport {
			unguard(keys)
		}
		return im.addEntry(keys, rest, at, rows.CheckText)
	})
}

// rowFunc takes a row's keys, none of which is NULL, and its other wanted fields.
type rowFunc func(keys, rest [][]byte, at place, rows *tablefile.Reader) error

func (im *Import) readRows(ctx context.Context, name string, file io.Reader, columns []string, add rowFunc) error {
	im.files = append(im.files, name)
	options := im.File
	options.Columns, options.MaxRowSize = slices.Concat(im.Keys, columns), maxRowSize
	if im.Bitmap != "" {
		options.MaxRowSize = maxBitmapSize
	}
	rows, err := tablefile.Open(file, options)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	im.summary.TitleLines += rows.TitleLines
	// Where the decimal mark is a comma, files are delimited by something else.
	im.ids.commaGroups = rows.Delimiter() == ','
	for {
		row, err := rows.Next()
		if err != nil {
			if errors.Is(err, io.EOF) {
				return nil
			}
			return fmt.Errorf("%s: %w", name, err)
		}
		at, keys := place{len(im.files) - 1, rows.Line()}, row[:len(im.Keys)]
		if im.SkipEmpty && slices.ContainsFunc(row, func(field []byte) bool { return len(field) == 0 }) {
			im.summary.Skipped++
		} else if null := slices.IndexFunc(keys, func(field []byte) bool { return field == nil }); null >= 0 {
			return im.errorAt(at, emptyError(im.Keys[null]))
		} else if err := add(keys, row[len(keys):], at, rows); err != nil {
			return im.errorAt(at, err)
		}
		if err := im.afterRow(ctx); err != nil {
			return err
		}
	}
}

func emptyError(column string) error {
	return fmt.Errorf("column %q is empty; --skip-empty leaves such rows out", column)
}

// ReadBitmap takes a file that is one bitmap, for a key with a text for each key column.
func (im *Import) ReadBitmap(ctx context.Context, name string, key []string, file io.Reader) error {
	im.files = append(im.files, name)
	at := place{file: len(im.files) - 1}
	if len(key) != len(im.Keys) {
		return im.errorAt(at, fmt.Errorf("the key %q lacks a part for each column of --key; see --key-value", key))
	}
	var fields [][]byte
	for _, text := range key {
		fields = append(fields, []byte(text))
	}
	if err := im.addFile(fields, file, at, checkUTF8); err != nil {
		return im.errorAt(at, err)
	}
	return im.afterRow(ctx)
}

func checkUTF8(name []byte) error {
	if !utf8.Valid(name) {
		return fmt.Errorf("the name %q is not UTF-8", name)
	}
	return nil
}

func (im *Import) afterRow(ctx context.Context) error {
	if im.summary.Rows++; im.summary.Rows%rowsPerReport == 0 {
		im.Progress(Reading, im.summary.Rows)
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	if im.batch.size() < im.BatchSize {
		return nil
	}
	return im.stage(ctx)
}

func (im *Import) addBitmap(keys [][]byte, data []byte, at place, checkText func([]byte) error) error {
	if err := im.checkKey(keys, checkText); err != nil {
		return err
	}
	value, err := foreign.Decode(data, im.Format)
	if err != nil {
		return err
	}
	if value, err = im.conform(value); err != nil {
		return err
	}
	im.batch.open(group{key: string(im.joinKey(keys)), first: at, whole: appendPart(nil, value)})
	return nil
}

var errUnclearSign = errors.New("a 32-bit bitmap has members of 2^31 or more, which SQL shows as negative; --unsigned keeps them positive in 64 bits")

// conform returns a ready-made value in the table's type. If that is still open, the value may change it instead.
func (im *Import) conform(value types.Value) (types.Value, error) {
	found := value.(types.ColumnValue).Type()
	isFirst := im.summary.Rows == im.summary.Skipped
	if im.kindIsOpen && (isFirst || im.kind == types.Roaring && found == types.Treemap) {
		im.kind = found
	}
	if set, ok := value.(types.RoaringValue); ok {
		most, _ := set.Bitmap.Max()
		im.hasTopBit = im.hasTopBit || most > math.MaxInt32
	}
	switch {
	case im.kind == types.Treemap && im.hasTopBit && !im.Unsigned:
		return nil, errUnclearSign
	case found == im.kind:
		return value, nil
	case found == types.Roaring && im.kind == types.Treemap:
		return widen(value, im.Unsigned), nil
	case found == types.Treemap && im.kind == types.Roaring:
		return narrow(value.(types.TreemapValue).Bitmap, im.Unsigned)
	}
	return nil, fmt.Errorf("the value is of type %s, and the column of type %s", found, im.kind)
}

func (im *Import) errorAt(at place, err error) error {
	if at.line == 0 {
		return fmt.Errorf("%s: %w", im.files[at.file], err)
	}
	return fmt.Errorf("%s: line %d: %w", im.files[at.file], at.line, err)
}

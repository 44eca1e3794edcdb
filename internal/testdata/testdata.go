// Package testdata gives tests and benchmarks the public data sets in the folder
// that PGBITMAP_TESTDATA names, or generated stand-ins when it is unset.
//
// The go tool leaves folders called testdata out of "./...", so name this
// package to test or lint it.
package testdata

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/ulikunitz/xz"
)

// The real sets, from benchmarks/realdata of RoaringBitmap/CRoaring.
const (
	Census1881   = "census1881"
	CensusIncome = "census-income"
	Wikileaks    = "wikileaks-noquotes"
)

// Names lists the sets that Load knows.
func Names() []string { return []string{Census1881, CensusIncome, Wikileaks} }

// Set is a table of 200 bitmaps. It is shared between callers: do not modify it.
type Set struct {
	Name string
	Real bool // false for a generated stand-in
	Rows []Row
}

// Row is one bitmap of a set. Its members ascend strictly and are below 2^31.
type Row struct {
	ID      int
	Members []uint32
}

func folder() string { return os.Getenv("PGBITMAP_TESTDATA") }

var loaded = struct {
	sync.Mutex
	sets map[[2]string]*Set // by folder and name
}{sets: map[[2]string]*Set{}}

// Load returns the named set. It fails the test if PGBITMAP_TESTDATA is set and
// the set cannot be read from there.
func Load(tb testing.TB, name string) *Set {
	tb.Helper()
	loaded.Lock()
	defer loaded.Unlock()
	key := [2]string{folder(), name}
	if loaded.sets[key] == nil {
		rows, err := loadRows(folder(), name)
		if err != nil {
			tb.Fatalf("loading the set %s: %v", name, err)
		}
		loaded.sets[key] = &Set{Name: name, Real: folder() != "", Rows: rows}
	}
	return loaded.sets[key]
}

// CopyText returns the set as COPY text for a table (id int, b roaringbitmap).
func (s *Set) CopyText() []byte {
	var text []byte
	for _, row := range s.Rows {
		text = append(strconv.AppendInt(text, int64(row.ID), 10), "\t{"...)
		for i, x := range row.Members {
			if i > 0 {
				text = append(text, ',')
			}
			text = strconv.AppendUint(text, uint64(x), 10)
		}
		text = append(text, "}\n"...)
	}
	return text
}

func loadRows(folder, name string) ([]Row, error) {
	if folder == "" {
		return standIn(name)
	}
	file, err := os.Open(filepath.Join(folder, name+".tsv.xz"))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	unpacked, err := xz.NewReader(bufio.NewReader(file))
	if err != nil {
		return nil, err
	}
	text, err := io.ReadAll(unpacked)
	if err != nil {
		return nil, err
	}
	return parseRows(string(text))
}

func parseRows(text string) (rows []Row, err error) {
	for line := range strings.Lines(text) {
		row, err := parseRow(line)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", len(rows)+1, err)
		}
		rows = append(rows, row)
	}
	return rows, nil
}

func parseRow(line string) (row Row, err error) {
	id, list, _ := strings.Cut(line, "\t")
	if row.ID, err = strconv.Atoi(id); err != nil {
		return row, err
	}
	if list = strings.Trim(list, "{}\n"); list == "" {
		return row, nil
	}
	row.Members = make([]uint32, 0, strings.Count(list, ",")+1)
	for field := range strings.SplitSeq(list, ",") {
		x, err := strconv.ParseUint(field, 10, 31)
		if err != nil {
			return row, err
		}
		row.Members = append(row.Members, uint32(x))
	}
	return row, nil
}

package testdata

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"           //nolint:depguard // only tests import this package
	"github.com/RoaringBitmap/roaring/v2/roaring64" //nolint:depguard // only tests import this package
)

// Vector is a test file of RoaringBitmap/RoaringFormatSpec. When
// PGBITMAP_TESTDATA is unset, RoaringBitmap/roaring writes its bytes instead.
type Vector[Member uint32 | uint64] struct {
	Name    string
	HasRuns bool
	Bytes   []byte
	Members []Member // ascending
}

// Vectors32 returns bitmapwithoutruns.bin and bitmapwithruns.bin.
func Vectors32(tb testing.TB) []Vector[uint32] {
	tb.Helper()
	members := appendRange[uint32](nil, 0, 100_000, 1000)
	members = appendRange(members, 300_000, 600_000, 3)
	members = appendRange(members, 700_000, 800_000, 1)
	b := roaring.BitmapOf(members...)
	return []Vector[uint32]{
		// The trip through plain words keeps a full chunk from becoming a run.
		vector(tb, "bitmapwithoutruns.bin", false, members, roaring.FromDense(b.ToDense(), true)),
		vector(tb, "bitmapwithruns.bin", true, members, b),
	}
}

// Vectors64 returns bitmap64.bin and portable_bitmap64.bin.
func Vectors64(tb testing.TB) []Vector[uint64] {
	tb.Helper()
	spread := appendRange[uint64](nil, 0, 1<<16, 2)
	spread = append(appendRange(spread, 1<<32, 1<<32+1_000_000, 1), 1<<48)
	var twice []uint64
	for _, high := range []uint64{0, 1 << 32} {
		twice = appendRange(twice, high, high+0x9001, 1)
		twice = appendRange(twice, high+0xA000, high+0x10001, 1)
		twice = append(twice, high+0x20000, high+0x20005)
		twice = appendRange(twice, high+0x80000, high+0x90000, 2)
	}
	return []Vector[uint64]{
		vector(tb, "bitmap64.bin", true, spread, roaring64.BitmapOf(spread...)),
		vector(tb, "portable_bitmap64.bin", true, twice, roaring64.BitmapOf(twice...)),
	}
}

type writer interface {
	RunOptimize()
	ToBytes() ([]byte, error)
}

func vector[Member uint32 | uint64](tb testing.TB, name string, hasRuns bool, members []Member, w writer) Vector[Member] {
	tb.Helper()
	v := Vector[Member]{Name: name, HasRuns: hasRuns, Members: members}
	var err error
	if folder() != "" {
		v.Bytes, err = os.ReadFile(filepath.Join(folder(), "format", name))
	} else {
		if hasRuns {
			w.RunOptimize()
		}
		v.Bytes, err = w.ToBytes()
	}
	if err != nil {
		tb.Fatalf("loading the format vector %s: %v", name, err)
	}
	return v
}

func appendRange[Member uint32 | uint64](members []Member, start, end, step Member) []Member {
	for x := start; x < end; x += step {
		members = append(members, x)
	}
	return members
}

package treemap

import (
	"bytes"
	"encoding/hex"
	"errors"
	"flag"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/RoaringBitmap/roaring/v2/roaring64"

	"github.com/pgbitmap/pgbitmap/internal/testdata"
	"github.com/pgbitmap/pgbitmap/structures/roaring"
)

var update = flag.Bool("update", false, "rewrite the golden files")

func view(t *testing.T, data []byte) *Bitmap {
	t.Helper()
	b, size, err := View(data)
	if err != nil || size != len(data) {
		t.Fatalf("read %d of %d bytes: %v", size, len(data), err)
	}
	check(t, b)
	return b
}

func TestFormatVectorsDoNotChangeByAByte(t *testing.T) {
	for _, v := range testdata.Vectors64(t) {
		read, built := view(t, v.Bytes), Of(v.Members...)
		built.RunOptimize()
		expectSame(t, v.Name+" members", slices.Equal(read.AppendMembers(nil), v.Members), true)
		expectSame(t, v.Name+" written back", bytes.Equal(read.Bytes(), v.Bytes), true)
		expectSame(t, v.Name+" built", bytes.Equal(built.Bytes(), v.Bytes), true)
	}
}

func goldenBitmaps() map[string]*Bitmap {
	kinds := Of(3, 70000)
	kinds.AddRange(1<<32-2, 1<<32+70000)
	for x := uint64(0); x < 10000; x += 2 {
		kinds.Add(1<<48 + x)
	}
	return map[string]*Bitmap{"empty": New(), "extremes": Of(0, 1<<32-1, 1<<32, 1<<63, math.MaxUint64), "kinds": kinds}
}

func TestStoredValuesStayReadableAndAreWrittenAlike(t *testing.T) {
	for name, b := range goldenBitmaps() {
		path := "testdata/" + name + ".roaring64"
		if *update {
			expectSame(t, "writing "+path, os.WriteFile(path, b.Bytes(), 0o644), nil)
		}
		stored, err := os.ReadFile(path)
		expectSame(t, "reading "+path, err, nil)
		expectSame(t, name+" read", view(t, stored).Equal(b), true)
		expectSame(t, name+" written", bytes.Equal(b.Bytes(), stored) && b.SerializedSize() == len(stored), true)
	}
}

func TestAnotherLibraryLosesNothingInEitherDirection(t *testing.T) {
	random := rand.New(rand.NewPCG(6, 7))
	for range 50 {
		ours, theirs := New(), roaring64.New()
		for range random.IntN(40) {
			first := draw(random, 8) >> 1
			last := first + random.Uint64N(1<<random.IntN(18))
			ours.AddRange(first, last)
			theirs.AddRange(first, last+1)
		}
		stored, err := ours.MarshalBinary()
		readByThem := roaring64.New()
		expectSame(t, "read by roaring64", errors.Join(err, readByThem.UnmarshalBinary(stored)) == nil && readByThem.Equals(theirs), true)
		stored, err = theirs.ToBytes()
		var readByUs Bitmap
		expectSame(t, "written by roaring64", errors.Join(err, readByUs.UnmarshalBinary(stored)), nil)
		clear(stored)
		expectSame(t, "after its source is overwritten", readByUs.Equal(ours), true)
	}
}

func TestFaultyBytesNeverGiveAPartialSet(t *testing.T) {
	const (
		one, two = "0100000000000000", "0200000000000000"
		empty    = "3a30000000000000"
		unsorted = "3a30000001000000000001001000000002000100"
	)
	for digits, want := range map[string]error{
		one + "07000000" + empty:                                                 nil,
		"ffffffff00000000" + "07000000" + empty:                                  roaring.ErrMalformed,
		two + "07000000" + empty + "07000000" + empty:                            roaring.ErrMalformed,
		one + "00000000" + unsorted:                                              roaring.ErrInconsistent,
		two + "00000000" + unsorted + "01000000" + empty[:14]:                    roaring.ErrMalformed,
		one + "000000003a300000020000000100000000000000180000001a00000001000100": roaring.ErrMalformed,
	} {
		data, _ := hex.DecodeString(digits)
		if b, _, err := View(data); !errors.Is(err, want) || err == nil && !b.IsEmpty() {
			t.Errorf("%s: got %v, want %v", digits, err, want)
		}
	}
	stored := goldenBitmaps()["kinds"].Bytes()
	for size := range stored {
		if _, _, err := View(stored[:size]); !errors.Is(err, roaring.ErrMalformed) {
			t.Fatalf("the first %d bytes: %v", size, err)
		}
	}
}

func FuzzView(f *testing.F) {
	for _, b := range goldenBitmaps() {
		f.Add(b.Bytes())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		b, size, err := View(data)
		if err != nil {
			return
		}
		check(t, b)
		expectSame(t, "size", size <= len(data), true)
		expectSame(t, "written and read again", view(t, b.Bytes()).Equal(b), true)
		expectSame(t, "xor with itself", Xor(b, b).IsEmpty(), true)
	})
}

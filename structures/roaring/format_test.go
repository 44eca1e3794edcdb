package roaring_test

import (
	"errors"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	oracle "github.com/RoaringBitmap/roaring/v2"

	"github.com/pgbitmap/pgbitmap/internal/testdata"
	"github.com/pgbitmap/pgbitmap/structures/roaring"
)

func TestFormatVectorsDoNotChangeByAByte(t *testing.T) {
	for _, v := range testdata.Vectors32(t) {
		read := view(t, v.Bytes)
		checkEqual(t, v.Name+" members", slices.Equal(read.AppendMembers(nil), v.Members), true)
		checkBytes(t, v.Name+" written back", read, v.Bytes)
		built := roaring.Of(v.Members...)
		if v.HasRuns {
			built.RunOptimize()
		}
		checkBytes(t, v.Name+" built", built, v.Bytes)
	}
}

func TestSerializationLosesNothingInEitherDirection(t *testing.T) {
	forSeeds(t, 150, func(t *testing.T, g generator) {
		s := g.sample(t)
		checkMembers(t, "read by the oracle", s.bitmap, s.want)
		checkBytes(t, "written back", s.bitmap, s.stored)
		marshalled, err := s.bitmap.MarshalBinary()
		checkEqual(t, "marshalled", err == nil && slices.Equal(marshalled, s.stored), true)
		prefix := slices.Repeat([]byte{0xff}, 64)[:3]
		appended, err := s.bitmap.AppendBinary(prefix)
		checkEqual(t, "appended", err == nil && slices.Equal(appended, slices.Concat(prefix, s.stored)), true)

		if g.IntN(2) == 0 {
			s.want.RunOptimize()
		}
		theirs, err := s.want.ToBytes()
		checkEqual(t, "the oracle's error", err, nil)
		checkBytes(t, "written by the oracle", view(t, theirs), theirs)
		var copied roaring.Bitmap
		checkEqual(t, "UnmarshalBinary", copied.UnmarshalBinary(theirs), nil)
		clear(theirs)
		checkMembers(t, "after its source is overwritten", &copied, s.want)
	})
}

func TestViewDoesNotTakeTrailingBytes(t *testing.T) {
	stored := roaring.Of(1, 1<<20).Bytes()
	_, size, err := roaring.View(append(stored, 1, 2, 3))
	checkEqual(t, "error", err, nil)
	checkEqual(t, "size", size, len(stored))
}

func TestEveryTruncationIsRefused(t *testing.T) {
	forSeeds(t, 30, func(t *testing.T, g generator) {
		stored := g.sample(t).stored
		for cut := len(stored) - 1; cut >= 0; cut -= 1 + g.IntN(cut/100+1) {
			if _, _, err := roaring.View(stored[:cut]); !errors.Is(err, roaring.ErrMalformed) {
				t.Fatalf("%d of %d bytes: got %v", cut, len(stored), err)
			}
		}
	})
}

func array(key uint16, values ...uint16) part { return part{key: key, card: len(values), data: values} }

func runs(data ...uint16) part {
	return part{card: 1, isRun: true, data: append([]uint16{uint16(len(data) / 2)}, data...)}
}

func longArrayWithRepeat() part {
	p := array(0, make([]uint16, 4096)...)
	for i := range p.data {
		p.data[i] = uint16(min(i, 4094))
	}
	return p
}

var badInputs = []struct {
	name   string
	stored []byte
	want   error
	cause  string
}{
	{"nothing", []byte{}, roaring.ErrMalformed, "inside the cookie"},
	{"text", []byte("{1,2,3}"), roaring.ErrMalformed, "unknown cookie"},
	{"2^31-1 containers", []byte{0x3a, 0x30, 0, 0, 0xff, 0xff, 0xff, 0x7f}, roaring.ErrMalformed, "2147483647 containers"},
	{"65,537 containers", []byte{0x3a, 0x30, 0, 0, 1, 0, 1, 0}, roaring.ErrMalformed, "65537 containers"},
	{"65,536 absent containers", []byte{0x3a, 0x30, 0, 0, 0, 0, 1, 0}, roaring.ErrMalformed, "inside the header"},
	{"65,536 absent run containers", []byte{0x3b, 0x30, 0xff, 0xff}, roaring.ErrMalformed, "inside the header"},
	{"a header for 512 MB", portable(slices.Repeat([]part{{card: 1 << 16}}, 1<<16)...), roaring.ErrMalformed, "inside a container"},
	{"65,535 absent runs", portable(part{card: 1, isRun: true, data: []uint16{0xffff}}), roaring.ErrMalformed, "inside a container"},
	{"unsorted and short", portable(array(0, 2, 1), part{key: 1, card: 1}), roaring.ErrMalformed, "inside a container"},
	{"unsorted keys", portable(array(2, 1), array(1, 1)), roaring.ErrInconsistent, "key 1 follows key 2"},
	{"repeated key", portable(array(1, 1), array(1, 2)), roaring.ErrInconsistent, "key 1 follows key 1"},
	{"unsorted array", portable(array(0, 0x8000, 1)), roaring.ErrInconsistent, "unsorted or repeated"},
	{"repeated member", portable(array(0, 1, 1)), roaring.ErrInconsistent, "unsorted or repeated"},
	{"repeated last member", portable(longArrayWithRepeat()), roaring.ErrInconsistent, "unsorted or repeated"},
	{"wrong bitmap count", portable(part{card: 5000, data: slices.Repeat([]uint16{3}, 4096)}), roaring.ErrInconsistent, "claims 5000 members but has 8192"},
	{"no runs", portable(runs()), roaring.ErrInconsistent, "no runs"},
	{"run past the chunk", portable(runs(0xffff, 1)), roaring.ErrInconsistent, "past 65535"},
	{"unsorted runs", portable(runs(10, 1, 0, 1)), roaring.ErrInconsistent, "unsorted, overlap or touch"},
	{"overlapping runs", portable(runs(0, 10, 10, 1)), roaring.ErrInconsistent, "unsorted, overlap or touch"},
	{"touching runs", portable(runs(0, 9, 10, 1)), roaring.ErrInconsistent, "unsorted, overlap or touch"},
}

func TestBadInputIsRefusedWithItsCauseAndWithoutMemory(t *testing.T) {
	for _, bad := range badInputs {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, _, err := roaring.View(bad.stored)
		runtime.ReadMemStats(&after)
		if !errors.Is(err, bad.want) || !strings.Contains(err.Error(), bad.cause) {
			t.Errorf("%s: got %v, want %v and %q", bad.name, err, bad.want, bad.cause)
		}
		if spent := after.TotalAlloc - before.TotalAlloc; spent > 16<<10 {
			t.Errorf("%s: allocated %d bytes", bad.name, spent)
		}
		kept := roaring.Of(7)
		checkEqual(t, bad.name+" refused", errors.Is(kept.UnmarshalBinary(bad.stored), bad.want), true)
		checkMembers(t, bad.name+" leaves the receiver", kept, oracle.BitmapOf(7))
	}
}

// FuzzView checks that whatever View accepts is a set that operations can trust.
func FuzzView(f *testing.F) {
	for _, bad := range badInputs {
		f.Add(bad.stored[:min(len(bad.stored), 9000)])
	}
	f.Add(portable(runs(0, 9, 20, 0), array(1, 1, 2), array(2, 9), array(0xffff, 0xffff)))
	f.Add(portable(part{card: 8192, data: slices.Repeat([]uint16{3}, 4096)}))
	other := roaring.Of(generator{rand.New(rand.NewPCG(0, 0))}.chunk().ToArray()...)
	other.AddRange(1<<16, 1<<16+100)
	f.Fuzz(func(t *testing.T, data []byte) {
		b, size, err := roaring.View(data)
		if err != nil {
			checkEqual(t, "one known error", errors.Is(err, roaring.ErrMalformed), !errors.Is(err, roaring.ErrInconsistent))
			return
		}
		want := oracle.New()
		checkEqual(t, "the oracle's error", want.UnmarshalBinary(data[:size]), nil)
		checkMembers(t, "viewed", b, want)
		checkBytes(t, "written twice", view(t, b.Bytes()), b.Bytes())
		for _, op := range pairwise {
			checkEqual(t, op.name, view(t, op.build(b, other).Bytes()).Cardinality(), op.count(b, other))
		}
	})
}

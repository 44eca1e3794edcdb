package bitarray

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"go4.org/netipx"
)

func TestOnlyPartlyUsedSubtreesAreStored(t *testing.T) {
	const path = 32 - leafLevel // the inner nodes above a leaf
	a := must(New(32))
	for _, c := range []struct {
		set   Range
		nodes int
	}{
		{Range{At(1), At(0)}, 0},
		{Range{At(0), At(61)}, path + 1},
		{Range{At(62), At(63)}, path}, // The leaf fills up and goes.
		{Range{At(66), At(66)}, path + 1},
		{Range{At(64), At(127)}, path - 1}, // So does its parent.
		{Range{At(0), a.Last()}, 0},
	} {
		if err := a.SetRange(c.set); err != nil || a.Nodes() != c.nodes {
			t.Errorf("%v has %d nodes, not %d (%v)", a, a.Nodes(), c.nodes, err)
		}
	}
	if pool := must(Pool(netip.MustParsePrefix("10.0.0.0/8"))); pool.Nodes() != 8 {
		t.Errorf("a free /8 takes %d nodes", pool.Nodes())
	}
}

func TestABitLiesOnThePathThatItsPositionSpells(t *testing.T) {
	a := must(Parse("{1234}"))
	r, path := a.root, 0
	for range 32 - leafLevel {
		low, high := halves(a.word(r))
		if r, path = low, path<<1; low == empty {
			r, path = high, path|1
		}
	}
	if path != 0b10011 || a.word(r) != 1<<0b010010 {
		t.Errorf("the path is %b, and the leaf %b", path, a.word(r))
	}
}

func TestRefusedChangesChangeNothing(t *testing.T) {
	a := must(Pool(netip.MustParsePrefix("10.0.0.0/25")))
	before := a.Clone()
	for _, c := range [][2]error{
		{a.Set(At(1 << 32)), ErrRange},
		{a.ClearRange(Range{At(0), At(1 << 32)}), ErrRange},
		{a.And(must(New(31))), ErrWidth},
		{a.Reserve(netip.MustParsePrefix("10.0.0.0/24")), ErrTaken},
		{a.Release(netip.MustParsePrefix("::/0")), ErrWidth},
		{a.Release(netip.Prefix{}), ErrPrefix},
	} {
		if !errors.Is(c[0], c[1]) || !a.Equal(before) {
			t.Errorf("got %v and %v, want %v", c[0], a, c[1])
		}
	}
}

func TestPoolsDoNotDivergeFromNetipx(t *testing.T) {
	for _, text := range []string{"10.0.0.0/22", "0.0.0.0/0", "255.255.255.0/24", "2001:db8::/32", "::/0", "::ffff:0:0/118"} {
		random, whole := rand.New(rand.NewPCG(2, 3)), netip.MustParsePrefix(text)
		a, hostBits := must(Pool(whole)), whole.Addr().BitLen()-whole.Bits()
		var builder netipx.IPSetBuilder
		builder.AddPrefix(whole)
		for range 200 {
			free := must(builder.IPSet())
			blocks := free.Prefixes()
			if got := slices.Collect(must(a.FreeBlocks())); !slices.Equal(got, blocks) {
				t.Fatalf("got %v, want %v", got, blocks)
			}
			offset := Index{random.Uint64(), random.Uint64()}.and(ones(hostBits))
			p := netip.PrefixFrom(a.address(must(a.block(whole)).First.or(offset)), a.width-random.IntN(hostBits))
			next, found, _ := a.NextFree(p.Bits())
			n := slices.IndexFunc(blocks, func(block netip.Prefix) bool { return block.Bits() <= p.Bits() })
			if found != (n >= 0) || found && next != netip.PrefixFrom(blocks[n].Addr(), p.Bits()) {
				t.Fatalf("the next /%d of %v is not %v", p.Bits(), blocks, next)
			}
			isFree := free.ContainsPrefix(p.Masked())
			if must(a.IsFree(p)) != isFree || (a.Reserve(p) == nil) != isFree {
				t.Fatalf("%v is misjudged in %v", p, blocks)
			}
			if isFree {
				builder.RemovePrefix(p.Masked())
			} else if builder.AddPrefix(p.Masked()); a.Release(p) != nil {
				t.Fatalf("%v cannot be released", p)
			}
		}
	}
}

package bitarray

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"go4.org/netipx"
)

// BenchmarkAgainstNetipx works on pools in which some scattered addresses are taken.
func BenchmarkAgainstNetipx(b *testing.B) {
	for _, text := range []string{"10.0.0.0/8", "2001:db8::/32"} {
		for _, taken := range []int{1, 100, 10_000} {
			whole := netip.MustParsePrefix(text)
			pool, random := must(Pool(whole)), rand.New(rand.NewPCG(4, 5))
			scattered := make([]netip.Prefix, taken+256)
			for n := range scattered {
				offset := Index{random.Uint64(), random.Uint64()}.and(ones(pool.width - whole.Bits()))
				scattered[n] = netip.PrefixFrom(pool.address(must(pool.block(whole)).First.or(offset)), pool.width)
			}
			var builder netipx.IPSetBuilder
			builder.AddPrefix(whole)
			for _, p := range scattered[:taken] {
				_ = pool.Reserve(p) // An address may be drawn twice.
				builder.RemovePrefix(p)
			}
			b.Run(fmt.Sprintf("width=%d/taken=%d", pool.width, taken), func(b *testing.B) {
				benchmarkPool(b, pool, &builder, scattered[taken:])
			})
		}
	}
}

func benchmarkPool(b *testing.B, pool *Array, builder *netipx.IPSetBuilder, probes []netip.Prefix) {
	set := must(builder.IPSet())
	probes = slices.DeleteFunc(probes, func(p netip.Prefix) bool { return !set.ContainsPrefix(p) })
	compare(b, "test", probes, func(p netip.Prefix) bool { return must(pool.IsFree(p)) }, set.ContainsPrefix)
	// A builder cannot be queried, so netipx must make a set after each change to refuse the next double booking.
	compare(b, "reserve and release", probes, func(p netip.Prefix) bool {
		return pool.Reserve(p) == nil && pool.Release(p) == nil
	}, func(p netip.Prefix) bool {
		wasFree := set.ContainsPrefix(p)
		builder.RemovePrefix(p)
		set = must(builder.IPSet())
		builder.AddPrefix(p)
		set = must(builder.IPSet())
		return wasFree
	})
	// netipx returns a new set, while the pool has to be put back as it was.
	length := pool.width - 8
	compare(b, "find and take a block", probes, func(netip.Prefix) bool {
		block, found, _ := pool.NextFree(length)
		return found && pool.Reserve(block) == nil && pool.Release(block) == nil
	}, func(netip.Prefix) bool {
		_, _, found := set.RemoveFreePrefix(uint8(length))
		return found
	})
}

// compare times two bodies in turns, and reports the best turn of each.
func compare(b *testing.B, name string, probes []netip.Prefix, ours, theirs func(netip.Prefix) bool) {
	b.Run(name, func(b *testing.B) {
		var times [2][]float64
		for range 7 * b.N {
			for side, body := range []func(netip.Prefix) bool{ours, theirs} {
				start, calls := time.Now(), 0
				for batch := 1; time.Since(start) < 5*time.Millisecond; batch *= 2 {
					for range batch {
						if calls++; !body(probes[calls%len(probes)]) {
							b.Fatal("a free block was refused")
						}
					}
				}
				times[side] = append(times[side], float64(time.Since(start))/float64(calls))
			}
		}
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(slices.Min(times[0]), "ours-ns")
		b.ReportMetric(slices.Min(times[1]), "netipx-ns")
		b.ReportMetric(slices.Min(times[1])/slices.Min(times[0]), "times-as-fast")
	})
}

// BenchmarkStream times what each SQL call pays, on 10,000 scattered bits.
func BenchmarkStream(b *testing.B) {
	for _, c := range []struct{ width, spread int }{{32, 15}, {32, 24}, {128, 64}} {
		a, random := must(New(c.width)), rand.New(rand.NewPCG(6, 7))
		for range 10_000 {
			_ = a.Set(At(random.Uint64()).and(ones(c.spread)))
		}
		stream, name := a.AppendRLE(nil), fmt.Sprintf("width=%d/spread=%d/", c.width, c.spread)
		b.Run(name+"decode", func(b *testing.B) {
			for b.Loop() {
				must(FromRLE(stream, c.width))
			}
			b.ReportMetric(float64(a.Nodes()), "nodes")
			b.ReportMetric(float64(len(stream)), "stream-bytes")
		})
		b.Run(name+"encode", func(b *testing.B) {
			for b.Loop() {
				stream = a.AppendRLE(stream[:0])
			}
		})
	}
}

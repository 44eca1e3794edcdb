package bitarray

import (
	"fmt"
	"iter"
	"net/netip"
)

// The widths of arrays of addresses. In those, a set bit is a taken address, and a prefix means its whole block.
const (
	WidthIPv4 = 32
	WidthIPv6 = 128
)

// Pool returns an array in which every address is taken but those of p. Release adds further blocks.
func Pool(p netip.Prefix) (*Array, error) {
	a := &Array{width: p.Addr().BitLen(), root: full}
	if err := a.Release(p); err != nil {
		return nil, err
	}
	return a, nil
}

// Release frees every address of p.
func (a *Array) Release(p netip.Prefix) error {
	block, err := a.block(p)
	if err != nil {
		return err
	}
	return a.ClearRange(block)
}

// Reserve takes every address of p. If any is taken already, it fails with ErrTaken and changes nothing.
func (a *Array) Reserve(p netip.Prefix) error {
	block, err := a.block(p)
	if err != nil {
		return err
	}
	if !a.isClear(block.First, a.width-p.Bits()) {
		taken, _ := a.FirstSet(block.First)
		return fmt.Errorf("%w: %v", ErrTaken, a.address(taken))
	}
	return a.SetRange(block)
}

// IsFree reports whether every address of p is free.
func (a *Array) IsFree(p netip.Prefix) (bool, error) {
	block, err := a.block(p)
	return err == nil && a.isClear(block.First, a.width-p.Bits()), err
}

// NextFree returns the lowest free block with a prefix of the given length, and false if there is none.
func (a *Array) NextFree(length int) (netip.Prefix, bool, error) {
	if err := a.checkHoldsAddresses(); err != nil {
		return netip.Prefix{}, false, err
	}
	if length < 0 || length > a.width {
		return netip.Prefix{}, false, fmt.Errorf("%w: length %d is not between 0 and %d", ErrPrefix, length, a.width)
	}
	start, found := a.FirstClearBlock(a.width - length)
	if !found {
		return netip.Prefix{}, false, nil
	}
	return netip.PrefixFrom(a.address(start), length), true, nil
}

// FreeBlocks yields the fewest prefixes that cover the free addresses, in order.
func (a *Array) FreeBlocks() (iter.Seq[netip.Prefix], error) {
	if err := a.checkHoldsAddresses(); err != nil {
		return nil, err
	}
	return func(yield func(netip.Prefix) bool) {
		for run, taken := range a.Runs() {
			for start, done := run.First, taken; !done; {
				span := run.Last.minus(start)
				order := span.bitLen()
				if span != ones(order) {
					order--
				}
				order = min(order, start.trailingZeros())
				if !yield(netip.PrefixFrom(a.address(start), a.width-order)) {
					return
				}
				end := start.or(ones(order))
				start, done = end.plus(At(1)), end == run.Last
			}
		}
	}, nil
}

func (a *Array) checkHoldsAddresses() error {
	if a.width != WidthIPv4 && a.width != WidthIPv6 {
		return fmt.Errorf("%w: addresses need width %d or %d, not %d", ErrWidth, WidthIPv4, WidthIPv6, a.width)
	}
	return nil
}

func (a *Array) block(p netip.Prefix) (Range, error) {
	if !p.IsValid() {
		return Range{}, ErrPrefix
	}
	if p.Addr().BitLen() != a.width {
		return Range{}, fmt.Errorf("%w: %v needs an array of width %d, not %d", ErrWidth, p, p.Addr().BitLen(), a.width)
	}
	data, hostBits := p.Addr().As16(), ones(a.width-p.Bits())
	i := indexFromBytes(data[len(data)-a.width/8:])
	return Range{i.and(hostBits.not()), i.or(hostBits)}, nil
}

func (a *Array) address(i Index) netip.Addr {
	data := i.bytes()
	address, _ := netip.AddrFromSlice(data[len(data)-a.width/8:])
	return address
}

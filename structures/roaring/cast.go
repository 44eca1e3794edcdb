//go:build amd64 || arm64 || 386 || ppc64le || loong64 || riscv64 || wasm

package roaring

// Containers read the portable format in place, which takes a little-endian
// processor that allows unaligned loads. Hence the build constraint.

import (
	"unsafe"

	"github.com/pgbitmap/pgbitmap/structures/roaring/internal/kernel"
)

func (c *container) chunk() *kernel.Chunk {
	return (*kernel.Chunk)(unsafe.Pointer((*[bitmapLen]uint16)(c.data)))
}

func (c *container) runs() []run {
	return unsafe.Slice((*run)(unsafe.Pointer(unsafe.SliceData(c.data))), len(c.data)/2)
}

func (c *container) bytes() []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(c.data))), 2*len(c.data))
}

func chunkAsData(chunk *kernel.Chunk) []uint16 {
	return (*[bitmapLen]uint16)(unsafe.Pointer(chunk))[:]
}

func runsAsData(runs []run) []uint16 {
	return unsafe.Slice((*uint16)(unsafe.Pointer(unsafe.SliceData(runs))), 2*len(runs))
}

func bytesAsData(stored []byte) []uint16 {
	if len(stored) < 2 {
		return nil
	}
	return unsafe.Slice((*uint16)(unsafe.Pointer(&stored[0])), len(stored)/2)
}

package memory

import (
	"sync/atomic"
	"syscall"
	"unsafe"
)

const hugePageSize = 2 << 20

// lastAdvised is the end of the huge page in which the last block ended.
var lastAdvised atomic.Uintptr

// Bulk returns one of many blocks that together take megabytes. It asks for huge pages behind them, since the faults
// on small ones can take longer than receiving the bytes.
func Bulk(size int) []byte {
	block := make([]byte, size)
	// Go maps its heap in multiples of a huge page, and does not touch new memory to clear it.
	address := uintptr(unsafe.Pointer(unsafe.SliceData(block)))
	start, end := address&^(hugePageSize-1), (address+uintptr(size)+hugePageSize-1)&^(hugePageSize-1)
	if size > 0 && lastAdvised.Swap(end) != end {
		_, _, _ = syscall.Syscall(syscall.SYS_MADVISE, start, end-start, syscall.MADV_HUGEPAGE) // it is only advice
	}
	return block
}

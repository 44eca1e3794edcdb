package imap

import (
	"os"
	"syscall"
	"unsafe"
)

// preferHugePages asks for huge pages behind a large arena. With small ones, a tree of scattered keys spends most of its
// time on page faults and address translation.
func preferHugePages(nodes []node) {
	const worthwhileBytes = 4 << 20
	if len(nodes)*nodeBytes < worthwhileBytes {
		return
	}
	block := unsafe.Slice((*byte)(unsafe.Pointer(&nodes[0])), len(nodes)*nodeBytes)
	toPage := -uintptr(unsafe.Pointer(&nodes[0])) % uintptr(os.Getpagesize())
	_ = syscall.Madvise(block[toPage:], syscall.MADV_HUGEPAGE) // It is only advice.
}

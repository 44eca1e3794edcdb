package sqltree

// #include <stddef.h>
// #include <stdint.h>
// int pgbitmap_run_on_stack(size_t size, uintptr_t job);
import "C"

import (
	"fmt"
	"runtime/cgo"
	"syscall"
)

const (
	// stackPerLevel is several times what the C code takes for one nested protobuf message, which is about 1 KiB.
	stackPerLevel = 4 << 10
	// shallow is a number of levels that fits the stack of any thread.
	shallow = 100
	// stackUnit is the room for all that does not recurse, and a multiple of any page size.
	stackUnit = 1 << 20
)

// withStack runs work, whose C code recurses through a tree of so many levels. A stack overflow in C would end the
// process, and the stacks of Go's own threads follow ulimit. So deep work gets a thread with a stack made to measure.
func withStack(levels int, work func() error) error {
	if levels <= shallow {
		return work()
	}
	j := &job{work: work}
	handle := cgo.NewHandle(j)
	defer handle.Delete()
	size := (levels*stackPerLevel/stackUnit + 2) * stackUnit
	if code := C.pgbitmap_run_on_stack(C.size_t(size), C.uintptr_t(handle)); code != 0 {
		return fmt.Errorf("start a thread for the parser: %w", syscall.Errno(code))
	}
	if j.panicked != nil {
		panic(j.panicked)
	}
	return j.err
}

type job struct {
	work     func() error
	err      error
	panicked any
}

// pgbitmapRunJob is called on the new thread, whose stack then serves its calls into C.
//
//export pgbitmapRunJob
func pgbitmapRunJob(handle C.uintptr_t) {
	j, _ := cgo.Handle(handle).Value().(*job)
	defer func() { j.panicked = recover() }()
	j.err = j.work()
}

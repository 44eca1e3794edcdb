//go:build (amd64 || arm64) && !race

package wire

import (
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"unsafe"
)

// quickTransfer is the most bytes that a call moves without telling the scheduler.
const quickTransfer = 256 << 10

// quickSocket makes its small reads and writes as raw system calls, which is safe since the socket never blocks. An
// ordinary call wakes the runtime's monitor thread, and that costs a relay as much as the transfer does.
type quickSocket struct {
	net.Conn
	raw           syscall.RawConn
	input, output transfer
	flow          flow
}

// transfer is one direction's call. Its method value is made once, so that a call allocates nothing.
type transfer struct {
	mu          sync.Mutex
	trap, flags uintptr
	attempt     func(fd uintptr) (done bool)

	buffer []byte
	moved  int
	errno  syscall.Errno
}

func quickened(socket net.Conn) net.Conn {
	system, ok := socket.(syscall.Conn)
	if !ok {
		return socket
	}
	raw, err := system.SyscallConn()
	if err != nil {
		return socket
	}
	s := &quickSocket{Conn: socket, raw: raw}
	s.input.trap, s.output.trap, s.output.flags = syscall.SYS_RECVFROM, syscall.SYS_SENDTO, syscall.MSG_NOSIGNAL
	s.input.attempt, s.output.attempt = s.receive, s.output.try
	return s
}

func (s *quickSocket) receive(fd uintptr) bool {
	for again := false; !s.input.try(fd); again = true {
		if !s.flow.gather(fd, again) {
			return false
		}
	}
	return true
}

func (t *transfer) try(fd uintptr) bool {
	for {
		moved, _, errno := syscall.RawSyscall6(t.trap, fd, uintptr(unsafe.Pointer(&t.buffer[0])), uintptr(len(t.buffer)), t.flags, 0, 0)
		if errno != syscall.EINTR {
			t.moved, t.errno = int(moved), errno
			return errno != syscall.EAGAIN
		}
	}
}

func (t *transfer) run(name string, buffer []byte, when func(func(uintptr) bool) error) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.buffer = buffer
	err := when(t.attempt)
	if t.buffer = nil; err != nil {
		return 0, err
	}
	if t.errno != 0 {
		return 0, &net.OpError{Op: name, Net: "socket", Err: os.NewSyscallError(name, t.errno)}
	}
	return t.moved, nil
}

func (s *quickSocket) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	n, err := s.input.run("read", p[:min(len(p), quickTransfer)], s.raw.Read)
	if s.flow.received.Add(int64(n)); n == 0 && err == nil {
		return 0, io.EOF
	}
	return n, err
}

func (s *quickSocket) Write(p []byte) (written int, err error) {
	if s.flow.received.Store(0); len(p) > quickTransfer {
		return s.Conn.Write(p)
	}
	for written < len(p) && err == nil {
		var n int
		n, err = s.output.run("write", p[written:], s.raw.Write)
		written += n
	}
	return written, err
}

// SyscallConn implements syscall.Conn.
func (s *quickSocket) SyscallConn() (syscall.RawConn, error) { return s.raw, nil }

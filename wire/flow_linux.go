//go:build (amd64 || arm64) && !race

package wire

import (
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// flowStart is how much must arrive with nothing sent before it counts as a stream.
	// After a lull, flowRestart must.
	flowStart, flowRestart = 256 << 10, 8 << 10
	// A stream's reader waits for gulpSize bytes, or for gulpWait.
	gulpSize = 128 << 10
	gulpWait = 200 * time.Microsecond
)

// gulping counts the readers that wait so, each of which takes a thread.
var gulping atomic.Int32

// flow lets a long stream gather in the socket. PostgreSQL sends 8 KB at a time, and waking the reader for each piece
// costs both sides more than copying it.
type flow struct {
	// received counts the bytes since the last write.
	received atomic.Int64
	// raised is set while the socket wakes nobody for less than gulpSize.
	raised bool
}

// gather is called when the socket is empty, again if it was the last time too. It reports whether to read again, or else to wait for the next byte.
func (f *flow) gather(fd uintptr, again bool) bool {
	if again && f.received.Load() >= flowStart {
		f.received.Store(flowStart - flowRestart)
	}
	if f.received.Load() >= flowStart {
		defer gulping.Add(-1)
		if int(gulping.Add(1)) <= runtime.GOMAXPROCS(0) && f.raise(fd, true) {
			timeout := unix.NsecToTimespec(int64(gulpWait))
			_, _ = unix.Ppoll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, &timeout, nil) // the read reports any fault
			return true
		}
	}
	wasRaised := f.raised
	f.raise(fd, false)
	return wasRaised // bytes may have come that woke nobody
}

func (f *flow) raise(fd uintptr, raised bool) (done bool) {
	mark := 1
	if raised {
		mark = gulpSize
	}
	if f.raised != raised && unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVLOWAT, mark) == nil {
		f.raised = raised
	}
	return f.raised == raised
}

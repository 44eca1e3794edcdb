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
	// A stream's reader waits for a gulp, or for gulpWait. Both grow with the stream, so that the wait at its end stays a
	// small share of its time.
	gulpSize, gulpWait    = 128 << 10, 250 * time.Microsecond
	gulpGrowth, mostGulps = 2 << 20, 8
)

// gulping counts the readers that wait so, each of which takes a thread.
var gulping atomic.Int32

// flow lets a long stream gather in the socket. PostgreSQL sends 8 KB at a time, and waking the reader for each piece
// costs both sides more than copying it.
type flow struct {
	// received counts the bytes since the last write.
	received atomic.Int64
	// gulps is how many the socket gathers before it wakes anybody.
	gulps int
}

// gather is called when the socket is empty, again if it was the last time too. It reports whether to read again, or
// else to wait for the next byte.
func (f *flow) gather(fd uintptr, again bool) bool {
	if again && f.received.Load() >= flowStart {
		f.received.Store(flowStart - flowRestart)
	}
	if received := f.received.Load(); received >= flowStart {
		defer gulping.Add(-1)
		if int(gulping.Add(1)) <= runtime.GOMAXPROCS(0) && f.await(fd, int(min(1+received/gulpGrowth, mostGulps))) {
			timeout := unix.NsecToTimespec(int64(f.gulps) * int64(gulpWait))
			_, _ = unix.Ppoll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, &timeout, nil) // the read reports any fault
			return true
		}
	}
	wasGathering := f.gulps > 0
	f.await(fd, 0)
	return wasGathering // bytes may have come that woke nobody
}

func (f *flow) await(fd uintptr, gulps int) (done bool) {
	if f.gulps != gulps && unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVLOWAT, max(gulps*gulpSize, 1)) == nil {
		f.gulps = gulps
	}
	return f.gulps == gulps
}

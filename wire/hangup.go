package wire

import (
	"crypto/tls"
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// PeerHasLeft reports whether the peer has closed the connection, or its sending half, even if some of what it sent
// is unread. It neither reads nor waits. Without a file descriptor to ask, it reports false.
func (c *Conn) PeerHasLeft() (left bool) {
	socket, ok := underlying(c.socket).(syscall.Conn)
	if !ok {
		return false
	}
	raw, err := socket.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) {
			ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: pollHangUp}}, 0) // the caller asks again
			left = ready > 0
		})
	}
	return left || err != nil
}

func underlying(socket net.Conn) net.Conn {
	switch wrapper := socket.(type) {
	case *tls.Conn:
		return underlying(wrapper.NetConn())
	case *replayedSocket:
		return underlying(wrapper.Conn)
	}
	return socket
}

//go:build !linux || !(amd64 || arm64) || race

package wire

import "net"

// quickened has no quicker calls to offer here. The race detector needs the ordinary ones.
func quickened(socket net.Conn) net.Conn { return socket }

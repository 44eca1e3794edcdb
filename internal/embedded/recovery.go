package embedded

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"sync"
	"syscall"

	"github.com/pgbitmap/pgbitmap/internal/embedded/cluster"
)

// clearRemains deals with whatever an earlier server has left, after it or its proxy was killed.
func (s *Server) clearRemains(ctx context.Context) error {
	announce := sync.OnceFunc(func() {
		s.log.Warn("waiting for the processes of an earlier PostgreSQL to end", "dir", s.home.path(clusterName))
	})
	err := awaitUnused(ctx, s.home.path(clusterName), func() {
		announce()
		s.stopOrphan(ctx)
	})
	if err != nil {
		return err
	}
	// PostgreSQL believes its lock files if their process id has been reused, as after a reboot, or is a zombie's.
	// Those of a server that was started by hand, with another socket, stay for PostgreSQL to judge.
	if f := s.cluster.ReadPIDFile(); f.PID != 0 && f.SocketDir != socketDirSetting {
		return nil
	}
	for _, name := range []string{socketName + ".lock", cluster.PIDFileName} {
		if err := os.Remove(s.home.path(clusterName, name)); err != nil && !errors.Is(err, os.ErrNotExist) {
			return err
		}
	}
	return nil
}

// stopOrphan stops a postmaster that has missed the end of its proxy. Only a live one answers on the socket, so the
// process id is then still its own.
func (s *Server) stopOrphan(ctx context.Context) {
	socket, err := new(net.Dialer).DialContext(ctx, "unix", filepath.Join(s.socketDir, socketName))
	if err != nil {
		return
	}
	defer socket.Close()
	if pid := s.cluster.ReadPIDFile().PID; pid > 1 {
		_ = syscall.Kill(pid, syscall.SIGINT) // fails only if it has exited meanwhile
	}
}

// awaitUnused returns once no PostgreSQL program runs on dir, and calls whileUsed now and then until that time.
func awaitUnused(ctx context.Context, dir string, whileUsed func()) error {
	for ctx.Err() == nil {
		lock, err := cluster.LockDir(dir) // waits a moment itself
		if err == nil {
			return lock.Close()
		}
		if !errors.Is(err, cluster.ErrLocked) {
			return err
		}
		whileUsed()
	}
	return ctx.Err()
}

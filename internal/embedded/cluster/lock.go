package cluster

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"
)

// lockPatience covers holders that are only passing: a child of this process between fork and exec has a copy of
// every descriptor.
const lockPatience = 500 * time.Millisecond

// ErrLocked means that another process holds the directory.
var ErrLocked = errors.New("directory is in use")

// LockDir opens dir and locks it until every copy of the descriptor is closed.
func LockDir(dir string) (*os.File, error) {
	f, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(lockPatience); ; time.Sleep(pollInterval) {
		err := syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
		if err == nil {
			return f, nil
		}
		if errors.Is(err, syscall.EWOULDBLOCK) {
			if time.Now().Before(deadline) {
				continue
			}
			err = ErrLocked
		}
		return nil, errors.Join(fmt.Errorf("lock %s: %w", dir, err), f.Close())
	}
}

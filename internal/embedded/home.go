package embedded

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/pgbitmap/pgbitmap/internal/embedded/cluster"
)

// What a home holds.
const (
	passwordName   = "pgbitmap.password"
	clusterName    = "postgres"
	unfinishedName = "postgres.unfinished" // renamed to clusterName once initdb has succeeded
)

// The socket is in the cluster's directory, which is the server's working directory.
const (
	socketDirSetting  = "."
	socketPort        = "5432"
	socketName        = ".s.PGSQL." + socketPort
	maxSocketPathSize = 103 // on macOS and the BSDs
)

// home is the directory of a private server, locked against other proxies.
type home struct {
	dir  string
	lock *os.File
}

// DefaultDir returns the directory for the private server with the given name, under the user's data directory.
func DefaultDir(name string) (string, error) {
	if base := os.Getenv("XDG_DATA_HOME"); filepath.IsAbs(base) {
		return filepath.Join(base, "pgbitmap", name), nil
	}
	userHome, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("there is no default data directory, so give --data-dir: %w", err)
	}
	return filepath.Join(userHome, ".local", "share", "pgbitmap", name), nil
}

func openHome(dir string) (*home, error) {
	if dir == "" {
		return nil, errors.New("the data directory's name is empty")
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("create the data directory: %w", err)
	}
	lock, err := cluster.LockDir(dir)
	if errors.Is(err, cluster.ErrLocked) {
		return nil, fmt.Errorf("another pgbitmap is using the data directory %s: stop it, or give another --data-dir", dir)
	}
	if err != nil {
		return nil, err
	}
	h := &home{dir: dir, lock: lock}
	if err := h.claim(); err != nil {
		return nil, errors.Join(err, h.close())
	}
	return h, nil
}

// claim makes the directory private, unless it is someone else's or is used for something else.
func (h *home) claim() error {
	info, err := h.lock.Stat()
	if err != nil {
		return err
	}
	if owner, ok := info.Sys().(*syscall.Stat_t); ok && int(owner.Uid) != os.Geteuid() {
		return fmt.Errorf("the data directory %s belongs to user %d: run as that user, or give another --data-dir", h.dir, owner.Uid)
	}
	names, err := h.lock.Readdirnames(0)
	if err != nil {
		return err
	}
	names = slices.DeleteFunc(names, func(name string) bool { return name == "lost+found" }) // of a new volume
	if len(names) > 0 && !slices.Contains(names, passwordName) {
		return fmt.Errorf("the data directory %s is not empty and has no %s, so it is not pgbitmap's: give another --data-dir",
			h.dir, passwordName)
	}
	return h.lock.Chmod(0o700)
}

func (h *home) close() error { return h.lock.Close() }

func (h *home) path(names ...string) string { return filepath.Join(h.dir, filepath.Join(names...)) }

// socketDir returns the path by which this process reaches the socket's directory.
func (h *home) socketDir() (string, error) {
	if runtime.GOOS == "linux" {
		// This is short and plain, whatever the directory is called.
		return fmt.Sprintf("/proc/self/fd/%d/%s", h.lock.Fd(), clusterName), nil
	}
	if len(h.path(clusterName, socketName)) > maxSocketPathSize || strings.ContainsAny(h.dir, ",&=+") {
		return "", fmt.Errorf("the path %s is too long for a socket, or has one of \",&=+\": give another --data-dir", h.dir)
	}
	return h.path(clusterName), nil
}

// major returns the version of PostgreSQL that made the data, or zero if there is none yet.
func (h *home) major() (int, error) {
	if _, err := os.Lstat(h.path(clusterName)); errors.Is(err, os.ErrNotExist) {
		return 0, nil
	}
	content, err := os.ReadFile(h.path(clusterName, "PG_VERSION"))
	if err != nil {
		return 0, fmt.Errorf("the data directory is damaged: %w", err)
	}
	major, err := strconv.Atoi(strings.TrimSpace(string(content)))
	if err != nil || major <= 0 {
		return 0, fmt.Errorf("the data directory is damaged: %s holds %q", h.path(clusterName, "PG_VERSION"), content)
	}
	return major, nil
}

func (h *home) password() (string, error) {
	content, err := os.ReadFile(h.path(passwordName))
	return strings.TrimRight(string(content), "\r\n"), err
}

// create makes the password and the cluster. Cut short at any point, it can be run again.
func (h *home) create(ctx context.Context, binaries cluster.Binaries) error {
	unfinished := h.path(unfinishedName)
	if err := awaitUnused(ctx, unfinished, func() {}); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if err := os.RemoveAll(unfinished); err != nil {
		return err
	}
	password := rand.Text()
	if err := h.writePassword(password); err != nil {
		return err
	}
	c, err := cluster.Open(unfinished, binaries)
	if err != nil {
		return err
	}
	if err := c.Init(ctx, superuser, password); err != nil {
		return err
	}
	if err := os.Rename(unfinished, h.path(clusterName)); err != nil {
		return err
	}
	return h.lock.Sync() // or a power cut could undo the rename, and the next start would discard the data
}

func (h *home) writePassword(password string) error {
	// A file that is there already may have another mode, or be a link.
	if err := os.Remove(h.path(passwordName)); err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	f, err := os.OpenFile(h.path(passwordName), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = f.WriteString(password + "\n")
	return errors.Join(err, f.Sync(), f.Close())
}

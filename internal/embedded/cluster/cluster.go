// Package cluster runs the machine's PostgreSQL programs on a data directory, as children that end with this process.
//
// Every program inherits the data directory as an open, locked descriptor, which does two jobs:
//
//   - The lock lasts until the postmaster and its last backend are gone, so it tells without trusting any process
//     id whether an earlier server is still running.
//   - A server that root starts under another account reaches its data as /proc/self/fd/4. It therefore needs no
//     access to the directories above, and no capability or namespace.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// Cluster is a PostgreSQL data directory and the means to run programs on it.
type Cluster struct {
	dir      string
	binaries Binaries
	account  *syscall.Credential // nil for this process's own
}

// Open creates the directory dir if it is absent, and gives it to the server's account.
func Open(dir string, binaries Binaries) (*Cluster, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	if err := os.Mkdir(dir, 0o700); err != nil && !errors.Is(err, os.ErrExist) {
		return nil, err
	}
	account, err := serverAccount(dir)
	if err != nil {
		return nil, err
	}
	c := &Cluster{dir: dir, binaries: binaries, account: account}
	return c, c.Grant(dir)
}

// Init runs initdb, with extra arguments, on the empty directory. The cluster is in UTF-8 and asks everyone for a
// SCRAM password.
func (c *Cluster) Init(ctx context.Context, superuser, password string, extra ...string) error {
	args := append([]string{"--username", superuser, "--auth=scram-sha-256", "--encoding=UTF8"}, extra...)
	err := c.initdb(ctx, password, append(args, "--locale=C.UTF-8"))
	if err != nil && strings.Contains(err.Error(), "invalid locale") {
		return c.initdb(ctx, password, append(args, "--locale=C"))
	}
	return err
}

func (c *Cluster) initdb(ctx context.Context, password string, args []string) error {
	stdin, err := c.pipeHolding(password + "\n")
	if err != nil {
		return err
	}
	defer stdin.Close()
	p, err := c.spawn("initdb", append(args, "--pwfile=/dev/stdin"), stdin, nil)
	if err != nil {
		return err
	}
	select {
	case <-p.done:
		return p.Err()
	case <-ctx.Done():
		return errors.Join(ctx.Err(), p.Stop())
	}
}

// pipeHolding returns a pipe from which the server's account can read a short secret, which so stays off the disk
// and the command line.
func (c *Cluster) pipeHolding(secret string) (*os.File, error) {
	r, w, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer w.Close()
	_, err = w.WriteString(secret)
	if err == nil && c.account != nil {
		err = r.Chown(int(c.account.Uid), int(c.account.Gid))
	}
	if err != nil {
		return nil, errors.Join(err, r.Close())
	}
	return r, nil
}

// WriteFile puts a file in the data directory that only the server's account can read.
func (c *Cluster) WriteFile(name string, content []byte) error {
	path := filepath.Join(c.dir, name)
	if err := os.WriteFile(path, content, 0o600); err != nil {
		return fmt.Errorf("write to the data directory: %w", err)
	}
	return c.Grant(path)
}

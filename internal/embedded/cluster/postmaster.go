package cluster

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// PIDFileName is the postmaster's lock file in the data directory.
const PIDFileName = "postmaster.pid"

const (
	pidFileSocketLine = 4
	pidFileStatusLine = 7
	pollInterval      = 10 * time.Millisecond
)

// Start runs the server with the given settings and returns once it accepts connections, which after a crash
// includes recovery. Each line of its log goes to onLog, if that is not nil. ctx bounds only the start.
func (c *Cluster) Start(ctx context.Context, settings map[string]string, onLog func(line string)) (*Process, error) {
	var args []string
	for name, value := range settings {
		args = append(args, "-c", name+"="+value)
	}
	p, err := c.spawn("postgres", args, nil, onLog)
	if err != nil {
		return nil, err
	}
	for {
		if f := c.ReadPIDFile(); f.PID == p.PID() && (f.Status == "ready" || f.Status == "standby") {
			return p, nil
		}
		select {
		case <-p.done:
			return nil, errors.Join(errors.New("PostgreSQL exited while starting"), p.err)
		case <-ctx.Done():
			return nil, errors.Join(fmt.Errorf("wait for PostgreSQL to start: %w", ctx.Err()), p.Stop())
		case <-time.After(pollInterval):
		}
	}
}

// PIDFile is what a postmaster says about itself. The file outlives one that is killed.
type PIDFile struct {
	PID               int
	SocketDir, Status string
}

// ReadPIDFile returns what the postmaster has written so far, and zero values for the rest.
func (c *Cluster) ReadPIDFile() PIDFile {
	content, _ := os.ReadFile(filepath.Join(c.dir, PIDFileName))
	var lines [pidFileStatusLine + 1]string
	copy(lines[:], strings.Split(string(content), "\n"))
	pid, _ := strconv.Atoi(lines[0])
	return PIDFile{PID: pid, SocketDir: lines[pidFileSocketLine], Status: strings.TrimSpace(lines[pidFileStatusLine])}
}

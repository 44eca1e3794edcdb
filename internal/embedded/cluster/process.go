package cluster

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

// tether runs its arguments in place of the shell, beside a watcher that reads descriptor 3. This process holds the
// other end, and writes a line once the program has exited. End of file without that line means this process has
// died, however abruptly, and the watcher then asks the program to stop. Linux's parent-death signal would follow a
// thread and not the process, and macOS has none. The watcher ignores the SIGTERM that a service manager sends to every
// process, because the postmaster would take its death for a backend's crash.
const tether = `(trap '' TERM; read -r line <&3 || kill -INT $$) >/dev/null 2>&1 4<&- & exec "$@" 3<&-`

const (
	dataDirDescriptor = "4"
	keptOutputLines   = 12
	shutdownPatience  = 30 * time.Second
	outputPatience    = time.Second // backends that outlive a killed postmaster keep its output open
)

// Process is a running PostgreSQL program.
type Process struct {
	cmd  *exec.Cmd
	done chan struct{}
	err  error // set before done closes
}

// spawn starts a program on the data directory, and passes each line it prints to onOutput, if that is not nil.
func (c *Cluster) spawn(program string, args []string, stdin io.Reader, onOutput func(line string)) (*Process, error) {
	dataDir, err := LockDir(c.dir)
	if err != nil {
		return nil, err
	}
	defer dataDir.Close()
	watched, lifeline, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer watched.Close()

	dataPath := c.dir
	if c.account != nil {
		dataPath = "/proc/self/fd/" + dataDirDescriptor
	}
	shellArgs := []string{"-c", tether, program, filepath.Join(c.binaries.Dir, program), "-D", dataPath}
	cmd := exec.Command("/bin/sh", append(shellArgs, args...)...)
	cmd.Dir = "/"
	cmd.Env = serverEnvironment()
	cmd.ExtraFiles = []*os.File{watched, dataDir}
	// In its own session the server misses the terminal's Ctrl-C, so its owner chooses when it stops.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Credential: c.account}
	output, outputSink := io.Pipe()
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, outputSink, outputSink
	cmd.WaitDelay = outputPatience
	if err := cmd.Start(); err != nil {
		return nil, errors.Join(fmt.Errorf("start %s: %w", program, err), lifeline.Close())
	}

	p := &Process{cmd: cmd, done: make(chan struct{})}
	lastLines := make(chan string)
	go func() { lastLines <- followOutput(output, onOutput) }()
	go func() {
		defer close(p.done)
		err := cmd.Wait()
		_, _ = lifeline.WriteString("\n") // fails only if the watcher is gone already
		_ = lifeline.Close()
		_ = outputSink.Close()
		if tail := <-lastLines; err != nil && !errors.Is(err, exec.ErrWaitDelay) {
			p.err = fmt.Errorf("%s: %w\n%s", program, err, tail)
		}
	}()
	return p, nil
}

// serverEnvironment drops variables such as PGPORT and PGDATA, which are meant for the user's other servers.
func serverEnvironment() []string {
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "PG") })
	return append(env, "LC_ALL=C")
}

// followOutput reads to the end, and returns the last lines. It cuts very long lines short.
func followOutput(output io.Reader, onLine func(string)) string {
	var last []string
	for r := bufio.NewReader(output); ; {
		start, more, err := r.ReadLine()
		if err != nil {
			return strings.Join(last, "\n")
		}
		line := string(start)
		for more {
			_, more, _ = r.ReadLine()
		}
		if onLine != nil {
			onLine(line)
		}
		last = append(last[max(0, len(last)+1-keptOutputLines):], line)
	}
}

// PID returns the program's process id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Done is closed once the program has exited.
func (p *Process) Done() <-chan struct{} { return p.done }

// Err waits for the program to exit. If it failed, the error has the last lines it printed.
func (p *Process) Err() error {
	<-p.done
	return p.err
}

// Stop asks for a fast shutdown, insists if that takes too long, and returns what Err returns.
func (p *Process) Stop() error {
	for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGQUIT, syscall.SIGKILL} {
		_ = p.cmd.Process.Signal(signal) // fails only if it has exited
		select {
		case <-p.done:
			return p.err
		case <-time.After(shutdownPatience):
		}
	}
	return fmt.Errorf("process %d does not exit", p.PID())
}

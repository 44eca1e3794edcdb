package pgtest

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Round robin gives a client another server connection for nearly every transaction.
const poolerConfig = `[databases]
* = host=%s port=%s
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %s
unix_socket_dir =
auth_type = scram-sha-256
auth_file = %s
pool_mode = transaction
default_pool_size = %d
server_round_robin = 1
`

// untilInputEnds runs its arguments until its input is closed, which the death of the test process does too.
const untilInputEnds = `"$@" & exec 2>&-; read -r line; kill $!; wait`

// StartPooler runs PgBouncer in transaction mode in front of the server until the test ends, and returns its host:port.
// It admits the given account, and opens at most size server connections to each database.
func (s *Server) StartPooler(t testing.TB, account Database, size int) string {
	t.Helper()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	program, err := exec.LookPath("pgbouncer")
	if err != nil {
		program, err = exec.LookPath("/usr/sbin/pgbouncer")
	}
	if err != nil {
		t.Fatal("PgBouncer is not installed: run make pgbouncer")
	}
	port, err := freePort()
	must(err)
	dir := t.TempDir()
	users, configFile := filepath.Join(dir, "users"), filepath.Join(dir, "pgbouncer.ini")
	config := fmt.Sprintf(poolerConfig, "127.0.0.1", s.settings["port"], port, users, size)
	if os.Geteuid() == 0 {
		config += "user = nobody\n"
	}
	must(os.WriteFile(users, fmt.Appendf(nil, "%q %q\n", account.User, account.Password), 0o600))
	must(os.WriteFile(configFile, []byte(config), 0o600))

	command := exec.Command("/bin/sh", "-c", untilInputEnds, "sh", program, configFile)
	input, err := command.StdinPipe()
	must(err)
	log, err := command.StderrPipe()
	must(err)
	must(command.Start())
	t.Cleanup(func() {
		_ = input.Close()
		_ = command.Wait()
	})
	var said []string
	for lines := bufio.NewScanner(log); lines.Scan(); said = append(said, lines.Text()) {
		if strings.Contains(lines.Text(), "process up") {
			go func() { _, _ = io.Copy(io.Discard, log) }()
			return net.JoinHostPort("127.0.0.1", port)
		}
	}
	t.Fatalf("PgBouncer did not start:\n%s", strings.Join(said, "\n"))
	return ""
}

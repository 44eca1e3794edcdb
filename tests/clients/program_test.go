//go:build clients

package clients

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"net/url"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"
)

// hangLimit turns a hang into a failure that names its statement.
const hangLimit = 4 * time.Minute

var parameter = regexp.MustCompile(`\$(\d)`)

// program is a driver in another process. It reads a request as a line of verb, SQL and rows with tabs between them,
// and prints the result on a line after "= ". A form feed stands for a newline in the SQL. An empty line means cancel.
type program struct {
	process *os.Process
	input   io.Writer
	output  *bufio.Reader
	// placeholder is the driver's way to write a parameter, as a replacement for a match of parameter.
	placeholder string
}

func start(t *testing.T, placeholder, path string, arguments ...string) *program {
	ctx, stop := context.WithTimeout(t.Context(), hangLimit)
	command := exec.CommandContext(ctx, path, arguments...)
	input, output := must(command.StdinPipe())(t), must(command.StdoutPipe())(t)
	command.Stderr = command.Stdout
	t.Cleanup(func() {
		stop()
		_ = command.Wait() // it was killed
	})
	if err := command.Start(); err != nil {
		t.Fatalf("%v: `make test-clients` installs the clients", err)
	}
	return &program{process: command.Process, input: input, output: bufio.NewReader(output), placeholder: placeholder}
}

func (p *program) do(r request) (string, error) {
	sql := strings.NewReplacer("\n", "\f", "\t", " ").Replace(parameter.ReplaceAllString(r.sql, p.placeholder))
	// If the program has ended, the writes fail and its last words say why.
	fmt.Fprintln(p.input, strings.Join(append([]string{string(r.verb), sql}, r.rows...), "\t"))
	if r.verb == cancel {
		r.running()
		fmt.Fprintln(p.input)
	}
	var noise strings.Builder
	for {
		line, err := p.output.ReadString('\n')
		if result, ok := strings.CutPrefix(line, "= "); ok {
			return strings.TrimSuffix(result, "\n"), nil
		}
		if noise.WriteString(line); err != nil {
			return "", fmt.Errorf("the client ended: %w\n%.4000s", err, &noise)
		}
	}
}

// python uses the system's interpreter, which is the one that sees the system's packages.
func python(name, placeholder string) func(*testing.T, url.URL) conn {
	return func(t *testing.T, db url.URL) conn {
		db.Scheme = "postgresql"
		interpreter := cmp.Or(os.Getenv("PGBITMAP_PYTHON"), "/usr/bin/python3")
		return start(t, placeholder, interpreter, "-B", "python/with_"+name+".py", db.String())
	}
}

func node(t *testing.T, db url.URL) conn {
	return start(t, "$0", "node", "node/client.js", db.String())
}

func jdbc(options string) func(*testing.T, url.URL) conn {
	return func(t *testing.T, db url.URL) conn {
		password, _ := db.User.Password()
		address := fmt.Sprintf("jdbc:postgresql://%s%s?user=%s&password=%s&%s", db.Host, db.Path, db.User.Username(), password, options)
		jar := cmp.Or(os.Getenv("PGBITMAP_JDBC_JAR"), "/usr/share/java/postgresql.jar")
		return start(t, "?", "java", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", jar, "java/Client.java", address)
	}
}

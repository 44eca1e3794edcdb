package pgtest

import (
	"os"
	"os/exec"
	"path/filepath"
	"sync"

	"github.com/pgbitmap/pgbitmap/internal/embedded/cluster"
)

var findBinaries = sync.OnceValues(func() (cluster.Binaries, error) {
	return cluster.FindBinaries(os.Getenv("PGBITMAP_PG_BIN"), 0)
})

// Tool returns the path of a client program such as psql, pgbench or pg_dump, of the server's version if possible.
func Tool(name string) (string, error) {
	binaries, err := findBinaries()
	if err != nil {
		return "", err
	}
	if path, err := exec.LookPath(filepath.Join(binaries.Dir, name)); err == nil {
		return path, nil
	}
	return exec.LookPath(name)
}

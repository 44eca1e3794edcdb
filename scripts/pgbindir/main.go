// Command pgbindir prints the directory of the PostgreSQL programs that pgbitmap would use, or why there is none.
package main

import (
	"fmt"
	"os"

	"github.com/pgbitmap/pgbitmap/internal/embedded/cluster"
)

func main() {
	binaries, err := cluster.FindBinaries(os.Getenv("PGBITMAP_PG_BIN"), 0)
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	fmt.Println(binaries.Dir)
}

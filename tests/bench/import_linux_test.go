package bench

import (
	"bufio"
	"flag"
	"math/rand/v2"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"
)

var (
	importRows = flag.Int("import.rows", 50_000_000, "rows in the file of BenchmarkImport")
	importKeys = flag.Int("import.keys", 1000, "distinct keys in that file")
)

// writeVisits writes rows in no order, whose members are drawn from ten million.
func writeVisits(b *testing.B) (path string) {
	path = filepath.Join(b.TempDir(), "visits.csv")
	file, err := os.Create(path)
	check(b, err)
	defer file.Close()
	out, random := bufio.NewWriter(file), rand.New(rand.NewPCG(1, 2))
	_, _ = out.WriteString("page,user_id\n") // Flush reports a failure
	for range *importRows {
		row := strconv.AppendInt(append(out.AvailableBuffer(), "page-"...), int64(random.IntN(*importKeys)), 10)
		_, _ = out.Write(append(strconv.AppendInt(append(row, ','), int64(random.IntN(10_000_000)), 10), '\n'))
	}
	check(b, out.Flush())
	return path
}

// BenchmarkImport compares pgbitmap import with COPY into an unlogged table and rb_build_agg in the extension.
func BenchmarkImport(b *testing.B) {
	s, path := newStand(b), writeVisits(b)
	peer, ours := connect(b, s.peer), connect(b, s.proxied)
	file, err := os.Open(path)
	check(b, err)
	defer file.Close()

	start := time.Now()
	peer.must("SET work_mem = '256MB'", "CREATE UNLOGGED TABLE raw (page text, user_id int)")
	_, err = peer.CopyFrom(b.Context(), file, "COPY raw FROM STDIN (FORMAT csv, HEADER)")
	check(b, err)
	peer.must("ANALYZE raw", "CREATE TABLE visits AS SELECT page, rb_build_agg(user_id) AS members FROM raw GROUP BY page",
		"ALTER TABLE visits ADD PRIMARY KEY (page)")
	peerTime := time.Since(start)
	peer.must("DROP TABLE raw")
	const digest = "SELECT page || md5(members::bytea) FROM visits ORDER BY page"
	want := peer.column(digest)

	run := func(name string, database url.URL) {
		b.Run(name, func(b *testing.B) {
			ours.must("DROP TABLE IF EXISTS visits")
			command := exec.Command(*binary, "import", "--dsn", database.String(), "--table", "visits", "--key", "page", "--member", "user_id", path)
			command.Stderr = os.Stderr
			start := time.Now()
			check(b, command.Run())
			elapsed := time.Since(start)
			if !slices.Equal(ours.column(digest), want) {
				b.Fatal("the bitmaps differ from the extension's")
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(elapsed.Seconds(), "s")
			b.ReportMetric(peerTime.Seconds(), "extension-s")
			b.ReportMetric(float64(command.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)/1000, "peak-MB")
		})
	}
	run("Direct", s.direct)
	run("Proxied", s.proxied)
}

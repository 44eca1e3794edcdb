package main

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
)

// writers each put n in two rows of their own, or fail.
var writers = []func(t *testing.T, conn *pgconn.PgConn, writer int, n int64) error{
	func(t *testing.T, conn *pgconn.PgConn, writer int, n int64) error {
		return conn.Exec(t.Context(), fmt.Sprintf("UPDATE t SET b = b | %d WHERE writer = %d", n, writer)).Close()
	},
	func(t *testing.T, conn *pgconn.PgConn, writer int, n int64) error {
		return conn.Exec(t.Context(), fmt.Sprintf(`UPDATE t SET b = b | %d WHERE writer = %d AND half = 1;
			UPDATE t SET b = b | %[1]d WHERE writer = %[2]d AND half = 2`, n, writer)).Close()
	},
	func(t *testing.T, conn *pgconn.PgConn, writer int, n int64) error {
		var batch pgconn.Batch
		for half := range 2 {
			sql := fmt.Sprintf("UPDATE t SET b = rb_or(b, $1) WHERE writer = %d AND half = %d", writer, half+1)
			batch.ExecParams(sql, [][]byte{fmt.Appendf(nil, "{%d}", n)}, nil, nil, nil)
		}
		return conn.ExecBatch(t.Context(), &batch).Close()
	},
	func(t *testing.T, conn *pgconn.PgConn, writer int, n int64) error {
		_, err := conn.CopyFrom(t.Context(), strings.NewReader(fmt.Sprintf("%d\t1\t{%d}\n%[1]d\t2\t{%[2]d}\n", writer, n)), "COPY t FROM STDIN")
		return err
	},
}

func TestKilledProxyLosesNoAcknowledgedWriteAndLeavesNoPartialOne(t *testing.T) {
	const lives, writesPerLife = 3, 4
	a, server := newAccount(t), startPostgres(t)
	db := server.NewDatabase(t)
	direct := db.URL(server.Addr())
	a.output(binary, "install", "--dsn", direct)
	a.psql(direct, "-c", "CREATE TABLE t AS SELECT writer, half, rb_build('{}') AS b FROM generate_series(0, 3) writer, generate_series(1, 2) half")
	acknowledged := make([]atomic.Int64, len(writers))
	for life := range int64(lives) {
		proxy := a.start("serve", "--upstream=postgres://"+server.Addr())
		var writing sync.WaitGroup
		for i, write := range writers {
			conn, err := pgconn.Connect(t.Context(), db.URL(proxy.addr))
			check(t, err)
			writing.Go(func() {
				for write(t, conn, i, acknowledged[i].Load()+1) == nil {
					acknowledged[i].Add(1)
				}
			})
		}
		for i := range writers {
			enough := acknowledged[i].Load() + writesPerLife + life
			eventually(t, "writes are acknowledged", func() bool { return acknowledged[i].Load() >= enough })
		}
		check(t, proxy.Process.Kill())
		writing.Wait()
		eventually(t, "the upstream connections have closed", func() bool {
			return a.psql(direct, "-c", "SELECT count(*) FROM pg_stat_activity WHERE usename = current_user AND backend_type = 'client backend'") == "1"
		})
		for i := range writers {
			// The one write in flight may have committed, in both halves or in neither.
			a.wantRows(direct, fmt.Sprintf(`SELECT count(DISTINCT members), min(kept), max(members) - %d <= 1 FROM (
				SELECT count(DISTINCT n) AS members, count(DISTINCT n) FILTER (WHERE n <= %[1]d) AS kept
				FROM t, rb_iterate(b) n WHERE writer = %[2]d GROUP BY half) halves HAVING count(*) = 2`, acknowledged[i].Load(), i),
				fmt.Sprintf("1|%d|t", acknowledged[i].Load()))
		}
	}
}

package main

import (
	"io"
	"net"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

func cancelsPassAtTheConnectionLimit(t *testing.T, s site) {
	proxy := s.proxy(t, "--max-connections=2")
	first, second := connect(t, proxy.url), connect(t, proxy.url)
	_, err := pgconn.Connect(t.Context(), proxy.url)
	wantError(t, err, "53300", "--max-connections")

	const silent, room = 100, 2 + 64
	replies := make(chan string, silent)
	for range silent {
		socket, err := net.Dial("tcp", proxy.addr)
		check(t, err)
		t.Cleanup(func() { _ = socket.Close() })
		go func() {
			reply, _ := io.ReadAll(socket)
			replies <- string(reply)
		}()
	}
	for range silent - room {
		if reply := <-replies; !strings.Contains(reply, "53300") {
			t.Fatalf("a silent socket got %q", reply)
		}
	}

	sleep := first.start("SELECT pg_sleep(101)")
	s.awaitRunning(t, "SELECT pg_sleep(101)")
	check(t, first.CancelRequest(t.Context()))
	wantError(t, <-sleep, "57014", "user request")
	second.want("SELECT 1", "1")

	check(t, second.Close(t.Context()))
	eventually(t, "the place is free again", func() bool {
		conn, err := pgconn.Connect(t.Context(), proxy.url)
		return err == nil && conn.Close(t.Context()) == nil
	})
}

func onlyStatementsWithBitmapsAreHeldToTheDepth(t *testing.T, s site) {
	c := connect(t, s.proxy(t, "--max-statement-depth=100").url)
	chain := strings.Repeat("+1", 200)
	plain, deep := "SELECT /* as written */ current_query(), 0"+chain, "SELECT rb_cardinality('{7}')"+chain
	c.want(plain, plain+"|200")
	c.want("SELECT rb_cardinality('{7}'); SELECT 0"+chain, "200")
	for _, sql := range []string{deep, "EXPLAIN " + deep, "CREATE VIEW too_deep AS " + deep} {
		c.wantRefusal(sql, "54001", "--max-statement-depth")
	}
	_, err := c.simple("CREATE TABLE undone (); " + deep)
	wantError(t, err, "54001", "--max-statement-depth")
	c.want("SELECT to_regclass('undone') IS NULL, rb_cardinality('{7}')", "t|1")
}

func theDefaultDepthAdmitsLongChains(t *testing.T, s site) {
	c := connect(t, s.proxy(t).url)
	c.must("SET roaringbitmap.output_format = 'array'") // which shows that the proxy has read the statement
	c.want("SELECT rb_build('{1,2}') WHERE EXISTS (SELECT 1"+strings.Repeat(" UNION ALL SELECT 1", 1100)+")", "{1,2}")
	c.want("SELECT rb_build('{1,2}') WHERE true"+strings.Repeat(" OR false", 2000), "{1,2}")
	c.wantRefusal("SELECT rb_cardinality('{7}')"+strings.Repeat("+1", 100_000), "54001", "--max-statement-depth")
}

func messagesAndParseTreesCountAsMemory(t *testing.T, s site) {
	for _, flag := range []string{"--max-memory", "--max-statement-memory"} {
		proxy := s.proxy(t, flag+"=2MiB", "--max-message-size=4MiB", "--metrics-listen=127.0.0.1:0")
		c := connect(t, proxy.url)
		long := strings.Repeat(" ", 1<<20)
		c.wantRefusal("SELECT 1"+long, "53200", flag)
		c.wantRefusal("SELECT rb_build(ARRAY[1"+strings.Repeat(",1", 5000)+"])", "53200", flag)
		c.wantRefusal("SELECT 1"+strings.Repeat(long, 5), "54000", "--max-message-size")
		wantError(t, c.extended("SELECT rb_cardinality($1)", "{1"+long+"}"), "53200", flag)
		check(t, c.extended("SELECT length($1)", long)) // which streams
		c.must("CREATE TEMPORARY TABLE copied (b roaringbitmap)")
		c.Frontend().Send(&pgproto3.Query{String: "COPY copied FROM STDIN"})
		c.Frontend().Send(&pgproto3.CopyData{Data: []byte("{1" + long + "}\n")})
		c.Frontend().Send(&pgproto3.CopyDone{})
		check(t, c.Frontend().Flush())
		wantError(t, c.awaitReady(), "53200", flag)
		c.want("SELECT rb_cardinality('{7}')"+long[:100_000], "1")
		eventually(t, "the memory is released", func() bool { return proxy.metric("memory_used_bytes") == 0 })
	}
}

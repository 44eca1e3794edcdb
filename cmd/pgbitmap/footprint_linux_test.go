package main

import (
	"flag"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/pgbitmap/pgbitmap/internal/pgtest"
)

var aggregatedRows = flag.Int("aggregated-rows", 100_000_000, "rows that BenchmarkFootprint gives rb_build_agg")

// kilobytes reads a field of the process's status, such as VmRSS.
func (r *running) kilobytes(field string) (size float64) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", r.Process.Pid))
	check(r.t, err)
	_, rest, _ := strings.Cut(string(status), field+":")
	_, err = fmt.Sscan(rest, &size)
	check(r.t, err)
	return size * 1.024
}

// BenchmarkFootprint measures the resident memory of a proxy process. Run it with -benchtime 1x.
func BenchmarkFootprint(b *testing.B) {
	const sessions = 1000
	server, err := pgtest.Start(pgtest.Options{
		Settings: map[string]string{"max_connections": strconv.Itoa(sessions + 10)}, HBA: []string{"host all all 127.0.0.1/32 trust"},
	})
	check(b, err)
	b.Cleanup(func() { check(b, server.Stop()) })
	s := newSite(b, server)

	b.Run("IdleSessions", func(b *testing.B) {
		proxy := s.proxy(b)
		before, filler := proxy.kilobytes("VmRSS"), strings.Repeat("x", 20_000)
		for range sessions {
			connect(b, proxy.url).want("SELECT '"+filler+"'", filler) // which touches all of the session's buffers
		}
		b.ReportMetric((proxy.kilobytes("VmRSS")-before)/sessions, "KB/session")
	})
	peak := func(name string, work func(*client)) {
		b.Run(name, func(b *testing.B) {
			proxy := s.proxy(b)
			work(connect(b, proxy.url))
			b.ReportMetric(proxy.kilobytes("VmHWM")/1000, "peak-MB")
		})
	}
	peak("Relay2GB", func(c *client) {
		received := 0
		rows := c.ExecParams(b.Context(), "SELECT repeat('x', 10000), generate_series(1, 200000)", nil, nil, nil, nil)
		for rows.NextRow() {
			received += len(rows.Values()[0])
		}
		if _, err := rows.Close(); err != nil || received != 2e9 {
			c.t.Errorf("received %d bytes: %v", received, err)
		}
	})
	aggregate := fmt.Sprintf("SELECT rb_cardinality(rb_build_agg(i)) FROM (SELECT generate_series(1, %d) AS i) s", *aggregatedRows)
	peak("BuildAgg", func(c *client) { c.want(aggregate, strconv.Itoa(*aggregatedRows)) })
	peak("BuildAggGrouped", func(c *client) { c.want(aggregate+" GROUP BY i % 10", strconv.Itoa(*aggregatedRows/10)) })
}

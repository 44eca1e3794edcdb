package bench

import (
	"context"
	"hash/maphash"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// contender does the work once, and returns a digest of its answer, or 0 if that is not to be compared.
type contender func() uint64

var seed = maphash.MakeSeed()

// digest ignores the order of rows.
func digest(b *testing.B, rows *pgconn.ResultReader) (sum uint64) {
	for rows.NextRow() {
		var row uint64
		for _, field := range rows.Values() {
			row = 31*row + maphash.Bytes(seed, field)
		}
		sum += row * row
	}
	_, err := rows.Close()
	check(b, err)
	return sum | 1
}

// query sends a statement as psql does.
func (c *client) query(sql string) contender {
	return func() (sum uint64) {
		results := c.Exec(context.Background(), sql)
		for results.NextResult() {
			sum = digest(c.b, results.ResultReader())
		}
		check(c.b, results.Close())
		return sum
	}
}

// fetch reads a query's rows in binary, and does nothing with them.
func (c *client) fetch(sql string) contender {
	return func() uint64 {
		_, err := c.ExecParams(context.Background(), sql, nil, nil, nil, []int16{1}).Close()
		check(c.b, err)
		return 0
	}
}

// race returns each contender's median time in ms. They take turns, after a few that are not timed, and must agree.
func race(b *testing.B, contenders ...contender) []float64 {
	const (
		warmUps, fewest, most = 3, 5, 101
		enough                = time.Second
	)
	times := make([][]float64, len(contenders))
	began := time.Now()
	for turn := -warmUps; turn < fewest || turn < most && time.Since(began) < enough; turn++ {
		var agreed uint64
		for i, run := range contenders {
			start := time.Now()
			answer := run()
			if turn >= 0 {
				times[i] = append(times[i], float64(time.Since(start))/float64(time.Millisecond))
			}
			if answer != 0 && agreed != 0 && answer != agreed {
				b.Fatalf("contender %d gives another answer", i)
			}
			agreed = max(agreed, answer)
		}
		if turn < -1 && time.Since(began) > enough { // slow work needs no more warming
			turn = -1
		}
	}
	medians := make([]float64, len(times))
	for i := range times {
		medians[i] = median(times[i])
	}
	return medians
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

func geometricMean(values []float64) float64 {
	sum := 0.0
	for _, value := range values {
		sum += math.Log(value)
	}
	return math.Exp(sum / float64(len(values)))
}

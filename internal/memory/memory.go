// Package memory holds statements to a limit each, and all of them together to another.
package memory

import (
	"fmt"
	"sync/atomic"

	"github.com/dustin/go-humanize"

	"github.com/pgbitmap/pgbitmap/types"
)

const (
	// OutOfMemory is the SQLSTATE of a refusal.
	OutOfMemory = "53200"
	// quantum is how much an account takes from its pool at a time. The first is free, so that small statements run
	// even while large ones have emptied the pool.
	quantum = 256 << 10
)

// Pool is the memory that statements share. A limit of zero is none. Set the limits before the first use.
type Pool struct {
	PerStatement, Total int64

	used atomic.Int64
}

// Used returns the bytes that statements hold.
func (p *Pool) Used() int64 { return p.used.Load() }

// Account is one statement's part of a pool. It is for one goroutine at a time.
type Account struct {
	pool           *Pool
	used, reserved int64
}

// Open returns an empty account.
func (p *Pool) Open() Account { return Account{pool: p} }

// Charge adds bytes, or fails and adds nothing.
func (a *Account) Charge(bytes int) error {
	used := a.used + int64(bytes)
	if limit := a.pool.PerStatement; limit > 0 && used > limit {
		return refusal("the statement needs", limit, "--max-statement-memory", "Work on less at once")
	}
	if more := used/quantum*quantum - a.reserved; more > 0 {
		if limit := a.pool.Total; a.pool.used.Add(more) > limit && limit > 0 {
			a.pool.used.Add(-more)
			return refusal("all statements together need", limit, "--max-memory", "Try again")
		}
		a.reserved += more
	}
	a.used = used
	return nil
}

func refusal(who string, limit int64, flag, remedy string) error {
	return &types.Error{
		Code: OutOfMemory, Message: fmt.Sprintf("out of memory: %s more than the %s that pgbitmap's %s allows", who, humanize.IBytes(uint64(limit)), flag),
		Hint: remedy + ", or raise " + flag + ".",
	}
}

// Release takes back bytes that were charged.
func (a *Account) Release(bytes int) {
	a.used -= int64(bytes)
	if spare := a.reserved - a.used/quantum*quantum; spare > 0 {
		a.pool.used.Add(-spare)
		a.reserved -= spare
	}
}

// Close releases everything. The account can be used again.
func (a *Account) Close() { a.Release(int(a.used)) }

// Package cores spreads a loop over the processor cores that no other such loop is using.
package cores

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// busy counts the goroutines that work in a Spread, callers included.
var busy atomic.Int32

// partsPerCore evens out parts that differ in cost, and helpers that start late.
const partsPerCore = 8

// Spread calls work on ranges that together cover [0, n) once, perhaps several at a time, and returns when all calls
// have. If one panics, so does Spread, with the same value.
//
// The caller works too, and never waits for a helper to start. So a busy machine costs it little.
func Spread(n int, work func(from, to int)) {
	limit := runtime.GOMAXPROCS(0)
	l := &loop{n: n, parts: min(n, limit*partsPerCore), work: work}
	l.unfinished.Add(l.parts)
	busy.Add(1)
	defer busy.Add(-1)
	for helpers := 1; helpers < l.parts && claimCore(limit); helpers++ {
		go func() {
			defer busy.Add(-1)
			l.run()
		}()
	}
	l.run()
	l.unfinished.Wait()
	if cause := l.cause.Load(); cause != nil {
		panic(*cause)
	}
}

func claimCore(limit int) bool {
	for {
		if n := busy.Load(); int(n) >= limit {
			return false
		} else if busy.CompareAndSwap(n, n+1) {
			return true
		}
	}
}

type loop struct {
	n, parts   int
	work       func(from, to int)
	taken      atomic.Int64
	unfinished sync.WaitGroup
	cause      atomic.Pointer[any] // of the first panic
}

func (l *loop) run() {
	for part := l.taken.Add(1) - 1; part < int64(l.parts); part = l.taken.Add(1) - 1 {
		l.runPart(int(part))
	}
}

func (l *loop) runPart(part int) {
	defer l.unfinished.Done()
	defer func() {
		if cause := recover(); cause != nil {
			l.cause.CompareAndSwap(nil, new(cause))
		}
	}()
	l.work(part*l.n/l.parts, (part+1)*l.n/l.parts)
}

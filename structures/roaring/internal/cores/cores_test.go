package cores

import (
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
)

func withCores(t *testing.T, count int) {
	t.Helper()
	before := runtime.GOMAXPROCS(count)
	t.Cleanup(func() { runtime.GOMAXPROCS(before) })
	for busy.Load() > 0 { // an earlier test's helpers
		runtime.Gosched()
	}
}

func TestNoIndexIsMissedOrRepeated(t *testing.T) {
	withCores(t, 4)
	for _, n := range []int{0, 1, 2, 31, 32, 33, 1000} {
		visits := make([]int, n)
		Spread(n, func(from, to int) {
			for i := from; i < to; i++ {
				visits[i]++
			}
		})
		if !slices.Equal(visits, slices.Repeat([]int{1}, n)) {
			t.Errorf("of %d: %v", n, visits)
		}
	}
}

func TestAHelpersPanicReachesTheCaller(t *testing.T) {
	withCores(t, 2)
	defer func() {
		if cause := recover(); cause != "broken" {
			t.Errorf("recovered %v", cause)
		}
	}()
	var both sync.WaitGroup
	both.Add(2)
	Spread(2, func(int, int) {
		both.Done()
		both.Wait()
		panic("broken")
	})
}

func TestNoHelperStartsWhileAllCoresAreTaken(t *testing.T) {
	withCores(t, 2)
	var started, first sync.WaitGroup
	started.Add(2)
	release := make(chan struct{})
	first.Go(func() {
		Spread(2, func(int, int) {
			started.Done()
			<-release
		})
	})
	started.Wait()
	var crowded atomic.Bool
	Spread(100, func(int, int) { crowded.CompareAndSwap(false, busy.Load() != 3) })
	close(release)
	first.Wait()
	if crowded.Load() {
		t.Error("a second caller did not work alone")
	}
}

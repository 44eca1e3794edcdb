package roaring

import "testing"

// SpreadEverything makes even the smallest operations use several cores, until the test ends.
func SpreadEverything(t *testing.T) {
	t.Helper()
	before := minSpreadWork
	minSpreadWork = 1
	t.Cleanup(func() { minSpreadWork = before })
}

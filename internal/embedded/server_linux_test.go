package embedded

import (
	"path/filepath"
	"strings"
	"testing"
)

func TestLongAndOddPathStillHasASocket(t *testing.T) {
	dir := filepath.Join(newDir(t), strings.Repeat("long", 50), "it's a, b&c=d")
	wantValue(t, start(t, dir), createKept, "42")
}

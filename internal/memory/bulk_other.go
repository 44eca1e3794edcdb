//go:build !linux

package memory

// Bulk returns one of many blocks that together take megabytes.
func Bulk(size int) []byte { return make([]byte, size) }

package types

import (
	"bytes"
	"encoding/binary"
)

// The names of the roaring types, which their own decoders cannot take from the Type.
const (
	roaringName = "roaringbitmap"
	treemapName = "roaringbitmap64"
)

// storedTypeName returns the name of the column type whose stored form data starts
// as, or "". The SQL kernel's stored_type is its twin.
//
// The 64-bit format starts with a bare count, which may equal a 32-bit cookie. No
// 32-bit bitmap is long enough to hold that many buckets, so length decides.
func storedTypeName(data []byte) string {
	const countSize, keySize, minBucketSize = 8, 4, 12
	isCookie := func(at []byte) bool { return at[0]&^1 == 0x3a && at[1] == 0x30 }
	switch {
	case bytes.HasPrefix(data, []byte("PGBA")):
		return "bitarray"
	case bytes.HasPrefix(data, []byte("PGIM")):
		return "imap"
	case len(data) < countSize:
		return ""
	}
	switch buckets := binary.LittleEndian.Uint64(data); {
	case buckets <= uint64(len(data)-countSize)/minBucketSize && (buckets == 0 || isCookie(data[countSize+keySize:])):
		return treemapName
	case isCookie(data):
		return roaringName
	}
	return ""
}

// checkStoredAs fails with the given SQLSTATE if data is a value of another column type than the one named.
func checkStoredAs(name, code string, data []byte) error {
	if found := storedTypeName(data); found != "" && found != name {
		return Errorf(code, "a value of type %s was given where %s is expected", found, name)
	}
	return nil
}

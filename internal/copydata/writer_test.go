package copydata

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"
)

func TestWriterMatchesTheServerByteForByte(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		for range 10 {
			s := drawStatement(t, false)
			rows := drawRows(t, len(s.columns))
			run(t, "BEGIN")
			run(t, "TRUNCATE t")
			for _, row := range rows {
				run(t, "INSERT INTO t (a, b) VALUES ($1, $2)", row[0], row[len(row)-1])
			}
			var want bytes.Buffer
			_, err := conn.CopyTo(t.Context(), &want, s.sql("TO STDOUT"))
			run(t, "ROLLBACK")
			if got := s.write(t, rows); err != nil || !bytes.Equal(got, want.Bytes()) {
				t.Fatalf("%s: got %q, want %q, %v", s.sql("TO STDOUT"), got, want.Bytes(), err)
			}
		}
	})
}

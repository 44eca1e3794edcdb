package engine

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"slices"

	"github.com/pgbitmap/pgbitmap/types"
)

const (
	// spoolMemory is how much of a held result stays in memory. The rest goes to a temporary file.
	spoolMemory = 8 << 20
	ioError     = "58030"
)

// spool holds messages until it is known that the client is to get them. All are added before any is read.
type spool struct {
	memory []byte
	file   *os.File
	reader io.Reader
	body   []byte
}

func (s *spool) add(kind byte, body []byte) error {
	s.memory = append(binary.BigEndian.AppendUint32(append(s.memory, kind), uint32(len(body))), body...)
	if len(s.memory) < spoolMemory {
		return nil
	}
	var err error
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "pgbitmap-rows-"); err != nil {
			return spoolError(err)
		}
		err = os.Remove(s.file.Name()) // so that nothing is left, however the process ends
	}
	if err == nil {
		_, err = s.file.Write(s.memory)
	}
	s.memory = s.memory[:0]
	return spoolError(err)
}

func (s *spool) isEmpty() bool { return len(s.memory) == 0 && s.file == nil }

// next returns a kind of 0 after the last message. The body is valid until the next call.
func (s *spool) next() (kind byte, body []byte, err error) {
	if s.reader == nil {
		s.reader = bytes.NewReader(s.memory)
		if s.file != nil {
			s.reader = io.MultiReader(bufio.NewReaderSize(io.NewSectionReader(s.file, 0, 1<<62), 1<<16), s.reader)
		}
	}
	var header [5]byte
	if _, err := io.ReadFull(s.reader, header[:]); errors.Is(err, io.EOF) {
		return 0, nil, nil
	} else if err != nil {
		return 0, nil, spoolError(err)
	}
	size := int(binary.BigEndian.Uint32(header[1:]))
	s.body = slices.Grow(s.body[:0], size)[:size]
	if _, err := io.ReadFull(s.reader, s.body); err != nil {
		return 0, nil, spoolError(err)
	}
	return header[0], s.body, nil
}

func (s *spool) close() {
	if s.file != nil {
		_ = s.file.Close() // its contents are of no more use
	}
	*s = spool{}
}

func spoolError(err error) error {
	if err == nil {
		return nil
	}
	return &types.Error{
		Code: ioError, Message: "pgbitmap could not hold a result in a temporary file: " + err.Error(),
		Hint: "Point the proxy's TMPDIR at a writable directory with more space.",
	}
}

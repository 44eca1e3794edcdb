package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
	"time"
)

type memorySocket struct {
	net.Conn
	in  io.Reader
	out io.Writer
}

func (s memorySocket) Read(p []byte) (int, error)  { return s.in.Read(p) }
func (s memorySocket) Write(p []byte) (int, error) { return s.out.Write(p) }

func memoryConn(in io.Reader, out io.Writer) *Conn {
	return NewConn(memorySocket{in: in, out: out}, DefaultMaxMessageSize)
}

func frame(kind byte, body []byte) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{kind}, uint32(len(body)+lengthSize)), body...)
}

func writing(read func(*Conn) ([]byte, error)) func(from, to *Conn) error {
	return func(from, to *Conn) error {
		body, err := read(from)
		if err != nil {
			return err
		}
		return to.Write(from.kind, body)
	}
}

// relays are the ways to pass on a pending message.
var relays = map[string]func(from, to *Conn) error{
	"Body": writing((*Conn).Body), "OwnedBody": writing((*Conn).OwnedBody), "CopyTo": (*Conn).CopyTo,
}

// relayAll returns what was passed on, and the error that ended it.
func relayAll(in io.Reader, relay func(from, to *Conn) error) ([]byte, error) {
	var out bytes.Buffer
	from, to := memoryConn(in, nil), memoryConn(nil, &out)
	for {
		_, _, err := from.Next()
		if err == nil {
			err = relay(from, to)
		}
		if err != nil {
			err = errors.Join(err, to.Flush())
			return out.Bytes(), err
		}
	}
}

func TestMessagesAtBufferBoundariesPassUnchanged(t *testing.T) {
	var stream []byte
	random := rand.NewChaCha8([32]byte{})
	for _, boundary := range []int{headerSize, writeBufferSize, ReadBufferSize, loanSize, loanSize * growthFactor} {
		for size := boundary - headerSize; size <= boundary+1; size++ {
			body := make([]byte, size)
			_, _ = random.Read(body)
			stream = append(stream, frame('d', body)...)
		}
	}
	for name, relay := range relays {
		got, err := relayAll(iotest.DataErrReader(iotest.HalfReader(bytes.NewReader(stream))), relay)
		if !errors.Is(err, io.EOF) || !bytes.Equal(got, stream) {
			t.Errorf("%s: passed %d of %d bytes, then %v", name, len(got), len(stream), err)
		}
	}
}

func bytesAllocatedBy(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestClaimedSizeAloneAllocatesLittle(t *testing.T) {
	for name, relay := range relays {
		var err error
		allocated := bytesAllocatedBy(func() { _, err = relayAll(strings.NewReader("d\x3f\xff\xff\xffshort"), relay) })
		if !errors.Is(err, io.ErrUnexpectedEOF) || allocated > 1<<20 {
			t.Errorf("%s: allocated %d bytes, then %v", name, allocated, err)
		}
	}
}

func TestHugeBodyIsNeitherCopiedOftenNorKept(t *testing.T) {
	const size = 50 << 20
	message := frame('d', make([]byte, size))
	for name, read := range map[string]func(*Conn) ([]byte, error){"Body": (*Conn).Body, "OwnedBody": (*Conn).OwnedBody} {
		c := memoryConn(bytes.NewReader(message), nil)
		_, _, err := c.Next()
		check(t, err)
		var body []byte
		if allocated := bytesAllocatedBy(func() { body, err = read(c) }); len(body) != size || allocated > size*5/4 {
			t.Errorf("%s: allocated %d bytes to read %d, then %v", name, allocated, len(body), err)
		}
		if _, _, err := c.Next(); !errors.Is(err, io.EOF) || c.loan != nil {
			t.Errorf("%s: the idle connection kept a buffer, or failed with %v", name, err)
		}
	}
}

func TestRelayingAllocatesNothing(t *testing.T) {
	const messages = 1000
	stream := bytes.Repeat(frame('D', make([]byte, 97)), messages)
	for _, name := range []string{"Body", "CopyTo"} {
		in := bytes.NewReader(nil)
		from, to := memoryConn(in, nil), memoryConn(nil, io.Discard)
		allocations := testing.AllocsPerRun(10, func() {
			in.Reset(stream)
			for range messages {
				_, _, err := from.Next()
				check(t, errors.Join(err, relays[name](from, to)))
			}
		})
		if allocations != 0 {
			t.Errorf("%s: %v allocations", name, allocations)
		}
	}
}

func TestSkippedAndOversizedMessagesKeepTheStreamInStep(t *testing.T) {
	stream := append(append(frame('a', []byte("peeked")), frame('b', make([]byte, 11))...), "c\x00\x00\x00\x03"...)
	c := NewConn(memorySocket{in: bytes.NewReader(stream)}, 10)
	_, _, err := c.Next()
	check(t, err)
	for n, want := range map[int]string{4: "peek", 100: "peeked"} {
		if got, err := c.Peek(n); string(got) != want {
			t.Errorf("Peek(%d) = %q, %v", n, got, err)
		}
	}
	_, _, err = c.Next()
	if got, ok := errors.AsType[*TooLargeError](err); !ok || *got != (TooLargeError{Kind: 'b', Size: 11, Max: 10}) {
		t.Errorf("got %v for a message over the limit", err)
	}
	if _, _, err := c.Next(); !errors.Is(err, ErrBadLength) {
		t.Errorf("got %v for a length of 3", err)
	}
}

func TestTimeoutInsideAHeaderLosesNoBytes(t *testing.T) {
	near, far := net.Pipe()
	defer far.Close()
	c := NewConn(near, DefaultMaxMessageSize)
	message := frame('Q', nil)
	go func() {
		_, _ = far.Write(message[:2])
		_ = c.SetReadDeadline(time.Now())
	}()
	if _, _, err := c.Next(); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("got %v", err)
	}
	check(t, c.SetReadDeadline(time.Time{}))
	go func() { _, _ = far.Write(message[2:]) }()
	if kind, size, err := c.Next(); kind != 'Q' || size != 0 || err != nil {
		t.Errorf("got %q, %d, %v", kind, size, err)
	}
}

func FuzzFraming(f *testing.F) {
	f.Add(append(frame('Q', []byte("SELECT 1\x00")), frame('S', nil)...))
	f.Add(frame('d', make([]byte, ReadBufferSize+1)))
	f.Add([]byte("d\x3f\xff\xff\xffshort"))
	f.Add([]byte("d\x80\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, stream []byte) {
		for name, relay := range relays {
			got, err := relayAll(bytes.NewReader(stream), relay)
			if !bytes.HasPrefix(stream, got) || errors.Is(err, io.EOF) && len(got) != len(stream) {
				t.Errorf("%s: passed %q, then %v", name, got, err)
			}
		}
	})
}

package wire

import (
	"bytes"
	"errors"
	"io"
	"net"
	"testing"
	"time"
)

// A reader that lets a stream gather must still wake for a short message, however long after the stream it comes.
func TestAShortMessageAfterAStreamIsNotHeldBack(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	sender, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	socket, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	receiver := NewConn(socket, DefaultMaxMessageSize)
	t.Cleanup(func() { _ = receiver.Close() })
	_ = receiver.SetReadDeadline(time.Now().Add(time.Minute)) // in place of a hang

	bodies, taken := [][]byte{bytes.Repeat([]byte("stream"), 1<<19), {1}, {2}, bytes.Repeat([]byte("more"), 1<<17), {3}}, make(chan bool, 1)
	go func() {
		defer func() { _ = sender.Close() }()
		for _, body := range bodies {
			_, _ = sender.Write(frame('D', body)) // the reader notices a failure
			<-taken
			time.Sleep(5 * time.Millisecond)
		}
	}()
	for i, want := range bodies {
		_, _, err := receiver.Next()
		got, bodyErr := receiver.Body()
		if taken <- true; err != nil || bodyErr != nil || !bytes.Equal(got, want) {
			t.Fatalf("message %d has %d bytes, want %d: %v, %v", i, len(got), len(want), err, bodyErr)
		}
	}
	if _, _, err := receiver.Next(); !errors.Is(err, io.EOF) {
		t.Errorf("got %v at the end, want io.EOF", err)
	}
}

package wire

import (
	"encoding/binary"
	"math"

	"github.com/jackc/pgx/v5/pgproto3"
)

// maxBodySize is the most that a message's length field can describe.
const maxBodySize = math.MaxInt32 - lengthSize

// Write queues a message, and does not keep body. What overflows the buffer goes straight to the socket, but only
// Flush makes sure that the whole message has left.
func (c *Conn) Write(kind byte, body []byte) error {
	if err := c.writeHeader(kind, len(body)); err != nil {
		return err
	}
	_, err := c.out.Write(body)
	return err
}

// Send encodes msg and queues it as Write does.
func (c *Conn) Send(msg pgproto3.Message) error {
	encoded, err := msg.Encode(c.out.AvailableBuffer())
	if err != nil {
		return err
	}
	_, err = c.out.Write(encoded)
	return err
}

// Flush writes everything queued to the socket.
func (c *Conn) Flush() error { return c.out.Flush() }

func (c *Conn) sendNow(msg pgproto3.Message) error {
	if err := c.Send(msg); err != nil {
		return err
	}
	return c.Flush()
}

func (c *Conn) writeHeader(kind byte, size int) error {
	if size > maxBodySize {
		return &TooLargeError{Kind: kind, Size: size, Max: maxBodySize}
	}
	if c.out.Available() < headerSize { // or building the header in place would allocate
		if err := c.Flush(); err != nil {
			return err
		}
	}
	header := binary.BigEndian.AppendUint32(append(c.out.AvailableBuffer(), kind), uint32(size+lengthSize))
	_, err := c.out.Write(header)
	return err
}

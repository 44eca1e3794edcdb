package session

import (
	"bytes"
	"slices"
)

// pump passes the server's messages to the client, except while the connection is borrowed.
func (r *relay) pump() error {
	for active := false; ; {
		if active && r.server.Buffered() == 0 {
			if err := r.client.Flush(); err != nil {
				return err
			}
			active = false
			r.rest()
		}
		kind, _, err := r.server.Next()
		if !active {
			if active = r.resume(header{kind, err}); !active {
				continue
			}
		}
		if err == nil {
			err = r.pass(kind)
		}
		if err != nil {
			_ = r.client.Flush() // the server's last words, if the client is there to hear them
			return err
		}
	}
}

func (r *relay) rest() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.pumping = false
	r.changed.Broadcast()
}

// resume waits until the connection is not borrowed, and reports whether the header is still the pump's to handle.
func (r *relay) resume(read header) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.borrowed {
		r.parked, r.first = true, new(read)
		r.changed.Broadcast()
		for r.borrowed {
			r.changed.Wait()
		}
		if r.parked = false; r.first == nil {
			return false
		}
	}
	r.pumping = true
	return true
}

func (r *relay) pass(kind byte) error {
	if kind == 'D' || kind == 'd' {
		return r.server.CopyTo(r.client)
	}
	body, err := r.server.Body()
	if err != nil {
		return err
	}
	if kind == 'S' {
		r.noteParameterStatus(body)
	}
	if !r.observe(kind, body) {
		return nil
	}
	return r.client.Write(kind, body)
}

// observe follows the session's state, and reports whether the message is for the client.
func (r *relay) observe(kind byte, body []byte) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch kind {
	case 'N':
		return !r.conn.OwnsBlock() || !warnsOfOpenBlock(body)
	case 'E':
		r.conn.ObserveError(r.owed.fail())
		return true
	case 'G':
		r.owed.startCopy()
		r.changed.Broadcast()
	case 'C':
		r.conn.NoteRelayed()
		r.conn.ObserveTag(body)
	case 's':
		r.conn.NoteRelayed()
	case '1':
		r.conn.NoteParse()
	case '2':
		r.conn.Use()
	}
	r.owed.settle(kind)
	if kind == 'Z' && len(body) == 1 {
		r.conn.ObserveReady(body[0])
		r.noteReady(body[0])
		r.meter.endRequest()
	}
	return true
}

// warnsOfOpenBlock reports whether a notice is the one that a client's BEGIN gets inside the proxy's own block.
func warnsOfOpenBlock(notice []byte) bool { return bytes.Contains(notice, []byte("\x00C25001\x00")) }

// owedReplies tracks which forwarded messages the server has yet to answer.
type owedReplies struct {
	// kinds are those of the client's messages, oldest first from next on. copyEnd stands for CopyDone and CopyFail.
	kinds []byte
	next  int
	// skipping is set while the server ignores what is forwarded, until a Sync.
	skipping bool
	// copyingIn is set while the server waits for COPY data.
	copyingIn bool
}

const copyEnd = 'c'

// lastReplies gives the kinds of message that can complete the answer to each kind of request.
var lastReplies = [256]string{'P': "1", 'B': "2", 'C': "3", 'D': "Tn", 'E': "CIs", 'S': "Z", 'Q': "Z", 'F': "Z"}

func (o *owedReplies) none() bool { return o.next == len(o.kinds) }

// add notes a client's message, and reports whether to forward it.
func (o *owedReplies) add(kind byte) bool {
	switch endsCopy := kind == 'c' || kind == 'f'; {
	case o.copyingIn:
		// The server ignores Sync now, unless it has just failed. Then a reply would come that nobody expects.
		o.copyingIn = !endsCopy
		return kind != 'S'
	case endsCopy && !o.none():
		o.kinds = append(o.kinds, copyEnd)
	case kind == 'S' || !o.skipping && lastReplies[kind] != "":
		o.kinds, o.skipping = append(o.kinds, kind), false
	}
	return true
}

// settle notes a server's message other than an error.
func (o *owedReplies) settle(kind byte) {
	if !o.none() && slices.Contains([]byte(lastReplies[o.kinds[o.next]]), kind) {
		o.drop(1)
	}
}

func (o *owedReplies) drop(count int) {
	for o.next += count; !o.none() && o.kinds[o.next] == copyEnd; {
		o.next++
	}
	if o.next > len(o.kinds)/2 {
		o.kinds, o.next = o.kinds[:copy(o.kinds, o.kinds[o.next:])], 0
	}
}

// fail notes an error, and reports whether it is one of the extended protocol.
func (o *owedReplies) fail() bool {
	o.copyingIn = false
	if o.none() || lastReplies[o.kinds[o.next]] == "Z" {
		return false
	}
	skipped := slices.Index(o.kinds[o.next:], 'S')
	if o.skipping = skipped < 0; o.skipping {
		skipped = len(o.kinds) - o.next
	}
	o.drop(skipped)
	return true
}

// startCopy notes that the oldest request reads COPY data. The Syncs among that data get no answer.
func (o *owedReplies) startCopy() {
	if o.none() {
		return
	}
	later := o.kinds[o.next+1:]
	end := slices.Index(later, copyEnd)
	if o.copyingIn = end < 0; o.copyingIn {
		end = len(later) - 1
	}
	o.kinds = slices.Delete(o.kinds, o.next+1, o.next+2+end)
}

package wire

import (
	"container/list"
	"context"
	"fmt"
	"sync"
)

// lobbyMargin is how many more sockets than MaxConnections may have yet to say what they want.
const lobbyMargin = 64

// occupancy bounds a gateway's sockets. One waits in the lobby until it asks to log in, and from then on has a seat.
// A cancel request needs no seat, and a full lobby drops its oldest socket, so nothing keeps a cancel request out.
type occupancy struct {
	mu    sync.Mutex
	lobby list.List // of context.CancelCauseFunc, oldest first
	seats int
}

// enterLobby returns a context that ends, with a refusal as its cause, if the socket must make room.
func (g *Gateway) enterLobby(ctx context.Context, link *Link) (context.Context, context.CancelCauseFunc) {
	ctx, evict := context.WithCancelCause(ctx)
	o := &g.occupancy
	o.mu.Lock()
	defer o.mu.Unlock()
	link.place = o.lobby.PushBack(evict)
	if g.MaxConnections > 0 && o.lobby.Len()-lobbyMargin > g.MaxConnections {
		evictOldest, _ := o.lobby.Remove(o.lobby.Front()).(context.CancelCauseFunc)
		evictOldest(g.tooManyClients())
	}
	return ctx, evict
}

func (g *Gateway) seat(link *Link) error {
	o := &g.occupancy
	o.mu.Lock()
	defer o.mu.Unlock()
	if g.MaxConnections > 0 && o.seats >= g.MaxConnections {
		return g.tooManyClients()
	}
	o.lobby.Remove(link.place)
	o.seats++
	link.seated = true
	return nil
}

func (g *Gateway) vacate(link *Link) {
	o := &g.occupancy
	o.mu.Lock()
	defer o.mu.Unlock()
	if link.seated {
		o.seats--
	} else {
		o.lobby.Remove(link.place) // does nothing after an eviction
	}
}

func (g *Gateway) tooManyClients() *refusal {
	return &refusal{
		code:    codeTooManyConnections,
		message: fmt.Sprintf("sorry, too many clients already: pgbitmap's --max-connections is %d", g.MaxConnections),
		hint:    "Close some connections, or raise --max-connections.",
	}
}

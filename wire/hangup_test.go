package wire

import (
	"net"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
)

func TestPeerThatLeavesIsNoticedBehindUnreadData(t *testing.T) {
	for _, mode := range []string{"disable", "require"} {
		g := &Gateway{Upstream: upstreamAt(t, postgres.Addr(), ""), TLS: serving(proxyCertificate)}
		links := make(chan *Link, 1)
		addr := listen(t, func(socket net.Conn) {
			link, _ := g.Accept(t.Context(), socket)
			links <- link
			<-t.Context().Done()
		})
		conn := connect(t, newRole(t, "leaves_"+mode, "secret").URL(addr)+"?sslmode="+mode)
		link := <-links
		conn.Frontend().Send(&pgproto3.Flush{})
		check(t, conn.Frontend().Flush())
		if link.Client.PeerHasLeft() {
			t.Errorf("sslmode=%s: unread data passed for a close", mode)
		}
		check(t, conn.Close(t.Context()))
		for deadline := time.Now().Add(time.Minute); !link.Client.PeerHasLeft(); time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("sslmode=%s: the close went unnoticed", mode)
			}
		}
		_ = link.Close()
	}
}

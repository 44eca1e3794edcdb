package tests

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgbitmap/pgbitmap/tests/messages"
)

var (
	sequenceSeed  = flag.Uint64("sequences.seed", 1, "seed of the generated message sequences")
	sequenceFirst = flag.Int("sequences.first", 0, "number of the first sequence")
	sequenceCount = flag.Int("sequences.count", 120, "how many sequences to compare")
)

func TestMessageSequencesGetTheServersOwnReplies(t *testing.T) {
	beyondExtension(t)
	t.Parallel()
	w := messages.Plain()
	db := newDatabase(t, w.Schema, "CREATE TABLE unused (b roaringbitmap)")
	compareSequences(t, w, &replayer{db: db, verbose: true}, &replayer{db: db.direct(), verbose: true})
}

func TestMessageSequencesWithBitmapsGetTheExtensionsReplies(t *testing.T) {
	beyondExtension(t)
	t.Parallel()
	w := messages.Bitmaps()
	extension := newEmptyPeerDatabase(t).withExtension(t, w.Schema)
	compareSequences(t, w, &replayer{db: newDatabase(t, w.Schema)}, &replayer{db: extension})
}

func compareSequences(t *testing.T, w *messages.Workload, proxy, oracle *replayer) {
	failures := 0
	for n := *sequenceFirst; n < *sequenceFirst+*sequenceCount && failures < maxReportedFailures; n++ {
		var got, want []string
		differs := func(sequence []messages.Message) bool {
			ours, theirs := proxy.replay(t, w, sequence, n%2 == 1), oracle.replay(t, w, sequence, false)
			// Beside a bitmap statement, these may find the proxy's own block.
			if slices.Equal(ours, theirs) || !oracle.verbose && oracle.missedBlock {
				return false
			}
			got, want = ours, theirs
			return true
		}
		if sequence := w.Sequence(*sequenceSeed, n); differs(sequence) {
			failures++
			var shown strings.Builder
			if !slices.Contains(got, noReply) { // each try would wait
				sequence = shrinkSequence(sequence, differs)
			}
			for _, message := range sequence {
				fmt.Fprintln(&shown, message)
			}
			t.Errorf("-sequences.seed=%d -sequences.first=%d\n%sgot:  %s\nwant: %s", *sequenceSeed, n, &shown, strings.Join(got, ", "), strings.Join(want, ", "))
		}
	}
}

// shrinkSequence drops the messages that a failure does not need. It keeps those that end a COPY.
func shrinkSequence(sequence []messages.Message, fails func([]messages.Message) bool) []messages.Message {
	for end := len(sequence); end > 0; end-- {
		if shorter := slices.Delete(slices.Clone(sequence), end-1, end); sequence[end-1][0] != 'c' && sequence[end-1][0] != 'f' && fails(shorter) {
			sequence = shorter
		}
	}
	return sequence
}

// replayer keeps one connection for as long as the server does.
type replayer struct {
	db      database
	verbose bool
	c       *rawClient
	// parameters are those that a sequence may change.
	parameters  map[string]string
	missedBlock bool
}

// replay returns the replies to a sequence, and the state that it leaves. With pauses, the proxy is often found idle.
func (r *replayer) replay(t *testing.T, w *messages.Workload, sequence []messages.Message, pauses bool) []string {
	if r.c == nil {
		r.c = r.db.connectRaw(t, arrayOutput)
		r.c.verbose, r.parameters = r.verbose, map[string]string{}
	}
	r.c.send(&pgproto3.Query{String: "DISCARD ALL"}, &pgproto3.Query{String: w.Reset})
	if replies := r.collect(); r.c == nil {
		t.Fatalf("the reset got %q", replies)
	}
	r.parameters = map[string]string{"application_name": "", "client_encoding": "UTF8", "standard_conforming_strings": "on"}
	random := rand.New(rand.NewPCG(uint64(len(sequence)), 0))
	for pauses && len(sequence) > 0 {
		count := min(1+random.IntN(4), len(sequence))
		r.c.write(sequence[:count]...)
		sequence = sequence[count:]
		time.Sleep(time.Duration(random.IntN(1000)) * time.Microsecond)
	}
	r.c.write(sequence...)
	r.c.send(&pgproto3.Sync{}, &pgproto3.Query{String: w.State}, &pgproto3.Query{String: "ROLLBACK"}, &pgproto3.Query{String: w.State})
	c, before := r.c, r.c.missedBlocks
	replies := r.collect()
	r.missedBlock = c.missedBlocks > before
	return replies
}

// collect returns the replies to all that has been sent.
func (r *replayer) collect() (replies []string) {
	r.c.send(&pgproto3.Query{String: "SHOW max_function_args"})
	for {
		reply := r.c.next()
		if strings.HasPrefix(reply, "columns max_function_args") {
			r.c.expect(`["100"], SHOW, ready I`)
			return replies
		}
		if name, value, ok := strings.Cut(reply, "="); ok && !strings.Contains(name, " ") {
			r.parameters[name] = value // the protocol lets it come at any time before ReadyForQuery
			continue
		}
		if strings.HasPrefix(reply, "ready") {
			reply = fmt.Sprint(reply, slices.Sorted(maps.Values(r.parameters)))
		}
		if replies = append(replies, reply); reply == connectionClosed || reply == noReply {
			_ = r.c.socket.Close()
			r.c = nil
			return replies
		}
	}
}

func TestExecuteAfterAFailedQueryDoesNotReachItsPortal(t *testing.T) {
	beyondExtension(t) // it could crash that server
	c := newDatabase(t, threeRowTable).connectRaw(t)
	c.send(&pgproto3.Query{String: "BEGIN"}, &pgproto3.Query{String: "DELETE FROM t; CLOSE missing"})
	c.expect("BEGIN, ready T, DELETE 3, ERROR 34000, ready E")
	c.send(&pgproto3.Execute{}, &pgproto3.Sync{}, &pgproto3.Query{String: "ROLLBACK"})
	c.expect("ERROR 25P02, ready E, ROLLBACK, ready I")
}

package tests

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pgbitmap/pgbitmap/internal/engine"
	"github.com/pgbitmap/pgbitmap/internal/session"
	"github.com/pgbitmap/pgbitmap/tests/generator"
)

var (
	generatorSeed  = flag.Uint64("generator.seed", 1, "seed of the generated statements")
	generatorCount = flag.Int("generator.count", 120, "how many statements to generate")
	generatorFirst = flag.Int("generator.first", 0, "number of the first statement; with a count of 1, repeats a failure")
)

const (
	requiredPercentInGo = 95
	maxReportedFailures = 15
	requiredPercentRun  = 90 // a few statements are meant to fail; more would mean that the comparison shows nothing
)

func TestGeneratedStatementsAgreeWhereverTheyRun(t *testing.T) {
	t.Parallel()
	for _, family := range []generator.Family{generator.Roaring(), generator.Treemap(), generator.Bitarray(), generator.Imap()} {
		t.Run(string(family.Type), func(t *testing.T) {
			t.Parallel()
			compareGenerated(t, family)
		})
	}
}

func compareGenerated(t *testing.T, family generator.Family) {
	if family.BeyondExtension {
		beyondExtension(t)
	}
	db := newDatabase(t, family.Schema(), family.Reset())
	// Other plans for the oracle show that a statement's outcome does not depend on its plan.
	off := newRunner(t, db, family, plannerOff, "enable_hashjoin=off", "enable_hashagg=off")
	// To this proxy most values are large, and its cache holds about twenty.
	eager := db.through(t, &session.Server{Engine: engine.Config{LargeValue: 16, CacheSize: 6 << 10}})
	on, strict := newRunner(t, db, family), newRunner(t, eager, family, noFallback)
	var extension *runner
	if peerURL != "" && !family.BeyondExtension {
		extension = newRunner(t, newEmptyPeerDatabase(t).withExtension(t, family.Schema(), family.Reset()), family)
	}
	var failures, succeeded, eligible, inGo int
	fallbacks := map[string]int{}
	for n := *generatorFirst; n < *generatorFirst+*generatorCount && failures < maxReportedFailures; n++ {
		s := family.Statement(*generatorSeed, n)
		if *aimAtPeer && s.Is(generator.BeyondExtension) {
			continue
		}
		compare := func(name string, got outcome, otherName string, want outcome) {
			if got.text != want.text {
				failures++
				t.Errorf("-generator.seed=%d -generator.first=%d (%s)\n%s\nparameters: %q\n%s: %s\n%s: %s",
					*generatorSeed, n, s.Shape, s.SQL, s.Parameters, name, got.beside(want), otherName, want.beside(got))
			}
		}
		want, got := off.run(s, n), on.run(s, n)
		compare("planner on", got, "planner off", want)
		if extension != nil && !s.Is(generator.BeyondExtension) {
			compare("planner off", want, "extension", extension.run(s, n))
		}
		if want.err == nil {
			succeeded++
		} else if *generatorCount > 1 {
			t.Logf("statement %d (%s) fails: %v", n, s.Shape, want.err)
		}
		if s.Is(generator.Recursive) {
			continue
		}
		eligible++
		strict.client.must("SET pgbitmap.cache = " + []string{"results", "values", "results", "'off'"}[n/3%4])
		if alone := strict.run(s, n); sqlState(alone.err) == "0A000" && alone.text != got.text {
			fallbacks[s.Shape]++
			t.Logf("statement %d (%s) needs the fallback: %v\n%s", n, s.Shape, alone.err, s.SQL)
		} else {
			inGo++
			compare("without the fallback", alone, "with it", got)
		}
	}
	t.Logf("%d of %d non-recursive statements need no fallback; the others by shape: %v", inGo, eligible, fallbacks)
	if *generatorCount >= 100 && (100*inGo < requiredPercentInGo*eligible || 100*succeeded < requiredPercentRun*eligible) {
		t.Errorf("of %d statements, %d need no fallback and %d run without error; want %d%% and %d%%",
			eligible, inGo, succeeded, requiredPercentInGo, requiredPercentRun)
	}
}

// runner runs generated statements under one configuration, each on the tables' first contents.
type runner struct {
	client, keeper *client
	family         generator.Family
}

func newRunner(t *testing.T, db database, family generator.Family, settings ...string) *runner {
	return &runner{
		client: db.connect(t, append(settings, arrayOutput, "jit=off")...), keeper: db.connect(t, arrayOutput), family: family,
	}
}

// outcome is all that can be seen of a statement: its columns, rows, tag or SQLSTATE, and the tables afterwards.
type outcome struct {
	text string
	err  error
}

// beside returns the lines that the other outcome lacks, or all of them if only their order or number differs.
func (o outcome) beside(other outcome) string {
	otherLines := strings.Split(other.text, "\n")
	own := slices.DeleteFunc(strings.Split(o.text, "\n"), func(line string) bool { return slices.Contains(otherLines, line) })
	if len(own) == 0 {
		own = strings.Split(o.text, "\n")
	}
	return fmt.Sprintf("%.700s (error: %v)", strings.Join(own, "  "), o.err)
}

// run varies the protocol and the transaction state with the statement's number.
func (r *runner) run(s generator.Statement, n int) outcome {
	inTransaction := n%5 < 2
	if inTransaction {
		r.client.must([]string{"BEGIN", "BEGIN ISOLATION LEVEL REPEATABLE READ"}[n%5])
	}
	var got result
	switch {
	case n%7 < 2:
		got = r.client.prepared(s.SQL, s.Parameters...)
	case n%7 < 4 || len(s.Parameters) > 0:
		got = r.client.extended(s.SQL, s.Parameters...)
	default:
		got = r.client.simple(s.SQL)
	}
	status := r.client.PgConn().TxStatus()
	if inTransaction {
		r.client.must("COMMIT")
	}
	if !s.Is(generator.Ordered) {
		slices.Sort(got.rows)
	}
	if got.err != nil {
		got.columns = nil
	}
	text := fmt.Sprintf("%s\ncolumns %q\ntag %q\nstatus %c", got, got.columns, got.tag, status)
	if s.Is(generator.Writes) {
		text += "\nthen " + strings.ReplaceAll(r.keeper.simple(generator.Contents()).String(), "\n", "\nthen ")
		r.keeper.must(r.family.Reset())
	}
	return outcome{text: text, err: got.err}
}

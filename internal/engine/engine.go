// Package engine runs plans on a client's upstream connection, and computes their terms.
//
// An Engine prepares a Statement, which binds to a Portal, which yields rows. How a portal gets its rows depends on
// the plan's strategy: see start.
package engine

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/pgbitmap/pgbitmap/internal/backend"
	"github.com/pgbitmap/pgbitmap/internal/plan"
	"github.com/pgbitmap/pgbitmap/types"
)

const queryCanceled = "57014"

// Engine serves one session. Only Interrupt may be called from other goroutines.
type Engine struct {
	conn     *backend.Conn
	plans    *PlanCache
	settings settings

	began       time.Time
	interrupted atomic.Bool
}

// New returns an engine that works on conn.
func New(conn *backend.Conn, plans *PlanCache) *Engine { return &Engine{conn: conn, plans: plans} }

// Begin marks the arrival of a statement, from which statement_timeout counts.
func (e *Engine) Begin() {
	e.began = time.Now()
	e.interrupted.Store(false)
}

// Interrupt cancels the statement in progress.
func (e *Engine) Interrupt() { e.interrupted.Store(true) }

// checkInterrupts is called between pieces of work, where the server cannot notice a cancel or a timeout.
func (e *Engine) checkInterrupts() error {
	switch {
	case e.interrupted.Load():
		return types.Errorf(queryCanceled, "canceling statement due to user request")
	case e.settings.timeout > 0 && time.Since(e.began) > e.settings.timeout:
		return types.Errorf(queryCanceled, "canceling statement due to statement timeout")
	}
	return nil
}

// settings are the session's. The server holds them, so they are read again for each statement.
type settings struct {
	format         types.Format
	options        plan.Options
	forbidFallback bool
	timeout        time.Duration
}

const settingsSQL = `SELECT pg_catalog.current_setting('roaringbitmap.output_format', true),
	pg_catalog.current_setting('pgbitmap.planner', true), pg_catalog.current_setting('pgbitmap.sql_fallback', true),
	pg_catalog.current_setting('bytea_output'), pg_catalog.current_setting('standard_conforming_strings'),
	pg_catalog.current_setting('statement_timeout'), pg_catalog.current_setting('extra_float_digits')`

// queueSettings asks for the settings, which are in place once the connection has been waited for.
func (e *Engine) queueSettings() {
	e.conn.Run(backend.Query{SQL: settingsSQL}, &backend.Receiver{Row: func(dataRow []byte) error {
		fields, err := backend.SplitRow(nil, dataRow)
		if err != nil {
			return err
		}
		is := func(field int, values ...string) bool {
			return slices.Contains(values, strings.ToLower(string(fields[field])))
		}
		e.settings = settings{
			format:         types.Format{Array: is(0, "array"), EscapeBytea: is(3, "escape")},
			options:        plan.Options{Off: is(1, "off", "false", "no", "0"), LegacyStrings: is(4, "off")},
			forbidFallback: is(2, "error"),
		}
		if extra, _ := strconv.Atoi(string(fields[6])); extra <= 0 {
			e.settings.format.FloatDigits = max(15+extra, 1)
		}
		e.settings.timeout, err = parseTimeout(string(fields[5]))
		return err
	}})
}

// RefreshSettings reads the settings for a portal that was bound under earlier ones.
func (e *Engine) RefreshSettings() error {
	e.queueSettings()
	return e.conn.Wait()
}

var timeUnits = map[string]time.Duration{
	"": time.Millisecond, "ms": time.Millisecond, "s": time.Second, "min": time.Minute, "h": time.Hour, "d": 24 * time.Hour,
}

func parseTimeout(shown string) (time.Duration, error) {
	unit := strings.TrimLeft(shown, "0123456789")
	count, err := strconv.Atoi(strings.TrimSuffix(shown, unit))
	if err != nil || timeUnits[unit] == 0 {
		return 0, fmt.Errorf("unexpected statement_timeout %q", shown)
	}
	return time.Duration(count) * timeUnits[unit], nil
}

// recoverable reports whether the server raised err for a reason that lies in the statement, so that another
// statement may do better. Deadlocks, timeouts, cancels and a lack of resources are the client's to hear of.
func recoverable(err error) bool {
	raised, ok := errors.AsType[*backend.ServerError](err)
	return ok && !errors.Is(err, backend.ErrBroken) && len(raised.Code) == 5 &&
		(!slices.Contains([]string{"25", "40", "53", "55", "57"}, raised.Code[:2]) || raised.Code == readOnlyTransaction)
}

const readOnlyTransaction = "25006"

// disguise removes from a server's error what refers to generated SQL.
func disguise(err error) error {
	if raised, ok := errors.AsType[*backend.ServerError](err); ok {
		raised.Position = 0
		if strings.Contains(raised.Where, "pgbitmap.answer(") {
			raised.Where, raised.InternalQuery, raised.InternalPosition = "", "", 0
		}
	}
	return err
}

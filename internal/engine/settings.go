package engine

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pgbitmap/pgbitmap/internal/backend"
	"github.com/pgbitmap/pgbitmap/internal/plan"
	"github.com/pgbitmap/pgbitmap/types"
)

// settings are the session's. The server holds them, so they are read again for each statement.
type settings struct {
	format         types.Format
	options        plan.Options
	forbidFallback bool
	timeout        time.Duration
	cache          cacheMode
	// stamp stays the same for as long as no transaction ends anywhere on the server, and this session resolves
	// names as it did. It is "" inside a transaction whose snapshot may differ from the catalog.
	stamp string
}

type cacheMode int

const (
	cacheResults cacheMode = iota
	cacheValues
	cacheOff
)

const settingsSQL = `SELECT pg_catalog.current_setting('roaringbitmap.output_format', true),
	pg_catalog.current_setting('pgbitmap.planner', true), pg_catalog.current_setting('pgbitmap.sql_fallback', true),
	pg_catalog.current_setting('bytea_output'), pg_catalog.current_setting('standard_conforming_strings'),
	pg_catalog.current_setting('statement_timeout'), pg_catalog.current_setting('pgbitmap.cache', true),
	pg_catalog.current_setting('extra_float_digits'), pg_catalog.current_setting('transaction_isolation'),
	pg_catalog.pg_current_xact_id_if_assigned(), pg_catalog.pg_current_snapshot(), pg_catalog.pg_postmaster_start_time(),
	CURRENT_USER, pg_catalog.pg_my_temp_schema(),
	pg_catalog.current_setting('search_path'), pg_catalog.current_setting('IntervalStyle'), pg_catalog.current_setting('DateStyle')`

// queueSettings asks for the settings, which are in place once the connection has been waited for.
func (e *Engine) queueSettings() {
	e.closeSpent()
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
			options:        plan.Options{Off: is(1, "off", "false", "no", "0"), LegacyStrings: is(4, "off"), LargeValue: e.largeValue},
			forbidFallback: is(2, "error"),
		}
		if extra, _ := strconv.Atoi(string(fields[7])); extra <= 0 {
			e.settings.format.FloatDigits = max(15+extra, 1)
		}
		if is(6, "values") {
			e.settings.cache = cacheValues
		}
		if is(6, "off") || e.values.size == 0 {
			e.settings.cache = cacheOff
		}
		if is(8, "read committed") && fields[9] == nil {
			e.settings.stamp = e.conn.Encoding().Name() + string(backend.AppendRow(nil, fields[7:]))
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

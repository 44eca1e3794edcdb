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

// The columns of settingsSQL. Those from firstStamped on make the stamp.
const (
	outputFormatColumn = iota
	plannerColumn
	fallbackColumn
	byteaOutputColumn
	standardStringsColumn
	timeoutColumn
	cacheColumn
	isolationColumn
	ownTransactionColumn
	floatDigitsColumn

	firstStamped = floatDigitsColumn
)

var settingsSQL = "SELECT " + strings.Join([]string{
	outputFormatColumn:    setting("roaringbitmap.output_format"),
	plannerColumn:         setting("pgbitmap.planner"),
	fallbackColumn:        setting("pgbitmap.sql_fallback"),
	byteaOutputColumn:     setting("bytea_output"),
	standardStringsColumn: setting("standard_conforming_strings"),
	timeoutColumn:         setting("statement_timeout"),
	cacheColumn:           setting("pgbitmap.cache"),
	isolationColumn:       setting("transaction_isolation"),
	ownTransactionColumn:  "pg_catalog.pg_current_xact_id_if_assigned()",
	floatDigitsColumn:     setting("extra_float_digits"),
	setting("search_path"), setting("IntervalStyle"), setting("DateStyle"), "CURRENT_USER", "pg_catalog.pg_my_temp_schema()",
	"pg_catalog.pg_postmaster_start_time()", "pg_catalog.pg_current_snapshot()",
	"pg_catalog.pg_last_wal_replay_lsn()", // a standby's snapshot does not list the transactions in progress
}, ", ")

func setting(name string) string { return "pg_catalog.current_setting('" + name + "', true)" }

// queueSettings asks for the settings, which are in place once the connection has been waited for.
func (e *Engine) queueSettings() {
	e.closeSpent()
	e.conn.Run(backend.Query{SQL: settingsSQL}, &backend.Receiver{Row: e.readSettings})
}

func (e *Engine) readSettings(dataRow []byte) error {
	fields, err := backend.SplitRow(nil, dataRow)
	if err != nil {
		return err
	}
	is := func(column int, values ...string) bool {
		return slices.Contains(values, strings.ToLower(string(fields[column])))
	}
	e.settings = settings{
		format: types.Format{Array: is(outputFormatColumn, "array"), EscapeBytea: is(byteaOutputColumn, "escape")},
		options: plan.Options{
			Off: is(plannerColumn, "off", "false", "no", "0"), LegacyStrings: is(standardStringsColumn, "off"), LargeValue: e.largeValue,
		},
		forbidFallback: is(fallbackColumn, "error"),
	}
	if extra, _ := strconv.Atoi(string(fields[floatDigitsColumn])); extra <= 0 {
		e.settings.format.FloatDigits = max(15+extra, 1)
	}
	if is(cacheColumn, "values") {
		e.settings.cache = cacheValues
	}
	if is(cacheColumn, "off") || e.values.size == 0 {
		e.settings.cache = cacheOff
	}
	if is(isolationColumn, "read committed") && fields[ownTransactionColumn] == nil {
		e.settings.stamp = e.conn.Encoding().Name() + string(backend.AppendRow(nil, fields[firstStamped:]))
	}
	e.settings.timeout, err = parseTimeout(string(fields[timeoutColumn]))
	return err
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

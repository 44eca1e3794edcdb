package catalog_test

import (
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pgbitmap/pgbitmap/internal/catalog"
	"github.com/pgbitmap/pgbitmap/sqlfuncs"
	"github.com/pgbitmap/pgbitmap/types"
)

var (
	rounds = flag.Int("rounds", 20, "calls to compare for each function")
	seed   = flag.Uint64("seed", 1, "seed of the arguments")
)

func TestGoBodiesDoNotDivergeFromFallbacks(t *testing.T) {
	t.Parallel()
	c := installed(t)
	c.run("SET search_path = ''")
	compareAll(c, *rounds, func(*sqlfuncs.Function) bool { return true })
}

func TestGoBodiesDoNotDivergeFromTheExtension(t *testing.T) {
	t.Parallel()
	compareAll(peer(t), 4**rounds, func(f *sqlfuncs.Function) bool { return f.InExtension || isExtensionsInput(f) })
}

func TestFurtherFunctionsDoNotDivergeOnTheExtensionsType(t *testing.T) {
	t.Parallel()
	c := peer(t)
	c.run(catalog.Create("pgbitmap", "", false))
	compareAll(c, *rounds/4, func(f *sqlfuncs.Function) bool { return !f.InExtension && !f.Internal })
}

// isExtensionsInput reports whether f is the input function of a type that the C extension has.
func isExtensionsInput(f *sqlfuncs.Function) bool {
	s := sqlfuncs.SupportFor(f.Result)
	return s != nil && s.FromText == f && s.FromBytea.InExtension
}

func compareAll(c *client, rounds int, include func(*sqlfuncs.Function) bool) {
	native := c.run("SELECT count(*) FROM pg_extension WHERE extname = 'roaringbitmap'") == "1"
	for _, f := range sqlfuncs.All() {
		if !include(f) {
			continue
		}
		c.t.Run(f.Signature(), func(t *testing.T) {
			s := newSource(f.Signature())
			query, count := callSQL(f), rounds
			if f.Params[0].Type == types.Text || f.Params[0].Type == types.Bytea {
				count *= 8 // These calls are cheap, and have the most ways to fail.
			}
			if native && f.Internal {
				query = "SELECT $1::text::public." + f.Result.Name
			}
			for round := range count {
				rows := s.rows(f)
				if got, want := c.call(query, f, rows), evaluate(f, rows); got != want {
					t.Fatalf("round %d: %s\nSQL %.400s\n Go %.400s", round, describe(rows), got, want)
				}
			}
		})
	}
}

// callSQL passes an aggregate one array for each parameter.
func callSQL(f *sqlfuncs.Function) string {
	var params, args, columns []string
	for i, p := range f.Params {
		wire, declared := p.Type.Name, p.Type.Name
		if t := columnOf(p.Type); t != nil {
			wire, declared = strings.Replace(wire, t.Name, "bytea", 1), "public."+declared
		}
		arg := fmt.Sprintf("$%d::%s", i+1, wire)
		if f.NewAccumulator != nil {
			params, arg = append(params, arg+"[]"), fmt.Sprintf("c%d", i)
		}
		args, columns = append(args, arg+"::"+declared), append(columns, arg)
	}
	call := "public." + f.Name + "(" + strings.Join(args, ", ") + ")"
	switch {
	case f.Internal:
		return "SELECT " + strings.Replace(call, "public", "pgbitmap", 1)
	case f.NewAccumulator != nil:
		return fmt.Sprintf("SELECT %s FROM unnest(%s) AS t(%s)", call, strings.Join(params, ", "), strings.Join(columns, ", "))
	default:
		return "SELECT * FROM " + call
	}
}

func (c *client) call(query string, f *sqlfuncs.Function, rows [][]types.Value) string {
	params := make([][]byte, len(f.Params))
	for i, p := range f.Params {
		if f.NewAccumulator != nil {
			column := types.ArrayValue{Elem: p.Type}
			for _, row := range rows {
				column.Items = append(column.Items, row[i])
			}
			params[i] = column.AppendBinary(nil)
		} else if rows[0][i] != nil {
			params[i] = rows[0][i].AppendBinary([]byte{})
		}
	}
	result := c.conn.ExecParams(c.t.Context(), query, params, nil, []int16{1}, nil).Read()
	if result.Err != nil {
		return failure(result.Err)
	}
	return printRows(result.Rows)
}

// evaluate prints what the Go body gives, with bitmaps as their bytes.
func evaluate(f *sqlfuncs.Function, rows [][]types.Value) string {
	var printed [][][]byte
	err := runBody(f, rows, func(row []types.Value) bool {
		fields := make([][]byte, len(row))
		for i, v := range row {
			if _, isColumn := v.(types.ColumnValue); isColumn {
				v = types.ByteaValue(v.AppendBinary(nil))
			}
			if v != nil {
				fields[i], _ = v.AppendText([]byte{}, types.Format{})
			}
		}
		printed = append(printed, fields)
		return true
	})
	if sqlErr, ok := errors.AsType[*types.Error](err); ok {
		return "ERROR " + sqlErr.Code
	}
	return printRows(printed)
}

func runBody(f *sqlfuncs.Function, rows [][]types.Value, yield func([]types.Value) bool) (err error) {
	var result types.Value
	switch {
	case f.NewAccumulator != nil:
		accumulator := f.NewAccumulator()
		for _, row := range rows {
			if err := accumulator.Add(row); err != nil {
				return err
			}
		}
		result, err = accumulator.Result()
	case slices.ContainsFunc(rows[0], func(v types.Value) bool { return v == nil }):
		if f.Rows != nil {
			return nil
		}
	case f.Rows != nil:
		return f.Rows(rows[0], yield)
	default:
		result, err = f.Eval(rows[0])
	}
	yield([]types.Value{result})
	return err
}

func describe(rows [][]types.Value) string {
	var text strings.Builder
	for _, row := range rows {
		for _, v := range row {
			switch v := v.(type) {
			case types.ColumnValue:
				stored := v.AppendBinary(nil)
				fmt.Fprintf(&text, "\n  %s of %d bytes: %.160s", v.Type(), len(stored), hex.EncodeToString(stored))
			case types.ByteaValue:
				fmt.Fprintf(&text, "\n  %d bytes: %.120s", len(v), hex.EncodeToString(v))
			default:
				fmt.Fprintf(&text, "\n  %.200s", fmt.Sprintf("%#v", v))
			}
		}
	}
	return text.String()
}

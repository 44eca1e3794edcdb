package copydata

import (
	"context"
	"fmt"
	"log"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"pgregory.net/rapid"

	"github.com/pgbitmap/pgbitmap/internal/pgtest"
	"github.com/pgbitmap/pgbitmap/internal/sqltext"
)

var (
	conn        *pgconn.PgConn
	serverMajor int
)

func TestMain(m *testing.M) {
	server, err := pgtest.Start(pgtest.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = server.Stop() }()
	if conn, err = pgconn.Connect(context.Background(), server.SuperuserURL("postgres")); err != nil {
		panic(err)
	}
	if _, err := fmt.Sscanf(conn.ParameterStatus("server_version"), "%d", &serverMajor); err != nil {
		panic(err)
	}
	const table = "CREATE TABLE t (n serial, a text DEFAULT 'default', b text DEFAULT 'default')"
	if err := conn.Exec(context.Background(), table).Close(); err != nil {
		panic(err)
	}
	m.Run()
}

// statement is a choice of options and columns for a COPY of the table t.
type statement struct {
	Options
	columns      []string
	encodingName string
}

func drawStatement(t *rapid.T, from bool) statement {
	s := statement{
		Options:      Defaults(rapid.SampledFrom([]Format{Text, CSV, Text, CSV, Binary}).Draw(t, "format")),
		columns:      []string{"a", "b"}[:rapid.IntRange(1, 2).Draw(t, "columns")],
		encodingName: rapid.SampledFrom([]string{"UTF8", "SJIS"}).Draw(t, "encoding"),
	}
	s.ServerMajor = serverMajor
	if s.Format == Binary {
		s.encodingName = "UTF8"
		return s
	}
	s.Encoding, _ = sqltext.EncodingNamed(s.encodingName)
	s.Delimiter = rapid.SampledFrom([]byte{s.Delimiter, '|'}).Draw(t, "delimiter")
	s.Null = rapid.SampledFrom([]string{s.Null, "", "a", "<a>"}).Draw(t, "null")
	s.Header = (s.Format == CSV || serverMajor >= 15) && rapid.Bool().Draw(t, "header")
	if from && serverMajor >= 16 && rapid.Bool().Draw(t, "default") {
		s.Default = new("N")
	}
	if s.Format == CSV {
		s.Quote = rapid.SampledFrom([]byte(`"'`)).Draw(t, "quote")
		s.Escape = rapid.SampledFrom([]byte{s.Quote, '\\'}).Draw(t, "escape")
		flags := rapid.SliceOfN(rapid.Bool(), 0, len(s.columns))
		if from {
			s.ForceNotNull, s.ForceNull = flags.Draw(t, "force not null"), flags.Draw(t, "force null")
		} else {
			s.ForceQuote = flags.Draw(t, "force quote")
		}
	}
	return s
}

func (s statement) sql(direction string) string {
	options := []string{"FORMAT " + []string{"text", "csv", "binary"}[s.Format]}
	add := func(name, value string) { options = append(options, name+" "+sqltext.QuoteLiteral(value)) }
	if s.Format != Binary {
		add("DELIMITER", string(s.Delimiter))
		add("NULL", s.Null)
		add("ENCODING", s.encodingName)
	}
	if s.Format == CSV {
		add("QUOTE", string(s.Quote))
		add("ESCAPE", string(s.Escape))
	}
	if s.Default != nil {
		add("DEFAULT", *s.Default)
	}
	if s.Header {
		options = append(options, "HEADER")
	}
	for name, flags := range map[string][]bool{"FORCE_QUOTE": s.ForceQuote, "FORCE_NOT_NULL": s.ForceNotNull, "FORCE_NULL": s.ForceNull} {
		var columns []string
		for i, column := range s.columns {
			if flagged(flags, i) {
				columns = append(columns, column)
			}
		}
		if columns != nil {
			options = append(options, name+" ("+strings.Join(columns, ",")+")")
		}
	}
	return fmt.Sprintf("COPY t (%s) %s (%s)", strings.Join(s.columns, ","), direction, strings.Join(options, ", "))
}

// encode takes text to the statement's encoding.
func (s statement) encode(t *rapid.T, text []byte) []byte {
	encoded, err := s.Encoding.FromUTF8(text)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

// awkwardText holds every piece of syntax. In SJIS, the second bytes of 表 and ポ are a backslash and a bar.
var awkwardText = rapid.Map(rapid.SliceOfN(rapid.SampledFrom([]string{
	"a", "a", "N", `\`, `\.`, ".", `"`, "'", ",", "|", "\t", "\n", "\r", "\b", "\v", "\x01", "表", "ポ", "ｱ",
}), 0, 3), func(pieces []string) []byte { return append([]byte{}, strings.Join(pieces, "")...) })

func drawRows(t *rapid.T, columns int) [][][]byte {
	field := rapid.OneOf(awkwardText, awkwardText, awkwardText, rapid.Just[[]byte](nil))
	return rapid.SliceOfN(rapid.SliceOfN(field, columns, columns), 0, 4).Draw(t, "rows")
}

func (s statement) write(t *rapid.T, rows [][][]byte) []byte {
	w := NewWriter(s.Options)
	data := w.Header(nil, s.columns)
	for _, row := range rows {
		var fields [][]byte
		for _, field := range row {
			fields = append(fields, s.encode(t, field))
		}
		data = w.Row(data, fields)
	}
	return w.Trailer(data)
}

func run(t *rapid.T, sql string, parameters ...[]byte) [][][]byte {
	result := conn.ExecParams(context.Background(), sql, parameters, nil, nil, nil).Read()
	if result.Err != nil {
		t.Fatal(result.Err)
	}
	return result.Rows
}

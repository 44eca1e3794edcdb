//go:build clients

package clients

import (
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// repeats is past every driver's threshold for preparing a statement, and the server's for a generic plan.
const repeats = 12

// scenario is one client working on one sample, in a table of its own.
type scenario struct {
	client
	sample sample
	names  *strings.Replacer
}

func runScenario(c client, value sample) {
	s := scenario{c, value, strings.NewReplacer(
		"<table>", c.name+"_"+value.label(), "<type>", value.name, "<size>", value.size, "<union>", value.union,
		"<union_agg>", value.unionAgg, "<build>", value.build, "<has>", value.has)}
	s.expect("", query, "CREATE TABLE <table> (id int PRIMARY KEY, b <type>)")
	s.parameters()
	s.repetition()
	s.cursors()
	s.batches()
	s.transactions()
	s.introspection()
	if c.can(binary) {
		s.binaryValues()
	}
	if c.can(copyIn) {
		s.copying()
	}
}

func (s scenario) expect(want string, v verb, sql string, rows ...string) {
	s.t.Helper()
	s.client.expect(want, v, s.names.Replace(sql), rows...)
}

// size returns the sample's size with so many more members.
func (s scenario) size(more int) string { return strconv.Itoa(len(s.sample.members) + more) }

// parameters leaves the sample in rows 1 to 4, and a null in row 5.
func (s scenario) parameters() {
	text, stored := s.sample.with(), s.sample.stored
	s.expect("", query, "INSERT INTO <table> VALUES ($1, $2)", "int:1 untyped:"+text)
	s.expect("", query, "INSERT INTO <table> VALUES (2, $1::<type>)", "string:"+text)
	s.expect("", query, "INSERT INTO <table> VALUES (3, $1::bytea::<type>)", "bytes:"+stored)
	s.expect("", query, "INSERT INTO <table> VALUES (4, <build>)", "ints:"+joined("%d", s.sample.members))
	s.expect("", query, "INSERT INTO <table> VALUES ($1, $2)", "int:5 null:")

	s.expect(rows(text, text, text, text, "NULL"), query, "SELECT b FROM <table> ORDER BY id")
	s.expect(`\x`+stored+"|"+text, query, "SELECT b::bytea, b::text FROM <table> WHERE id = $1", "int:1")
	s.expect(s.size(0)+"|NULL", query, "SELECT <size>($1), <size>($2)", "untyped:"+text+" null:")
	s.expect(s.size(0), query, "SELECT <size>($1::<type>)", `string:\x`+stored)
	s.expect(s.size(0), query, "SELECT <size>(<union_agg>(b)) FROM <table>")
	s.expect("4", query, "SELECT count(*) FROM <table> WHERE <has>", "int:200")
	s.expect("", query, "SELECT b FROM <table> WHERE <has>", "int:201")
	s.expect("ERROR 22P02", query, "SELECT <size>($1::<type>)", "string:{1,x}")
}

func (s scenario) repetition() {
	const read = "SELECT b <union> $1::<type> AS repeated, b::bytea, <size>(b) FROM <table> WHERE id = $2"
	var added []int
	for i := range repeats {
		one := s.sample.text(2 * i)
		s.expect(s.sample.with(2*i)+`|\x`+s.sample.stored+"|"+s.size(0), query, read, "string:"+one+" int:1")
		added = append(added, 2*i)
		s.expect(s.sample.with(added...), query, "UPDATE <table> SET b = b <union> $1::<type> WHERE id = 2 RETURNING b", "string:"+one)
	}
	s.expect("NULL|NULL|NULL", query, read, "null: int:5")
	s.expect("", query, "UPDATE <table> SET b = $1 WHERE id = 2", "untyped:"+s.sample.with())
	if s.prepares {
		s.expect("1", query, "SELECT least(count(*), 1) FROM pg_prepared_statements WHERE statement ~ $1",
			s.names.Replace(`string:repeated.*<table>\M`))
	}
}

func (s scenario) cursors() {
	more := s.sample.with(7)
	s.run("BEGIN")
	s.expect(rows("1|"+more, "2|"+more, "3|"+more, "4|"+more, "5|NULL"), cursor,
		"SELECT id, b <union> $1::<type> FROM <table> ORDER BY id", "string:"+s.sample.text(7))
	s.expect(rows("4", "3", "2", "1"), cursor, "SELECT id FROM <table> WHERE <has> ORDER BY <size>(b), id DESC", "int:300")
	s.run("COMMIT")
}

func (s scenario) batches() {
	var inserts, updates []string
	var added []int
	for i := range repeats {
		inserts = append(inserts, fmt.Sprintf("int:%d untyped:%s", 10+i, s.sample.with()))
		updates = append(updates, "string:"+s.sample.text(2*i)+" int:10")
		added = append(added, 2*i)
	}
	s.expect("", batch, "INSERT INTO <table> VALUES ($1, $2)", append(inserts, "int:99 null:")...)
	s.expect("", batch, "UPDATE <table> SET b = b <union> $1::<type> WHERE id = $2", updates...)
	s.expect(s.sample.with(added...), query, "SELECT b FROM <table> WHERE id = 10")

	s.run("BEGIN")
	s.expect("ERROR 22P02", batch, "UPDATE <table> SET b = b <union> $1::<type> WHERE id = $2",
		"string:"+s.sample.text(51)+" int:11", "string:{x} int:12", "string:"+s.sample.text(51)+" int:13")
	s.run("ROLLBACK")
	s.expect(fmt.Sprintf("%d|%d", repeats+1, repeats*(len(s.sample.members)+1)), query,
		"WITH gone AS (DELETE FROM <table> WHERE id >= 10 RETURNING b) SELECT count(*), sum(<size>(b)) FROM gone")
}

func (s scenario) transactions() {
	const read = "SELECT b FROM <table> WHERE id = 4"
	add := func(member int, want string) {
		s.t.Helper()
		s.expect(want, query, "UPDATE <table> SET b = b <union> $1::<type> WHERE id = 4 RETURNING <size>(b)", "string:"+s.sample.text(member))
	}
	s.run("BEGIN")
	add(1, s.size(1))
	s.run("SAVEPOINT first")
	add(3, s.size(2))
	s.expect("ERROR 22P02", query, "UPDATE <table> SET b = $1", "untyped:{1,x}")
	s.expect("ERROR 25P02", query, read)
	s.run("ROLLBACK TO first")
	s.expect("ERROR 23505", query, "INSERT INTO <table> SELECT 1, <union_agg>(b) FROM <table>")
	s.run("ROLLBACK TO first")
	add(5, s.size(2))
	s.run("COMMIT", "BEGIN")
	add(7, s.size(3))
	s.run("ROLLBACK")
	s.expect(s.sample.with(1, 5), query, read)
}

func (s scenario) introspection() {
	name := s.sample.name
	if s.can(describe) {
		s.expect(rows(name, name, "bytea"), describe, "SELECT b, b <union> b AS u, b::bytea AS raw FROM <table>")
	}
	if s.can(reflect) {
		s.expect(map[string]string{
			"psql":       rows("id|integer", "b|"+name),
			"jdbc":       rows("id|int4|INTEGER", "b|"+name+"|OTHER"),
			"sqlalchemy": rows("id|INTEGER", "b|NullType"),
		}[s.name], reflect, "<table>")
	}
	if s.can(returned) {
		s.expect("6|"+s.sample.with(), returned, "INSERT INTO <table> VALUES (6, $1)", "untyped:"+s.sample.with())
	}
	if s.can(mapped) {
		s.expect("1|"+s.sample.with(), preview, "<table>")
		s.expect(s.sample.with(9)+"|"+s.size(1), mapped, "<table> <type> <union> <size>",
			"string:"+s.sample.with()+" string:"+s.sample.text(9))
	}
}

func (s scenario) binaryValues() {
	stored, argument := `\x`+s.sample.stored, s.sample.name+":"+s.sample.stored
	s.expect(stored, binary, "INSERT INTO <table> VALUES (7, $1) RETURNING b", argument)
	s.expect(s.sample.with(), query, "SELECT b FROM <table> WHERE id = 7")
	s.expect(rows("NULL|NULL", stored+"|"+s.size(0)), binary,
		"SELECT b, <size>(b <union> $1::<type>) FROM <table> WHERE id IN (5, 7) ORDER BY id", argument)
}

func (s scenario) copying() {
	text := s.sample.with()
	s.expect("", copyIn, "COPY <table> FROM STDIN (DELIMITER '|')", "30|"+text, `31|\\x`+s.sample.stored, `32|\N`)
	s.expect("ERROR 22P02", copyIn, "COPY <table> FROM STDIN (DELIMITER '|')", "33|"+text, "34|{x}")
	s.expect(rows(text+"|"+s.size(0), text+"|"+s.size(0), `\N|\N`), copyOut,
		"COPY (SELECT b, <size>(b) FROM <table> WHERE id >= 30 ORDER BY id) TO STDOUT (DELIMITER '|')")
}

// checkCancel comes last, since psql ends its script there.
func checkCancel(c client, db url.URL) {
	observer, alias := connect(c.t, db.String()), "cancelled_"+c.name+"_here"
	running := func() {
		const sql = "SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND strpos(query, $1) > 0"
		for began := time.Now(); time.Since(began) < hangLimit/4; time.Sleep(10 * time.Millisecond) {
			if must(observer.Exec(c.t.Context(), sql, alias))(c.t).RowsAffected() > 0 {
				return
			}
		}
	}
	c.check("ERROR 57014", request{
		verb: cancel, running: running, rows: []string{"int:2"},
		sql: "SELECT pg_sleep(100 * rb_cardinality(visitors)) FROM daily " + alias + " WHERE visitors @> $1::int",
	})
	if c.name != "psql" {
		c.expect("6", query, "SELECT rb_or_cardinality_agg(visitors) FROM daily WHERE channel <> 'all'")
	}
}

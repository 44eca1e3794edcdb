//go:build clients

package clients

import "strconv"

// tool sends statements of the forms that a BI tool does. The tool itself is not run.
type tool struct {
	name string
	run  func(client)
}

const dashboardTables = `
CREATE TABLE daily (id int PRIMARY KEY, day date NOT NULL, channel text, visitors roaringbitmap NOT NULL);
INSERT INTO daily VALUES
  (1, '2026-01-01', 'ads', '{1,2,3}'), (2, '2026-01-01', 'mail', '{3,4}'),
  (3, '2026-01-02', 'ads', '{2,5}'), (4, '2026-02-01', 'mail', '{1,6}');
INSERT INTO daily SELECT 5, '2026-03-01', 'all', rb_build_agg(3 * i) FROM generate_series(1, 2000) i;
CREATE VIEW reach AS SELECT channel, rb_or_agg(visitors) AS visitors FROM daily GROUP BY channel`

const byChannel = "SELECT channel, rb_or_cardinality_agg(visitors) AS uv FROM daily GROUP BY channel"

var metabase = tool{"metabase", func(c client) {
	const remark = "-- Metabase:: userID: 1 queryType: MBQL queryHash: 5f3a\n"
	ask := func(want, sql string, arguments ...string) {
		c.t.Helper()
		c.expect(want, preview, remark+sql, arguments...)
	}
	ask("", `SELECT TRUE AS "_" FROM "public"."reach" WHERE 1 <> 1 LIMIT 0`)
	ask("1|{1,2,3}", `SELECT "public"."daily"."id" AS "id", "public"."daily"."visitors" AS "visitors"
		FROM "public"."daily" WHERE "public"."daily"."id" = 1 LIMIT 2000`)
	ask("ads|{1,2,3,5}", `SELECT "source"."substring1" AS "substring1", "source"."visitors" AS "visitors"
		FROM (SELECT "public"."reach"."visitors" AS "visitors", SUBSTRING("public"."reach"."channel", 1, 1234) AS "substring1"
		FROM "public"."reach") AS "source" WHERE "source"."substring1" = $1 LIMIT 10000`, "string:ads")
	ask(rows("4|2", "2000|1"), `SELECT "source"."uv" AS "uv", COUNT(*) AS "count" FROM (`+byChannel+`) AS "source"
		GROUP BY "source"."uv" ORDER BY "source"."uv" ASC`)
	ask(rows("0|2", "2000|1"), `SELECT FLOOR(("source"."uv" / 500.0)) * 500 AS "uv", COUNT(*) AS "count" FROM (`+byChannel+`) AS "source"
		GROUP BY FLOOR(("source"."uv" / 500.0)) * 500 ORDER BY FLOOR(("source"."uv" / 500.0)) * 500 ASC`)

	// More rows than the fetch size, and than the row limit.
	var members []string
	for i := range 1200 {
		members = append(members, strconv.Itoa(3*(i+1)))
	}
	ask(rows(members...), "SELECT rb_iterate(visitors) FROM daily WHERE id = 5")
	c.expect(rows("channel|text|VARCHAR", "visitors|roaringbitmap|OTHER"), reflect, "reach")
}}

var dbeaver = tool{"dbeaver", func(c client) {
	c.expect("3", query, "SELECT COUNT(*) FROM ("+byChannel+"\n) dbvrcnt")
	c.expect("2", query, "SELECT COUNT(*) FROM (SELECT x.* FROM public.daily x WHERE visitors @> 2\n) dbvrcnt")
	c.expect("2|2026-01-01|mail|{3,4}|(0,2)", preview, "SELECT x.*,x.ctid FROM public.daily x\nWHERE visitors && '{4}'\nORDER BY x.id DESC")
	// A result is editable where its columns lead back to a table.
	c.expect(rows("daily.id|INTEGER|required", "daily.visitors|OTHER|required", ".|BIGINT|optional"), origins,
		"SELECT x.id, x.visitors AS v, rb_cardinality(x.visitors) FROM public.daily x WHERE visitors @> 2")
	c.expect("reach.visitors|OTHER|optional", origins, "SELECT visitors FROM public.reach")
	c.run("BEGIN")
	c.expect("", query, "UPDATE public.daily\n\tSET visitors=$1::public.roaringbitmap\n\tWHERE id=$2", "untyped:{9,8} int:3")
	c.expect("{8,9}", query, "SELECT visitors FROM public.daily WHERE id=$1", "int:3")
	c.run("ROLLBACK")
	c.expect("visitors|roaringbitmap", query, `SELECT a.attname, format_type(a.atttypid, a.atttypmod) FROM pg_catalog.pg_attribute a
		JOIN pg_catalog.pg_type t ON t.oid = a.atttypid WHERE a.attrelid = $1::regclass AND t.typname = 'roaringbitmap'`, "string:daily")
}}

var superset = tool{"superset", func(c client) {
	const dataset = "(SELECT day, channel, visitors FROM daily WHERE id < 5\n) AS virtual_table"
	c.expect(rows("channel|TEXT", "visitors|NullType"), reflect, "reach")
	c.expect("", query, "SELECT * FROM ("+byChannel+"\n) AS virtual_table LIMIT 0")
	c.expect(rows("all|2000", "ads|4"), query, `SELECT channel AS channel, sum(uv) AS "SUM(uv)" FROM (`+byChannel+`
		) AS virtual_table GROUP BY channel ORDER BY "SUM(uv)" DESC, channel LIMIT 2`)
	c.expect(rows("2026-01-01 00:00:00|5", "2026-02-01 00:00:00|2"), query,
		`SELECT DATE_TRUNC('month', day::timestamp) AS day, rb_or_cardinality_agg(visitors) AS "Reach" FROM `+dataset+`
		WHERE day >= TO_DATE('2026-01-01', 'YYYY-MM-DD') GROUP BY DATE_TRUNC('month', day::timestamp)
		HAVING (rb_or_cardinality_agg(visitors) > 1) ORDER BY "Reach" DESC LIMIT 10000`)
	// A chart with a limit on its series joins the dataset to its own top groups.
	c.expect(rows("2026-01-01|ads|3", "2026-01-02|ads|2"), query,
		`SELECT day AS day, channel AS channel, rb_or_cardinality_agg(visitors) AS "Reach" FROM `+dataset+`
		JOIN (SELECT channel AS channel__, rb_or_cardinality_agg(visitors - 6) AS mme_inner__ FROM `+dataset+`
		GROUP BY channel ORDER BY mme_inner__ DESC LIMIT 1) AS series_limit ON channel = channel__
		GROUP BY day, channel ORDER BY "Reach" DESC LIMIT 10000`)
}}

var grafana = tool{"grafana", func(c client) {
	const series = `SELECT floor(extract(epoch from day)/86400)*86400 AS "time", rb_or_cardinality_agg(visitors) AS uv FROM daily
		WHERE day BETWEEN '2026-01-01T00:00:00Z' AND '2026-01-31T00:00:00Z' GROUP BY 1 ORDER BY 1`
	c.expect(rows("1767225600|4", "1767312000|2", "{3,4}"), query,
		"SET statement_timeout = '1min'; "+series+"; SELECT visitors FROM daily WHERE id = 2; RESET statement_timeout")
	dataType := "bytea" // information_schema shows a domain's base type
	if *aimAtPeer {
		dataType = "USER-DEFINED"
	}
	c.expect(dataType, query,
		"SELECT data_type FROM information_schema.columns WHERE quote_ident(table_name) = 'daily' AND column_name = 'visitors'")
}}

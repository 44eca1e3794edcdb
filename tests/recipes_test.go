package tests

import (
	"strings"
	"testing"

	"github.com/pgbitmap/pgbitmap/internal/demo"
)

const recipesPage = "../docs/recipes.md"

// recipesWithoutBitmaps asks the page's questions, in its order, of the rows that the bitmaps were built from.
var recipesWithoutBitmaps = []string{
	`SELECT channel, count(DISTINCT user_id) FROM events
	 WHERE day BETWEEN '2025-02-03' AND '2025-02-09' GROUP BY ROLLUP (channel) ORDER BY 1`,
	`SELECT first, week - first, count(*) FROM (
	   SELECT week, min(week) OVER (PARTITION BY user_id) AS first
	   FROM (SELECT DISTINCT user_id, (day - '2025-02-01') / 7 + 1 AS week FROM events) AS weeks) AS cohorts
	 WHERE first IN (2, 3) GROUP BY 1, 2 ORDER BY 1, 2`,
	`SELECT steps[cardinality(steps)], count(*)
	 FROM (SELECT array_agg(action) AS did FROM events GROUP BY user_id) AS users
	 JOIN (VALUES ('{view}'::text[]), ('{view,cart}'), ('{view,cart,buy}')) AS funnel (steps) ON did @> steps
	 GROUP BY steps ORDER BY 2 DESC`,
	`SELECT count(DISTINCT user_id) FROM events cart JOIN events buy USING (user_id)
	 WHERE cart.action = 'cart' AND buy.action = 'buy' AND buy.day - cart.day BETWEEN 1 AND 3`,
	`SELECT count(*), (array_agg(id ORDER BY id))[:5] FROM (
	   SELECT id FROM users JOIN events ON user_id = id WHERE country IN ('DE', 'FR')
	   GROUP BY id HAVING count(DISTINCT day) >= 5 AND every(action <> 'buy')) AS browsers`,
	`SELECT 'country:' || country, count(*) FROM users
	 WHERE plan = 'team' AND id IN (SELECT user_id FROM events WHERE action = 'buy') GROUP BY 1 ORDER BY 2 DESC LIMIT 4`,
	`SELECT 'plan:' || plan, count(DISTINCT id), sum(cents) FROM users JOIN events ON user_id = id
	 WHERE action = 'buy' AND day >= '2025-02-22' GROUP BY 1 ORDER BY 1`,
	`SELECT count(*) FROM users
	 WHERE country = 'JP' AND id IN (SELECT user_id FROM events GROUP BY 1 HAVING sum(cents) >= 50000)`,
}

func TestRecipesRunInGoOnTheDemoDataAndAgreeWithPlainSQL(t *testing.T) {
	beyondExtension(t)
	c := newDatabase(t).connect(t, noFallback)
	if err := demo.Load(t.Context(), c.PgConn()); err != nil {
		t.Fatal(err)
	}
	page := readFile(t, recipesPage)
	runPage(t, c, page)

	for _, query := range recipesWithoutBitmaps {
		got := c.simple(query)
		block := ";\n-- " + strings.ReplaceAll(strings.Join(got.rows, "\n-- "), "NULL", "") + "\n```"
		_, rest, isOnPage := strings.Cut(page, block)
		if got.err != nil || !isOnPage {
			t.Errorf("%s\ngives what the rest of the page does not show:\n%s", query, got)
			continue
		}
		page = rest
	}

	// A new user pastes one page after another into the demo's session, so their tables must not clash.
	for _, guide := range []string{"roaring.md", "bitarray.md", "imap.md"} {
		c.must("SET roaringbitmap.output_format = 'bytea'", "SET pgbitmap.sql_fallback = 'allow'")
		runPage(t, c, readFile(t, "../docs/"+guide))
	}
}

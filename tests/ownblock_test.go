package tests

import (
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
)

func TestAQueryThatCannotBeReadEndsThePipelineBeforeIt(t *testing.T) {
	c := newDatabase(t, threeRowTable).connectRaw(t)
	for sql, code := range map[string]string{
		"SELEC 1":                   "42601",
		"SELECT 1; COMMIT; SELEC 1": "42601",
		"SELECT b FROM t; SELECT '": "42601",
		"SELECT 1; SELECT '\xff'":   "22021",
		"SELECT 1\x00;":             "08P01",
	} {
		// The second write needs a savepoint, and so a block of the proxy's.
		c.send(&pgproto3.Parse{Query: "DELETE FROM t WHERE id = 3"}, &pgproto3.Bind{}, &pgproto3.Execute{},
			&pgproto3.Parse{Query: "UPDATE t SET b = b | (rb_max(b) + 1) WHERE id = 1"}, &pgproto3.Bind{}, &pgproto3.Execute{},
			&pgproto3.Query{String: sql})
		c.expect("ParseComplete, BindComplete, DELETE 1, ParseComplete, BindComplete, UPDATE 1, ERROR " + code + ", ready I")
	}
}

// asyncpg prepares a statement with no Sync, and may send a Query next. PostgreSQL 18 would not commit that Query if the
// proxy's own statements were still in its transaction.
func TestAQueryAfterAParseStandsAlone(t *testing.T) {
	db := newDatabase(t, threeRowTable, "CREATE TABLE plain (i int)")
	c := db.connectRaw(t)
	for i, prepared := range []string{"SELECT b | 1 FROM t", "SELECT 1", "SELECT 1 AS unseen"} {
		c.send(&pgproto3.Parse{Query: prepared}, &pgproto3.Query{String: fmt.Sprintf("INSERT INTO plain AS unseen%d VALUES (1)", i)})
		c.expect("ParseComplete, INSERT 0 1, ready I")
		c.send(&pgproto3.Parse{Query: prepared}, &pgproto3.Query{String: "DELETE FROM t WHERE id = 0"})
		c.expect("ParseComplete, DELETE 0, ready I")
		c.send(&pgproto3.Parse{Query: prepared}, &pgproto3.Query{String: fmt.Sprintf("CREATE INDEX CONCURRENTLY i%d ON plain (i)", i)})
		c.expect("ParseComplete, CREATE INDEX, ready I")
		c.send(&pgproto3.Parse{Query: prepared}, &pgproto3.Bind{}, &pgproto3.Query{String: fmt.Sprintf("INSERT INTO plain AS bound%d VALUES (1)", i)})
		c.expect("ParseComplete, BindComplete, INSERT 0 1, ready I")
	}
	db.connect(t).expect("SELECT count(*) FROM plain", "6")
}

package tests

import (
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

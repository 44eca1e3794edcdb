package tests

import (
	"strings"
	"testing"
)

func TestPgbenchRunsInEveryMode(t *testing.T) {
	t.Parallel()
	const bitmapScript = `\set member random(10, 1000000)
		UPDATE t SET b = b | :member::int WHERE id = 1;
		SELECT 1 / count(*) FROM t WHERE b @> :member::int;`
	db := newDatabase(t, threeRowTable, "UPDATE t SET b = "+large(0)+" WHERE id = 1")
	db.run(t, "", nil, "pgbench", "--initialize", "--quiet")
	for _, mode := range []string{"simple", "extended", "prepared"} {
		for _, workload := range []string{"--builtin=tpcb-like", "--file=-"} {
			output := db.run(t, bitmapScript, []string{noFallback}, "pgbench", "--no-vacuum", "--client=4", "--transactions=25",
				"--protocol="+mode, workload)
			if !strings.Contains(output, "processed: 100/100") {
				t.Errorf("%s %s:\n%s", mode, workload, output)
			}
		}
	}
	db.connect(t).expect("SELECT count(*), sum(delta) = (SELECT sum(abalance) FROM pgbench_accounts) FROM pgbench_history", "300|t")
}

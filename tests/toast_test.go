package tests

import (
	"errors"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
)

const storageOfT = `SELECT string_agg(attname || ':' || attstorage::text, ' ' ORDER BY attnum) FROM pg_attribute
	WHERE attrelid = 't'::regclass AND attnum > 0`

// The extension's types are stored as "external", and so are the columns that the proxy declares.
func TestNewColumnsAreStoredUncompressed(t *testing.T) {
	db := newDatabase(t, "CREATE DOMAIN members AS roaringbitmap", "CREATE TABLE parent (id int, b roaringbitmap) PARTITION BY LIST (id)")
	for statements, want := range map[string]string{
		"CREATE TABLE t (id int, b roaringbitmap, w roaringbitmap64, bytes bytea, many roaringbitmap[])": "id:p b:e w:e bytes:x many:x",

		`CREATE TEMP TABLE t ("B ""x"", %s" roaringbitmap DEFAULT '{1}', d members)`:                                      `B "x", %s:e d:e`,
		"CREATE TABLE t (id int); ALTER TABLE t ADD b roaringbitmap, ADD note text":                                       "id:p b:e note:x",
		"CREATE TABLE t (LIKE parent INCLUDING STORAGE, c roaringbitmap, CHECK (id > 0))":                                 "id:p b:e c:e",
		"CREATE TABLE t PARTITION OF parent (b NOT NULL) DEFAULT":                                                         "id:p b:e",
		"CREATE TABLE t PARTITION OF parent DEFAULT; ALTER TABLE parent ADD c roaringbitmap":                              "id:p b:e c:e",
		"CREATE TABLE t AS SELECT 'a'::text AS key, rb_build_agg(i) AS b FROM generate_series(1, 3) i":                    "key:x b:e",
		"SELECT rb_build_agg(i) AS b INTO t FROM generate_series(1, 3) i":                                                 "b:e",
		"CREATE TABLE t (id int); ALTER TABLE t ADD b roaringbitmap, ALTER b SET STORAGE EXTENDED":                        "id:p b:x",
		"CREATE TABLE t (a roaringbitmap); ALTER TABLE t ALTER a SET STORAGE EXTENDED; ALTER TABLE t ADD b roaringbitmap": "a:x b:e",
	} {
		c := db.connect(t)
		c.must("BEGIN", statements)
		check(t, statements, c.simple(storageOfT), want)
		c.must("ROLLBACK")
		c.close()
	}
}

func TestStorageIsSetInTheExtendedProtocolToo(t *testing.T) {
	c := newDatabase(t).connect(t)
	create, add := c.extended("CREATE TABLE t (b roaringbitmap)"), c.prepared("ALTER TABLE t ADD w roaringbitmap64")
	if create.tag != "CREATE TABLE" || add.tag != "ALTER TABLE" {
		t.Errorf("got %q (%v) and %q (%v)", create.tag, create.err, add.tag, add.err)
	}
	c.expect(storageOfT, "b:e w:e")
}

func TestAnErrorInADefinitionKeepsItsPosition(t *testing.T) {
	const sql = "SELECT 1; CREATE TABLE t (b roaringbitmap, c missing)"
	failure, _ := errors.AsType[*pgconn.PgError](newDatabase(t).connect(t).simple(sql).err)
	if want := strings.Index(sql, "missing") + 1; failure == nil || int(failure.Position) != want {
		t.Errorf("got %#v, want an error at %d", failure, want)
	}
}

func TestChosenStorageIsKept(t *testing.T) {
	beyondExtension(t)
	c := newDatabase(t, "CREATE TABLE t (a roaringbitmap, b roaringbitmap COMPRESSION pglz, m imap)", "ALTER TABLE t ALTER a SET STORAGE EXTENDED").connect(t)
	c.must("CREATE TABLE IF NOT EXISTS t (a roaringbitmap)", "ALTER TABLE t ADD IF NOT EXISTS a roaringbitmap")
	c.expect(storageOfT, "a:x b:x m:e")
}

func TestATableIsCreatedWhereAlteringItIsRefused(t *testing.T) {
	beyondExtension(t)
	db := newDatabase(t)
	db.asSuperuser(t).connect(t).must(
		"CREATE FUNCTION refuse() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''no''; END'",
		"CREATE EVENT TRIGGER refuse ON ddl_command_start WHEN TAG IN ('ALTER TABLE') EXECUTE FUNCTION refuse()")
	c := db.connect(t)
	c.must("CREATE TABLE t (b roaringbitmap)")
	c.expect(storageOfT, "b:x")
}

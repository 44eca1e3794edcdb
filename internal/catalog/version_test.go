package catalog_test

import (
	"crypto/sha256"
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/pgbitmap/pgbitmap/internal/catalog"
)

var update = flag.Bool("update", false, "record the digest of the catalog's SQL")

func TestTheSQLDoesNotChangeUnlessTheVersionDoes(t *testing.T) {
	const file = "testdata/version.txt"
	current := fmt.Sprintf("%s %x\n", catalog.Version, sha256.Sum256([]byte(catalog.Create("pgbitmap", "", false))))
	if *update {
		if err := os.WriteFile(file, []byte(current), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	const record = "go test ./internal/catalog -run TheVersion -update"
	switch recorded, err := os.ReadFile(file); {
	case err != nil:
		t.Fatal(err)
	case !strings.HasPrefix(string(recorded), catalog.Version+" "):
		t.Errorf("version %s is not recorded: run %s", catalog.Version, record)
	case string(recorded) != current:
		t.Errorf("the SQL of version %s has changed: raise catalog.Version if that was released, and run %s", catalog.Version, record)
	}
}

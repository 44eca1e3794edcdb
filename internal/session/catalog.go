package session

import (
	_ "embed"
	"encoding/json"
	"slices"
	"time"

	"github.com/pgbitmap/pgbitmap/internal/backend"
	"github.com/pgbitmap/pgbitmap/internal/plan"
	"github.com/pgbitmap/pgbitmap/sqlfuncs"
	"github.com/pgbitmap/pgbitmap/types"
)

//go:embed catalog.sql
var catalogSQL string

// object is one that catalog.sql lists. Only types have more than a name, and only column types have a schema.
type object struct {
	Name, Schema     string
	OID, Base, Array uint32
}

// emptyCatalog knows the names that matter even before anything is installed.
func emptyCatalog() *plan.Catalog {
	c := &plan.Catalog{
		Installed: map[*types.Type]plan.Installed{}, Types: map[uint32]*types.Type{}, Elements: map[uint32]uint32{}, Names: map[string]bool{},
	}
	for _, name := range extensionNames {
		c.Names[name] = true
	}
	return c
}

func newCatalog(objects []object) *plan.Catalog {
	c := emptyCatalog()
	add := func(o object, t *types.Type) {
		c.Types[o.OID], c.Types[o.Array], c.Elements[o.Array] = t, t.Array(), o.OID
	}
	for _, o := range objects {
		c.Names[o.Name] = true
		if at := slices.IndexFunc(types.Columns, func(t *types.Type) bool { return t.Name == o.Name }); at >= 0 && o.Schema != "" {
			c.Installed[types.Columns[at]] = plan.Installed{Schema: o.Schema, OID: o.OID, ArrayOID: o.Array}
			add(o, types.Columns[at])
		}
	}
	for _, o := range objects { // a domain is reached after its base
		if base := c.Types[o.Base]; base != nil && base.IsColumn() {
			add(o, base)
		}
	}
	if len(c.Installed) > 0 {
		for _, f := range sqlfuncs.All() {
			c.Names[f.Name] = true
		}
	}
	return c
}

// readCatalog queries the database, and offers the result to its other sessions. The connection must be borrowed.
func (s *session) readCatalog(words []string, typeOIDs []uint32) error {
	r := reading{began: time.Now(), latest: s.conn.Idle(), words: words, types: typeOIDs}
	var rows [][][]byte
	s.conn.Collect(backend.Query{SQL: catalogSQL}, &rows)
	if err := s.conn.Wait(); err != nil {
		return unplaced(err)
	}
	var objects []object
	if listed := rows[0][1]; listed != nil {
		listed, err := s.Encoding().ToUTF8(listed)
		if err == nil {
			err = json.Unmarshal(listed, &objects)
		}
		if err != nil {
			return err
		}
	}
	r.catalog = newCatalog(objects)
	r.latest = r.latest || string(rows[0][0]) == "t" && !s.defining.Load()
	s.gate = gate{private: s.db.publish(r), readIn: s.transactions.Load(), hasRead: true}
	s.conn.Settle()
	return s.conn.Wait()
}

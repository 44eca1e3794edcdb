package session

import (
	_ "embed"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pgbitmap/pgbitmap/internal/backend"
	"github.com/pgbitmap/pgbitmap/internal/plan"
	"github.com/pgbitmap/pgbitmap/sqlfuncs"
	"github.com/pgbitmap/pgbitmap/types"
)

//go:embed catalog.sql
var catalogSQL string

//go:embed fingerprint.sql
var fingerprintSQL string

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

func typeList(objects []object) string {
	var oids []string
	for _, o := range objects {
		if o.OID != 0 {
			oids = append(oids, strconv.FormatUint(uint64(o.OID), 10))
		}
	}
	slices.Sort(oids)
	return strings.Join(oids, ",")
}

// queueFingerprint returns the last one, whose types the new one covers.
func (s *session) queueFingerprint(rows *[][][]byte) catalogPrint {
	last := s.db.lastFingerprint()
	s.conn.Collect(backend.Query{SQL: fingerprintSQL, Args: []backend.Argument{{Value: []byte("{" + last.typeOIDs + "}")}}}, rows)
	return last
}

// checkCatalog reads the catalog, unless a fingerprint shows that there is no need.
func (s *session) checkCatalog() error {
	if s.db.lastFingerprint().value == "" || s.private != nil {
		return s.readCatalog(nil, nil)
	}
	var rows [][][]byte
	began, last := time.Now(), s.queueFingerprint(&rows)
	s.conn.Settle()
	if err := s.conn.Wait(); err != nil {
		return unplaced(err)
	}
	if string(rows[0][0]) != last.value {
		return s.readCatalog(nil, nil)
	}
	s.db.confirm(began)
	return nil
}

// readCatalog queries the database, and offers the result to its other sessions. The connection must be borrowed.
func (s *session) readCatalog(words []string, typeOIDs []uint32) error {
	r := reading{began: time.Now(), latest: s.conn.Idle(), words: words, types: typeOIDs}
	var rows, fingerprint [][][]byte
	r.fingerprint = s.queueFingerprint(&fingerprint)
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
	r.catalog, r.fingerprint.value = newCatalog(objects), string(fingerprint[0][0])
	r.catalog.Version = string(versionInBody.Find(rows[0][2]))
	if typeOIDs := typeList(objects); typeOIDs != r.fingerprint.typeOIDs {
		r.fingerprint = catalogPrint{typeOIDs: typeOIDs}
	}
	r.latest = r.latest || string(rows[0][0]) == "t" && !s.defining.Load()
	s.gate = gate{private: s.db.publish(r), readIn: s.transactions.Load(), hasRead: true}
	s.conn.Settle()
	return s.conn.Wait()
}

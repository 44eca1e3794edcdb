package session

import (
	"regexp"

	"github.com/pgbitmap/pgbitmap/internal/catalog"
)

// versionInBody finds the version in the body of pgbitmap.version(), which the gate reads and does not run.
var versionInBody = regexp.MustCompile(`\d+\.\d+`)

// checkVersion refuses to plan for a catalog that this program cannot use. The connection must be borrowed.
func (s *session) checkVersion() error {
	check := func() error {
		if known := s.catalog(); len(known.Installed) > 0 {
			return catalog.CheckVersion(known.Version)
		}
		return nil
	}
	if check() == nil {
		return nil
	}
	if err := s.readCatalog(nil, nil); err != nil { // it may have been upgraded since
		return err
	}
	return check()
}

package pgtest

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"

	"github.com/pgbitmap/pgbitmap/internal/embedded/cluster"
)

// StartStandby starts a hot standby that streams from the server. The server restarts, as its files are copied while
// it is down: not every installation has pg_basebackup.
func (s *Server) StartStandby() (*Server, error) {
	tempDir, err := os.MkdirTemp("", "pgtest-")
	if err != nil {
		return nil, err
	}
	standby := &Server{tempDir: tempDir, password: s.password, major: s.major, settings: maps.Clone(s.settings)}
	if err = s.process.Stop(); err == nil {
		err = errors.Join(standby.createFrom(s), s.start())
	}
	if err == nil {
		err = standby.startOnFreePort()
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(tempDir))
	}
	return standby, nil
}

func (s *Server) createFrom(primary *Server) error {
	binaries, err := findBinaries()
	if err != nil {
		return err
	}
	dir := filepath.Join(s.tempDir, "data")
	if s.cluster, err = cluster.Open(dir, binaries); err != nil {
		return err
	}
	if err := os.CopyFS(dir, os.DirFS(filepath.Join(primary.tempDir, "data"))); err != nil {
		return err
	}
	return errors.Join(
		filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error { return errors.Join(err, s.cluster.Grant(path)) }),
		s.cluster.WriteFile("standby.signal", nil),
		s.cluster.WriteFile("postgresql.auto.conf", []byte("primary_conninfo = '"+primary.SuperuserURL("postgres")+"'\n")))
}

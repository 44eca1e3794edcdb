package wire

import (
	"os"
	"path/filepath"
	"testing"
)

func TestEachUpstreamSSLModeEncryptsAndVerifiesAsInLibpq(t *testing.T) {
	role := newRole(t, "by_scram", "secret")
	dir := t.TempDir()
	right, wrong := filepath.Join(dir, "right.crt"), filepath.Join(dir, "wrong.crt")
	check(t, os.WriteFile(right, certificatePEM(serverCertificate), 0o600))
	check(t, os.WriteFile(wrong, certificatePEM(proxyCertificate), 0o600))
	const refused = ""
	byAddress := postgres.Addr()
	byName := "localhost" + byAddress[len("127.0.0.1"):] // which the certificate does not name
	for _, c := range []struct{ addr, options, encrypted string }{
		{byAddress, "", "t"},
		{byAddress, "sslmode=disable", "f"},
		{byAddress, "sslmode=allow", "f"},
		{byAddress, "sslmode=prefer", "t"},
		{byAddress, "sslmode=require", "t"},
		{byAddress, "sslmode=require&sslrootcert=" + wrong, refused},
		{byName, "sslmode=verify-ca&sslrootcert=" + right, "t"},
		{byAddress, "sslmode=verify-ca&sslrootcert=" + wrong, refused},
		{byAddress, "sslmode=verify-full&sslrootcert=" + right, "t"},
		{byName, "sslmode=verify-full&sslrootcert=" + right, refused},
	} {
		url := role.URL(startProxy(t, &Gateway{Upstream: upstreamAt(t, c.addr, c.options), TLS: serving(proxyCertificate)}).addr)
		if c.encrypted == refused {
			wantLoginRefused(t, url, "08006")
		} else if got := psqlValue(t, url, upstreamIsEncrypted); got != c.encrypted {
			t.Errorf("%s: upstream encrypted = %s", c.options, got)
		}
	}
}

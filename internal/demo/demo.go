// Package demo loads a small, made-up data set that has all four types, and has queries to try on it.
package demo

import (
	"bytes"
	"context"
	_ "embed"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"
)

var (
	//go:embed tables.sql
	createTables string
	//go:embed bitmaps.sql
	buildBitmaps string
)

// Load puts the sample data in the schema public, which has the catalog, unless it has been put there before. It
// loads all of it or nothing.
func Load(ctx context.Context, conn *pgconn.PgConn) error {
	marker := conn.ExecParams(ctx, "SELECT WHERE pg_catalog.to_regclass('public.pgbitmap_demo') IS NOT NULL",
		nil, nil, nil, nil).Read()
	if marker.Err != nil || len(marker.Rows) > 0 {
		return marker.Err
	}
	if err := conn.Exec(ctx, "BEGIN").Close(); err != nil {
		return err
	}
	if err := fill(ctx, conn); err != nil {
		return errors.Join(fmt.Errorf("load the sample data: %w", err), conn.Exec(ctx, "ROLLBACK").Close())
	}
	return conn.Exec(ctx, "COMMIT").Close()
}

func fill(ctx context.Context, conn *pgconn.PgConn) error {
	if err := conn.Exec(ctx, createTables).Close(); err != nil {
		return err
	}
	users, events := generate()
	if _, err := conn.CopyFrom(ctx, bytes.NewReader(users), "COPY public.users FROM STDIN"); err != nil {
		return err
	}
	if _, err := conn.CopyFrom(ctx, bytes.NewReader(events), "COPY public.events FROM STDIN"); err != nil {
		return err
	}
	return conn.Exec(ctx, buildBitmaps).Close()
}

package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"
)

// connectTo opens the connection of a --dsn. Names and keys are UTF-8 here, whatever the URL or the database prefers.
func connectTo(ctx context.Context, dsn string) (*pgconn.PgConn, error) {
	config, err := pgconn.ParseConfig(dsn)
	if err != nil {
		return nil, err
	}
	config.RuntimeParams["client_encoding"] = "UTF8"
	return pgconn.ConnectConfig(ctx, config)
}

// withHint adds the server's hint, if the error has one.
func withHint(err error) error {
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok && pgErr.Hint != "" {
		return fmt.Errorf("%w\nHINT: %s", err, pgErr.Hint)
	}
	return err
}

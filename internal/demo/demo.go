// Package demo loads a small, made-up web analytics data set, and has queries to try on it.
package demo

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"
)

// The table pgbitmap_demo marks the data as loaded, whatever the user does to the other tables later.
const createTables = `
CREATE TABLE public.pgbitmap_demo ();
CREATE TABLE public.users (id integer NOT NULL, country text NOT NULL, plan text NOT NULL);
CREATE TABLE public.events (day date NOT NULL, user_id integer NOT NULL, channel text NOT NULL, action text NOT NULL);
CREATE TABLE public.daily_visitors (day date, channel text, visitors public.roaringbitmap NOT NULL, PRIMARY KEY (day, channel));
CREATE TABLE public.tags (tag text PRIMARY KEY, users public.roaringbitmap NOT NULL)`

var deriveTables = []string{
	`ALTER TABLE public.users ADD PRIMARY KEY (id)`,
	`INSERT INTO public.daily_visitors
	 SELECT day, channel, public.rb_build_agg(user_id) FROM public.events GROUP BY day, channel`,
	`INSERT INTO public.tags SELECT 'country:' || country, public.rb_build_agg(id) FROM public.users GROUP BY country`,
	`INSERT INTO public.tags SELECT 'plan:' || plan, public.rb_build_agg(id) FROM public.users GROUP BY plan`,
	`INSERT INTO public.tags SELECT 'did:' || action, public.rb_build_agg(user_id) FROM public.events GROUP BY action`,
	`ANALYZE public.users, public.events, public.daily_visitors, public.tags`,
}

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
	for _, statement := range deriveTables {
		if err := conn.Exec(ctx, statement).Close(); err != nil {
			return err
		}
	}
	return nil
}

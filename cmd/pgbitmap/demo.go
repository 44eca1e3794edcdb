package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/pgbitmap/pgbitmap/internal/demo"
	"github.com/pgbitmap/pgbitmap/internal/embedded"
)

func newDemoCommand() *cobra.Command {
	var (
		private privateFlags
		flags   proxyFlags
	)
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run the proxy on a private PostgreSQL with sample data",
		Long: `Runs the proxy on a private PostgreSQL, loads made-up web analytics data the first time,
and prints queries to try and the psql command that connects.`,
		Example: `  pgbitmap demo
  pgbitmap demo --listen 127.0.0.1:7000 --data-dir ./demo`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return private.serve(cmd, &flags, func(ctx context.Context, p *proxy, server *embedded.Server) error {
				conn, err := server.ConnectThrough(ctx, p.addr())
				if err != nil {
					return err
				}
				defer conn.Close(ctx)
				if err := demo.Load(ctx, conn); err != nil {
					return err
				}
				_, err = fmt.Fprint(cmd.OutOrStdout(), queriesToTry(), psqlCommand(p, server))
				return err
			})
		},
	}
	private.register(cmd.Flags(), "demo")
	flags.register(cmd.Flags())
	return cmd
}

func queriesToTry() string {
	var text strings.Builder
	text.WriteString("Queries to try on the sample data. docs/recipes.md describes its tables, and has more.\n\n")
	for _, query := range demo.Queries {
		fmt.Fprintf(&text, "-- %s\n%s\n\n", query.Question, strings.TrimSpace(query.SQL))
	}
	return text.String()
}

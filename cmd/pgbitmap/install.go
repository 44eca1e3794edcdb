package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/spf13/cobra"

	"github.com/pgbitmap/pgbitmap/internal/catalog"
)

const extensionName = "pgbitmap"

func newInstallCommand() *cobra.Command {
	var (
		dsn, schema string
		printOnly   bool
	)
	cmd := &cobra.Command{
		Use:   "install",
		Short: "Install or upgrade the bitmap types and functions in a database",
		Long: `Installs the bitmap types and functions, or upgrades them if they are there. The role needs
only CREATE on the database and the schema. CREATE EXTENSION roaringbitmap, sent through the
proxy, installs them too.`,
		Example: `  pgbitmap install --dsn postgres://app@db.example.com/shop
  pgbitmap install --print --schema bitmaps > migration.sql`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if printOnly {
				_, err := fmt.Fprint(cmd.OutOrStdout(), installScript(schema))
				return err
			}
			if dsn == "" {
				return errors.New("give --dsn URL to install, or --print to see the SQL")
			}
			conn, err := connectTo(cmd.Context(), dsn)
			if err != nil {
				return err
			}
			defer conn.Close(cmd.Context())
			if err := install(cmd.Context(), conn, schema); err != nil {
				return err
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), "The bitmap types and functions are installed and up to date.")
			return err
		},
	}
	cmd.Flags().StringVar(&dsn, "dsn", "", "`URL` of the database, with the user to install as")
	cmd.Flags().BoolVar(&printOnly, "print", false, "print the SQL, and connect to nothing")
	cmd.Flags().StringVar(&schema, "schema", "", "`NAME` of the schema for a first install (default: the current schema)")
	markRivals(cmd.Flags(), "dsn", "print")
	return cmd
}

func installScript(schema string) string {
	return catalog.Create(extensionName, schema, true) + ";\n" + catalog.Update(extensionName) + ";\n"
}

// install sends the script as one message, which makes it one transaction.
func install(ctx context.Context, conn *pgconn.PgConn, schema string) error {
	if err := conn.Exec(ctx, installScript(schema)).Close(); err != nil {
		return fmt.Errorf("install the bitmap types: %w", withHint(err))
	}
	return nil
}

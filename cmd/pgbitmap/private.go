package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/sync/errgroup"

	"github.com/pgbitmap/pgbitmap/internal/embedded"
	"github.com/pgbitmap/pgbitmap/wire"
)

// privateFlags say where the private PostgreSQL lives.
type privateFlags struct {
	defaultName    string
	dataDir, pgBin string
}

func (f *privateFlags) register(flags *pflag.FlagSet, defaultName string) {
	f.defaultName = defaultName
	flags.StringVar(&f.dataDir, "data-dir", "", "`DIR` of the private server (default ~/.local/share/pgbitmap/"+defaultName+")")
	flags.StringVar(&f.pgBin, "pg-bin", "", "`DIR` that holds postgres and initdb (default: search the machine)")
}

// onServing runs once clients can log in to the private server through the proxy.
type onServing func(ctx context.Context, p *proxy, server *embedded.Server) error

// serve runs the proxy on a private server, until a signal comes or either of them fails.
func (f *privateFlags) serve(cmd *cobra.Command, flags *proxyFlags, then onServing) (err error) {
	if f.dataDir == "" {
		if f.dataDir, err = embedded.DefaultDir(f.defaultName); err != nil {
			return err
		}
	}
	p, err := flags.open(cmd)
	if err != nil {
		return err
	}
	defer p.close()
	ctx := cmd.Context()
	server, err := embedded.Start(ctx, embedded.Options{Dir: f.dataDir, BinDir: f.pgBin, Log: p.server.Log})
	if err != nil {
		return unlessInterrupted(ctx, err)
	}
	err = unlessInterrupted(ctx, runOn(ctx, p, server, then))
	return errors.Join(err, server.Stop())
}

func runOn(ctx context.Context, p *proxy, server *embedded.Server, then onServing) error {
	upstream, err := wire.ParseUpstream(server.Upstream())
	if err != nil {
		return err
	}
	conn, err := server.Connect(ctx)
	if err != nil {
		return err
	}
	err = install(ctx, conn, "public")
	if err := errors.Join(err, conn.Close(ctx)); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return p.run(ctx, upstream) })
	group.Go(func() error { return then(ctx, p, server) })
	group.Go(func() error {
		select {
		case <-server.Done():
			return errors.New("stopping, as there is no server to serve")
		case <-ctx.Done():
			return nil
		}
	})
	return group.Wait()
}

// unlessInterrupted drops the error of work that a signal has cut short, since stopping is what was asked for.
func unlessInterrupted(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// psqlCommand can be pasted into a shell, and has the URL on a line of its own for scripts.
func psqlCommand(p *proxy, server *embedded.Server) string {
	return fmt.Sprintf("pgbitmap is ready. Connect with:\n\npsql \\\n%s\n\n", server.URL(p.addr()))
}

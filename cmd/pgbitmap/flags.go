package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/pflag"

	"github.com/pgbitmap/pgbitmap/wire"
)

// Annotations on flags.
const (
	variableKey = "variable" // the environment variable that stands in for the flag
	rivalsKey   = "rivals"   // the flags that cannot be used with it
)

func bindVariables(flags *pflag.FlagSet) {
	flags.SortFlags = false
	flags.VisitAll(func(f *pflag.Flag) {
		variable := "PGBITMAP_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		f.Usage += " [$" + variable + "]"
		annotate(f, variableKey, variable)
	})
}

func markRivals(flags *pflag.FlagSet, a, b string) {
	annotate(flags.Lookup(a), rivalsKey, b)
	annotate(flags.Lookup(b), rivalsKey, a)
}

func annotate(f *pflag.Flag, key, value string) {
	if f.Annotations == nil {
		f.Annotations = map[string][]string{}
	}
	f.Annotations[key] = append(f.Annotations[key], value)
}

// resolveFlags fills flags in from the environment, and checks them. The command line overrides a flag's variable,
// and its rivals' too.
func resolveFlags(flags *pflag.FlagSet) error {
	var all []*pflag.Flag
	flags.VisitAll(func(f *pflag.Flag) { all = append(all, f) })
	unset := slices.DeleteFunc(slices.Clone(all), func(f *pflag.Flag) bool {
		return f.Changed || slices.ContainsFunc(f.Annotations[rivalsKey], flags.Changed)
	})
	for _, f := range unset {
		for _, variable := range f.Annotations[variableKey] {
			if value := os.Getenv(variable); value != "" {
				if err := flags.Set(f.Name, value); err != nil {
					return fmt.Errorf("%s: %w", variable, err)
				}
			}
		}
	}
	for _, f := range all {
		// This is what a script passes for a variable that it forgot to set. A default would hide that.
		if f.Changed && f.Value.String() == "" {
			return fmt.Errorf("--%s is empty", f.Name)
		}
		if i := slices.IndexFunc(f.Annotations[rivalsKey], flags.Changed); f.Changed && i >= 0 {
			return fmt.Errorf("--%s and --%s cannot be used together", f.Name, f.Annotations[rivalsKey][i])
		}
	}
	return nil
}

// messageSize is a flag's value in bytes, written with or without a unit.
type messageSize int

func (s *messageSize) Type() string { return "size" }

func (s *messageSize) String() string { return humanize.IBytes(uint64(*s)) }

func (s *messageSize) Set(text string) error {
	size, err := humanize.ParseBytes(text)
	if err != nil || size < 1<<10 || size > wire.DefaultMaxMessageSize {
		return errors.New("expected a size from 1KiB to 1GiB, such as 64MiB")
	}
	*s = messageSize(size)
	return nil
}

// byteSize is a flag's value in bytes, of any size.
type byteSize int64

func (s *byteSize) Type() string { return "size" }

func (s *byteSize) String() string { return humanize.IBytes(uint64(*s)) }

func (s *byteSize) Set(text string) error {
	size, err := humanize.ParseBytes(text)
	if err != nil || size > math.MaxInt64 {
		return errors.New("expected a size, such as 512MiB")
	}
	*s = byteSize(size)
	return nil
}

// timeout is a flag's value that is a positive duration.
type timeout time.Duration

func (t *timeout) Type() string { return "duration" }

func (t *timeout) String() string { return time.Duration(*t).String() }

func (t *timeout) Set(text string) error {
	duration, err := time.ParseDuration(text)
	if err != nil || duration <= 0 {
		return errors.New("expected a positive duration, such as 30s")
	}
	*t = timeout(duration)
	return nil
}

// logLevel is a flag's value that names the least important level to log.
type logLevel struct{ slog.Level }

func (l *logLevel) Type() string { return "level" }

func (l *logLevel) String() string { return strings.ToLower(l.Level.String()) }

func (l *logLevel) Set(text string) error {
	if l.UnmarshalText([]byte(text)) != nil {
		return errors.New("expected debug, info, warn or error")
	}
	return nil
}

// logFormat is a flag's value that says how to write the log.
type logFormat string

const (
	textLog logFormat = "text"
	jsonLog logFormat = "json"
)

func (f *logFormat) Type() string { return "format" }

func (f *logFormat) String() string { return string(*f) }

func (f *logFormat) Set(text string) error {
	if *f = logFormat(text); *f != textLog && *f != jsonLog {
		return errors.New("expected text or json")
	}
	return nil
}

func (f *logFormat) logger(w io.Writer, level slog.Level) *slog.Logger {
	options := &slog.HandlerOptions{Level: level}
	if *f == jsonLog {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

// count is a flag's value that is a whole number within bounds.
type count struct{ value, least, most int }

func (c *count) Type() string { return "number" }

func (c *count) String() string { return strconv.Itoa(c.value) }

func (c *count) Set(text string) (err error) {
	if c.value, err = strconv.Atoi(text); err != nil || c.value < c.least || c.value > c.most {
		return fmt.Errorf("expected a number from %d to %d", c.least, c.most)
	}
	return nil
}

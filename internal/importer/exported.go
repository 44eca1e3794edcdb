package importer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pgbitmap/pgbitmap/internal/formula"
	"github.com/pgbitmap/pgbitmap/internal/tablefile"
)

// exportedMember is what pgbitmap export calls the members' column. Only in such a file is an apostrophe before a key
// taken for a guard against formulas.
var exportedMember = regexp.MustCompile(`^member(_\d+)?$`)

func unguard(keys [][]byte) {
	for i, key := range keys {
		keys[i] = formula.Unguard(key)
	}
}

// ReadDirectory takes the bitmap files that pgbitmap export wrote, under the keys that its index gives them.
func (im *Import) ReadDirectory(ctx context.Context, path string) error {
	dir, err := os.OpenRoot(path) // so that the index cannot name a file elsewhere
	if err != nil {
		return err
	}
	defer dir.Close()
	index, err := dir.Open("index.csv")
	if err != nil {
		return fmt.Errorf("%s is not a directory that pgbitmap export wrote, so name the files in it: %w", path, err)
	}
	defer index.Close()
	// The column of the files' names gives way to a key of the same name.
	column := "file"
	for n := 2; slices.ContainsFunc(im.Keys, func(key string) bool { return strings.EqualFold(key, column) }); n++ {
		column = "file_" + strconv.Itoa(n)
	}
	return im.readRows(ctx, filepath.Join(path, "index.csv"), index, []string{column}, func(keys, rest [][]byte, at place, rows *tablefile.Reader) error {
		if len(rest[0]) == 0 {
			return errors.New("the bitmap is NULL; --skip-empty leaves such rows out")
		}
		file, err := dir.Open(string(rest[0]))
		if err != nil {
			return err
		}
		defer file.Close()
		unguard(keys)
		return im.addFile(keys, file, at, rows.CheckText)
	})
}

func (im *Import) addFile(keys [][]byte, file io.Reader, at place, checkText func([]byte) error) error {
	data, err := io.ReadAll(io.LimitReader(file, maxBitmapSize+1))
	if err != nil {
		return err
	}
	if len(data) > maxBitmapSize {
		return fmt.Errorf("the file is larger than %d MiB", maxBitmapSize>>20)
	}
	return im.addBitmap(keys, data, at, checkText)
}

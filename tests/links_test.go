package tests

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

var (
	fencedBlock     = regexp.MustCompile("(?ms)^ *```.*?^ *```$")
	codeSpan        = regexp.MustCompile("`[^`]*`")
	markdownLink    = regexp.MustCompile(`(?:\]\(|\b(?:src|href)=")([^)"\s]+)`)
	markdownHeading = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor     = regexp.MustCompile(`[^\pL\pN_ -]`)
)

func TestEveryRelativeLinkInTheManualLeadsSomewhere(t *testing.T) {
	checked := 0
	for _, page := range pages(t) {
		for _, link := range markdownLink.FindAllStringSubmatch(codeSpan.ReplaceAllString(prose(t, page), ""), -1) {
			if strings.Contains(link[1], "://") {
				continue
			}
			checked++
			file, anchor, hasAnchor := strings.Cut(link[1], "#")
			target := page
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s links to %s: %v", page, link[1], err)
			} else if hasAnchor && !slices.Contains(anchors(t, target), anchor) {
				t.Errorf("%s links to %s, but that page has only %q", page, link[1], anchors(t, target))
			}
		}
	}
	if checked == 0 {
		t.Error("found no links")
	}
}

func prose(t *testing.T, page string) string {
	return fencedBlock.ReplaceAllString(readFile(t, page), "")
}

// anchors names a page's headings as GitHub does, which numbers those that repeat.
func anchors(t *testing.T, page string) (names []string) {
	repeats := map[string]int{}
	for _, heading := range markdownHeading.FindAllStringSubmatch(prose(t, page), -1) {
		name := strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-")
		if repeats[name]++; repeats[name] > 1 {
			name += "-" + strconv.Itoa(repeats[name]-1)
		}
		names = append(names, name)
	}
	return names
}

package sqltree

import (
	"errors"
	"strings"
	"testing"
)

func TestDeepTreesDoNotOverflowTheCStack(t *testing.T) {
	deep := "SELECT a" + strings.Repeat(" IS NULL", 5100) // too deep for a stack of 8 MiB, and for protobuf's default limit
	tree, err := Parse(deep)
	if err != nil {
		t.Fatal(err)
	}
	if sql, err := Print(tree); strings.Count(sql, "IS NULL") != 5100 {
		t.Errorf("printed %.50q, %v", sql, err)
	}
	if _, err := Parse("SELECT 1" + strings.Repeat(" + 1", MaxDepth)); !errors.Is(err, errTooDeep) {
		t.Errorf("past the limit: %v", err)
	}
}

func TestAPanicOnTheParsersThreadReachesTheCaller(t *testing.T) {
	defer func() {
		if cause := recover(); cause != "cause" {
			t.Errorf("recovered %v", cause)
		}
	}()
	_ = withStack(shallow+1, func() error { panic("cause") })
}

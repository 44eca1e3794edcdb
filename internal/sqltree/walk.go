package sqltree

import (
	"reflect"
	"strconv"
	"sync"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
)

// NoLocation marks a node that is not in the user's text.
const NoLocation = -1

// layout sorts the exported fields of one kind of node.
type layout struct {
	branches, scalars, locations []int
}

var layouts sync.Map // reflect.Type to *layout

func layoutOf(t reflect.Type) *layout {
	known, _ := layouts.Load(t)
	if l, ok := known.(*layout); ok {
		return l
	}
	l := &layout{}
	for i := range t.NumField() {
		field := t.Field(i)
		switch kind := field.Type.Kind(); {
		case !field.IsExported():
		case field.Name == "Location" || field.Name == "NameLocation":
			l.locations = append(l.locations, i)
		case kind == reflect.Pointer || kind == reflect.Interface || kind == reflect.Slice:
			l.branches = append(l.branches, i)
		default:
			l.scalars = append(l.scalars, i)
		}
	}
	layouts.Store(t, l)
	return l
}

// descend calls visit for each part directly below the struct that v points to.
func descend(v reflect.Value, visit func(part reflect.Value)) {
	fields := v.Elem()
	for _, i := range layoutOf(fields.Type()).branches {
		switch field := fields.Field(i); {
		case field.IsNil():
		case field.Kind() == reflect.Interface:
			visit(field.Elem())
		case field.Kind() == reflect.Pointer:
			visit(field)
		case field.Type().Elem().Kind() == reflect.Pointer:
			for j := range field.Len() {
				visit(field.Index(j))
			}
		}
	}
}

// Children calls visit for the nearest nodes below parent. A node is changed by assigning to its Node field.
func Children(parent proto.Message, visit func(*pg.Node)) {
	var step func(reflect.Value)
	step = func(v reflect.Value) {
		if v.IsNil() {
			return
		}
		if node, ok := reflect.TypeAssert[*pg.Node](v); ok {
			visit(node)
			return
		}
		descend(v, step)
	}
	if v := reflect.ValueOf(parent); !v.IsNil() {
		descend(v, step)
	}
}

// Walk visits node, and then the nodes below it unless visit returns false.
func Walk(node *pg.Node, visit func(*pg.Node) bool) {
	if node != nil && visit(node) {
		Children(node, func(child *pg.Node) { Walk(child, visit) })
	}
}

// Contains reports whether node, or one below it, matches.
func Contains(node *pg.Node, matches func(*pg.Node) bool) (found bool) {
	Walk(node, func(n *pg.Node) bool {
		found = found || matches(n)
		return !found
	})
	return found
}

// ForgetLocations marks a tree as not being in the user's text.
func ForgetLocations(node *pg.Node) {
	var step func(reflect.Value)
	step = func(v reflect.Value) {
		if v.IsNil() {
			return
		}
		for _, i := range layoutOf(v.Type().Elem()).locations {
			if field := v.Elem().Field(i); field.CanInt() {
				field.SetInt(NoLocation)
			}
		}
		descend(v, step)
	}
	step(reflect.ValueOf(node))
}

// Shape returns a string that two trees share when they are equal apart from locations. Where rename returns a name
// for a node, that stands for the node and all below it.
func Shape(node *pg.Node, rename func(*pg.Node) (string, bool)) string {
	var shape []byte
	var step func(reflect.Value)
	step = func(v reflect.Value) {
		if v.IsNil() {
			return
		}
		if n, ok := reflect.TypeAssert[*pg.Node](v); ok {
			if name, ok := rename(n); ok {
				shape = append(shape, strconv.Quote(name)...) // AppendQuote would copy the whole shape each time
			} else {
				descend(v, step)
			}
			return
		}
		fields := v.Elem()
		l := layoutOf(fields.Type())
		shape = append(append(shape, fields.Type().Name()...), '(')
		for _, i := range l.scalars {
			shape = append(appendScalar(shape, fields.Field(i)), ',')
		}
		for _, i := range l.branches {
			shape = append(strconv.AppendInt(shape, int64(branchCount(fields.Field(i))), 10), ',')
		}
		descend(v, step)
		shape = append(shape, ')')
	}
	step(reflect.ValueOf(node))
	return string(shape)
}

func branchCount(field reflect.Value) int {
	switch {
	case field.IsNil():
		return 0
	case field.Kind() == reflect.Slice:
		return field.Len()
	}
	return 1
}

func appendScalar(dst []byte, v reflect.Value) []byte {
	switch {
	case v.CanInt():
		return strconv.AppendInt(dst, v.Int(), 10)
	case v.CanUint():
		return strconv.AppendUint(dst, v.Uint(), 10)
	case v.Kind() == reflect.Bool:
		return strconv.AppendBool(dst, v.Bool())
	}
	return strconv.AppendQuote(dst, v.String())
}

// Package types holds the text, binary and stored form of each SQL type that
// bitmap functions take or return.
package types

// Value is an immutable SQL value. A nil Value is NULL.
type Value interface {
	// AppendBinary appends PostgreSQL's binary output form, which for a column
	// type is also the stored form.
	AppendBinary(dst []byte) []byte
	// AppendText appends PostgreSQL's text output form.
	AppendText(dst []byte, f Format) ([]byte, error)
}

// ColumnValue is a value of a column type.
type ColumnValue interface {
	Value
	Type() *Type
}

// Set is a value that is a set of integers.
type Set interface {
	Value
	Cardinality() uint64
}

// Reusable is a value that can become another, which saves a loop over rows from allocating.
type Reusable interface {
	Value
	// Reuse does what Decode would with the stored form, or returns false and leaves the value fit only for Reuse. The
	// caller must have decoded the value, and shown it to nothing that still holds it.
	Reuse(stored []byte) bool
}

// Format holds the session settings that change text output.
type Format struct {
	Array       bool // roaringbitmap.output_format = array
	EscapeBytea bool // bytea_output = escape
	// FloatDigits is the precision that extra_float_digits sets, or 0 for the fewest digits that read back exactly.
	FloatDigits int
}

// Type describes a SQL type. Types are compared by pointer.
type Type struct {
	// Name is the SQL name, for built-in types as in pg_catalog. The name of an
	// array type is its element's followed by [].
	Name    string
	Aliases []string
	// OID is 0 for column types and their arrays, whose OIDs vary by database.
	OID uint32
	// Elem is the element type of an array, and nil otherwise.
	Elem *Type
	// Doc says in one line what a column type holds.
	Doc string

	// Decode reads the binary wire format. The value may alias data. A column
	// type also accepts the bytes of its text form, since a domain over bytea
	// may hold either.
	Decode func(data []byte) (Value, error)
	// Parse and Receive are a column type's text and binary input functions.
	// The value that Receive returns may alias data.
	Parse, Receive func(data []byte) (Value, error)

	array *Type
}

// Columns lists the column types that the catalog installs.
var Columns = []*Type{Roaring, Treemap, Bitarray, Imap}

// Array returns the type of arrays of t. As in PostgreSQL, an array type is its
// own array type.
func (t *Type) Array() *Type { return t.array }

// IsColumn reports whether t is one of Columns.
func (t *Type) IsColumn() bool { return t.Parse != nil }

// String returns the SQL name.
func (t *Type) String() string { return t.Name }

// withArray completes t with its array type.
func withArray(t *Type, arrayOID uint32) *Type {
	t.array = &Type{Name: t.Name + "[]", OID: arrayOID, Elem: t}
	t.array.array = t.array
	t.array.Decode = func(data []byte) (Value, error) { return decodeArray(t, data) }
	return t
}

// MemorySize estimates the bytes that v keeps alive.
func MemorySize(v Value) int {
	const header = 16
	if sized, ok := v.(interface{ memorySize() int }); ok {
		return header + sized.memorySize()
	}
	return header
}

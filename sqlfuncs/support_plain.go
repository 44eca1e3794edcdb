package sqlfuncs

import "github.com/pgbitmap/pgbitmap/types"

// plainSupport returns the support of a type that always prints its text form, and whose equal values encode alike.
//
// Its internal functions start with prefix. For a type named t, the SQL kernel must have t_stored(bytea),
// t_input(text), t_output(bytea) and t_valid(bytea). sample is the text form of a value, for the examples.
func plainSupport(t *types.Type, prefix, sample string) *Support {
	kernel := func(name string) string { return "pgbitmap." + t.Name + "_" + name + "($1)" }
	literal := "'" + sample + "'"
	return &Support{
		Type: t, Check: t.Name + "_valid",
		FromBytea: &Function{
			Name: t.Name, Params: positional(types.Bytea), Result: t,
			Eval:     func(args []types.Value) (types.Value, error) { return t.Decode(args[0].(types.ByteaValue)) },
			Fallback: kernel("stored"),
			Doc:      "The value that the bytes hold, after checking all of them.",
			Example:  Example{"SELECT " + t.Name + "(" + literal + "::bytea)", sample},
		},
		FromText: &Function{
			Name: prefix + "from_text", Internal: true, Params: positional(types.Text), Result: t,
			Eval:     func(args []types.Value) (types.Value, error) { return t.Parse([]byte(textOf(args[0]))) },
			Fallback: kernel("input"),
			Doc:      "The value of the text form, or of the stored form in hexadecimal.",
			Example:  Example{"SELECT pgbitmap." + prefix + "from_text(" + literal + ")", sample},
		},
		ToBytea: &Function{
			Name: prefix + "to_bytea", Internal: true, Params: positional(t), Result: types.Bytea,
			Eval:     func(args []types.Value) (types.Value, error) { return types.ByteaValue(args[0].AppendBinary(nil)), nil },
			Fallback: kernel("stored"),
			Doc:      "The stored form, even of a value that is held as text.",
			Example:  Example{"SELECT pgbitmap." + prefix + "to_bytea(" + literal + ") = " + literal + "::bytea", "f"},
		},
		ToText: &Function{
			Name: prefix + "to_text", Internal: true, Params: positional(t, types.Bool), Result: types.Text,
			Eval: func(args []types.Value) (types.Value, error) {
				text, err := args[0].AppendText(nil, types.Format{})
				if err != nil {
					return nil, err
				}
				return types.TextValue(text), nil
			},
			Fallback: kernel("output"),
			Doc:      "The text form, whatever the output format.",
			Example:  Example{"SELECT pgbitmap." + prefix + "to_text(" + literal + ", false)", sample},
		},
		Canonical: &Function{
			Name: prefix + "canonical", Internal: true, Params: positional(t), Result: t,
			Eval:     func(args []types.Value) (types.Value, error) { return args[0], nil },
			Fallback: kernel("stored"),
			Doc:      "The same value, in bytes that depend on its contents alone.",
			Example:  Example{"SELECT pgbitmap." + prefix + "canonical(" + literal + ")", sample},
		},
	}
}

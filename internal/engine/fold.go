package engine

import "github.com/pgbitmap/pgbitmap/internal/backend"

// fold aggregates all the server's rows into one.
func (r *run) fold(portal string) error {
	collectors := make([]*collector, r.plan.Width)
	for _, column := range r.plan.Columns {
		for i, field := range column.Operands {
			collectors[field] = r.newCollector(column.Template.Operands[i])
		}
	}
	var fields [][]byte
	_, err := r.readRows(portal, 0, func(dataRow []byte) (err error) {
		if fields, err = r.splitRow(fields, dataRow); err != nil {
			return err
		}
		for i := 0; i < len(fields) && err == nil; i++ {
			err = collectors[i].addRow(fields[i])
		}
		return err
	})
	fields = make([][]byte, len(collectors))
	for i := 0; i < len(fields) && err == nil; i++ {
		fields[i], err = collectors[i].finish()
	}
	if err != nil {
		return err
	}
	return r.holdRows([][]byte{backend.AppendRow(nil, fields)})
}

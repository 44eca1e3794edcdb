package engine

import (
	"encoding/binary"
	"fmt"
	"strconv"
	"time"

	"github.com/pgbitmap/pgbitmap/internal/backend"
	"github.com/pgbitmap/pgbitmap/internal/plan"
	"github.com/pgbitmap/pgbitmap/internal/sqltext"
	"github.com/pgbitmap/pgbitmap/sqlfuncs"
	"github.com/pgbitmap/pgbitmap/types"
)

const (
	// A run keeps so much of what it has fetched, and fetches a quarter of that at a time.
	fetchedMemory = 64 << 20
	batchShare    = 4
	// sharedFetchWait is how long to wait for another session's fetch before making one's own.
	sharedFetchWait = 2 * time.Second
)

// errVersionGone is possible only once the statement's snapshot is lost, or the client has rewritten the table.
var errVersionGone = &types.Error{
	Code: "40001", Message: "a row that the statement has read is no longer there", Hint: "Run the statement again.",
}

// counted stands for a set of which only the header was fetched. Only a cardinality is given one.
type counted struct{ types.Int8Value }

func (ev *evaluator) fetchRoom() int {
	if limit := ev.engine.memory.PerStatement; limit > 0 {
		return int(min(limit/batchShare, fetchedMemory))
	}
	return fetchedMemory
}

// nextBatch returns first, and as many of the versions that are wanted next as fit.
func (ev *evaluator) nextBatch(first version) (batch []version, size int) {
	batch, size = []version{first}, int(first.size)
	for ; len(ev.wanted) > 0 && size < ev.fetchRoom()/batchShare; ev.wanted = ev.wanted[1:] {
		v := ev.wanted[0]
		if delete(ev.isWanted, v); v == first || ev.isKnown(v) {
			continue
		}
		if batch = append(batch, v); ev.leaves[v.leaf].Counted {
			size += plan.LargeValue
		} else {
			size += int(v.size)
		}
	}
	return batch, size
}

// fetchStartingWith fetches a batch of values, except for those that another session is fetching.
func (ev *evaluator) fetchStartingWith(first version) error {
	batch, size := ev.nextBatch(first)
	for len(ev.arrivals) > 0 && ev.fetchedBytes+size > ev.fetchRoom() {
		oldest := ev.arrivals[0]
		ev.account.Release(ev.fetched[oldest].size)
		ev.fetchedBytes, ev.arrivals = ev.fetchedBytes-ev.fetched[oldest].size, ev.arrivals[1:]
		delete(ev.fetched, oldest)
	}
	others, err := ev.fetchUnclaimed(batch)
	if err != nil || len(others) == 0 {
		return err
	}
	var late []version
	patience := time.After(sharedFetchWait)
	for v, f := range others {
		var value types.Value
		if patience != nil {
			select {
			case <-f.done:
				value = f.value
			case <-patience:
				patience = nil
			}
		}
		if value == nil {
			late = append(late, v)
		} else if err := ev.keep(v, fetchedValue{value: value}); err != nil {
			return err
		}
	}
	return ev.fetchValues(late)
}

// fetchUnclaimed ends its own fetches before anyone waits for the others that it returns, so no two sessions deadlock.
func (ev *evaluator) fetchUnclaimed(batch []version) (others map[version]*flight, err error) {
	var mine []version
	others, claimed := map[version]*flight{}, map[version]cacheKey{}
	defer func() {
		for v, key := range claimed {
			ev.engine.values.land(key, ev.fetched[v].value)
		}
	}()
	for _, v := range batch {
		kind := valueEntry
		if ev.leaves[v.leaf].Counted {
			kind = countEntry
		}
		if key, shareable := ev.keyOf(v, kind); shareable {
			f, isMine := ev.engine.values.claim(key)
			if !isMine {
				others[v] = f
				continue
			}
			if value := ev.cached(v); value != nil { // another fetch has ended since the batch was made
				ev.engine.values.land(key, nil)
				others[v] = &flight{done: f.done, value: value}
				continue
			}
			claimed[v] = key
		}
		mine = append(mine, v)
	}
	return others, ev.fetchValues(mine)
}

func (ev *evaluator) keep(v version, f fetchedValue) error {
	if f.size = entryOverhead; f.value != nil {
		f.size += types.MemorySize(f.value)
	}
	if err := ev.account.Charge(f.size); err != nil {
		return err
	}
	if ev.fetched == nil {
		ev.fetched = map[version]fetchedValue{}
	}
	ev.fetched[v], ev.arrivals, ev.fetchedBytes = f, append(ev.arrivals, v), ev.fetchedBytes+f.size
	return nil
}

// fetchValues reads versions with one query for each column of each partition.
func (ev *evaluator) fetchValues(batch []version) error {
	type source struct{ leaf, table uint32 }
	bySource := map[source][]version{}
	for _, v := range batch {
		bySource[source{v.leaf, v.table}] = append(bySource[source{v.leaf, v.table}], v)
	}
	ev.engine.values.misses[valueEntry].Add(uint64(len(batch)))
	for _, rows := range bySource {
		if err := ev.engine.checkInterrupts(); err != nil {
			return err
		}
		ev.queueFetch(rows)
		if err := ev.engine.conn.Wait(); err != nil {
			return err
		}
	}
	return nil
}

func (ev *evaluator) queueFetch(rows []version) {
	conn, leaf := ev.engine.conn, ev.leaves[rows[0].leaf]
	column := "t." + sqltext.QuoteIdentifier(leaf.Column)
	if leaf.Counted {
		column = "pgbitmap." + sqlfuncs.SupportFor(leaf.Type).Header + "(" + column + ")"
	}
	sql := "SELECT pg_catalog.pg_relation_filenode(t.tableoid), t.ctid, t.xmin, " + column + " FROM " + leaf.Table +
		" AS t WHERE t.ctid OPERATOR(pg_catalog.=) ANY ($1::pg_catalog.tid[]) AND t.tableoid OPERATOR(pg_catalog.=) $2::pg_catalog.oid"
	list := []byte{}
	for _, v := range rows {
		list = fmt.Appendf(list, `,"(%d,%d)"`, binary.BigEndian.Uint32(v.row[:]), binary.BigEndian.Uint16(v.row[4:]))
	}
	list[0] = '{'
	args := []backend.Argument{{Value: append(list, '}')}, {Value: strconv.AppendUint(nil, uint64(rows[0].table), 10)}}
	query := backend.Query{SQL: sql, Args: args, Formats: []int16{backend.Binary}}
	if ev.holder != "" {
		conn.Run(backend.Query{
			SQL: `SELECT pg_catalog.set_config('pgbitmap.wanted_rows', $1, true) IS NULL,
				pg_catalog.set_config('pgbitmap.wanted_table', $2, true), pg_catalog.set_config('pgbitmap.wanted_query', $3, true) IS NULL`,
			Args: append(args, conn.TextArgument(sql)),
		}, nil)
		conn.ClosePortal(wantedCursor)
		conn.Fetch(ev.holder, 1, nil)
		query.SQL, query.Args = "FETCH ALL FROM "+sqltext.QuoteIdentifier(wantedCursor), nil
	}
	conn.Run(query, &backend.Receiver{Row: ev.arrivalOf(rows), KeepsRows: true, Notice: backend.Quiet})
	conn.ClosePortal(wantedCursor)
}

// wantedCursor is the one that pgbitmap.open_wanted opens.
const wantedCursor = "pgbitmap wanted"

func (ev *evaluator) arrivalOf(rows []version) func(dataRow []byte) error {
	leaf, awaited := ev.leaves[rows[0].leaf], map[version]version{}
	for _, v := range rows {
		awaited[version{fileNode: v.fileNode, row: v.row, xmin: v.xmin}] = v
	}
	return func(dataRow []byte) error {
		fields, err := backend.SplitRow(nil, dataRow)
		if err != nil || len(fields) != 4 || len(fields[0]) != 4 || len(fields[1]) != len(version{}.row) || len(fields[2]) != 4 {
			return errMalformedTerm
		}
		v, found := awaited[version{fileNode: binary.BigEndian.Uint32(fields[0]), row: [6]byte(fields[1]), xmin: binary.BigEndian.Uint32(fields[2])}]
		if !found {
			return nil
		}
		ev.engine.fetchedBytes += len(dataRow)
		return ev.keep(v, decodeFetched(leaf, v, fields[3]))
	}
}

func decodeFetched(leaf plan.Leaf, v version, data []byte) fetchedValue {
	if leaf.Counted && len(data) < int(v.size) {
		count, err := sqlfuncs.SupportFor(leaf.Type).CountHeader(data)
		if err != nil {
			return fetchedValue{err: err}
		}
		return fetchedValue{value: counted{types.Int8Value(count)}}
	}
	value, err := leaf.Type.Decode(data)
	return fetchedValue{value: value, err: err}
}

package imap

import "unsafe"

// arena holds every node of a map in one block that has no pointers, so the garbage collector never scans it.
// Node 0 is never used, which lets index 0 mean none.
type arena struct {
	// nodes has the length of its capacity. Those from used on have never been handed out.
	nodes []node
	used  uint32
	// A free node holds the index of the next in its first slot, and a free cell holds that of the next as its value.
	freeNode, freeCell uint32
	freeNodes          uint32
}

// alignedNodes returns zeroed nodes that start on a cache line.
func alignedNodes(count int) []node {
	// Go happens to align blocks of these sizes, but does not promise to.
	if nodes := make([]node, count); uintptr(unsafe.Pointer(&nodes[0]))%nodeBytes == 0 {
		return nodes
	}
	block := unsafe.Pointer(&make([]node, count+1)[0])
	return unsafe.Slice((*node)(unsafe.Add(block, -uintptr(block)%nodeBytes)), count)
}

func (a *arena) spareNodes() uint32 { return uint32(len(a.nodes)) - a.used + a.freeNodes }

// grow doubles the arena, which moves every node. It reports false if the arena has reached the limit.
func (a *arena) grow(limit int) bool {
	const firstSize = 8
	if len(a.nodes) >= limit {
		return false
	}
	a.resize(min(max(2*len(a.nodes), firstSize), limit))
	return true
}

func (a *arena) resize(count int) {
	nodes := alignedNodes(count)
	preferHugePages(nodes)
	copy(nodes, a.nodes[:a.used])
	a.nodes, a.used = nodes, max(a.used, 1)
}

// takeNode needs a spare node.
func (a *arena) takeNode() uint32 {
	index := a.freeNode
	if index == 0 {
		a.used++
		return a.used - 1
	}
	a.freeNode = a.nodes[index][0]
	a.freeNodes--
	return index
}

func (a *arena) releaseNode(index uint32) {
	a.nodes[index][0], a.freeNode = a.freeNode, index
	a.freeNodes++
}

func (a *arena) cell(index uint32) uint64 {
	return a.nodes[index/cellsPerNode].cell(index % cellsPerNode)
}

func (a *arena) setCell(index uint32, x uint64) {
	a.nodes[index/cellsPerNode].setCell(index%cellsPerNode, x)
}

// takeCell needs a free cell or a spare node.
func (a *arena) takeCell() uint32 {
	if a.freeCell == 0 {
		first := a.takeNode() * cellsPerNode
		for i := range uint32(cellsPerNode) {
			a.releaseCell(first + cellsPerNode - 1 - i)
		}
	}
	index := a.freeCell
	a.freeCell = uint32(a.cell(index))
	return index
}

func (a *arena) releaseCell(index uint32) {
	a.setCell(index, uint64(a.freeCell))
	a.freeCell = index
}

// value reads a slot at position 0 that is not empty.
func (a *arena) value(slot uint32) int64 {
	if slot&inlineFlag != 0 {
		return int64(int32(slot) >> valueShift)
	}
	return int64(a.cell(slot >> valueShift))
}

func hasCell(slot uint32) bool { return slot&inlineFlag == 0 && !isEmpty(slot) }

func fitsInline(value int64) bool { return int64(int32(value)<<valueShift>>valueShift) == value }

// setValue writes a slot at position 0. It may take a cell.
func (a *arena) setValue(slot *uint32, value int64) {
	switch {
	case fitsInline(value):
		a.clearValue(slot)
		*slot |= uint32(value)<<valueShift | inlineFlag
	case hasCell(*slot):
		a.setCell(*slot>>valueShift, uint64(value))
	default:
		index := a.takeCell()
		a.setCell(index, uint64(value))
		fill(slot, index<<valueShift)
	}
}

func (a *arena) clearValue(slot *uint32) {
	if hasCell(*slot) {
		a.releaseCell(*slot >> valueShift)
	}
	*slot &= digitMask
}

package testdata

import (
	"fmt"
	"math"
	"math/rand/v2"
)

// shape is a rough likeness of a real set.
type shape struct {
	universe   float64 // members are below this
	maxMembers float64 // sizes spread evenly over the orders of magnitude up to this
	meanRun    float64 // consecutive members in a row
}

var shapes = map[string]shape{
	Census1881:   {universe: 4_277_806, maxMembers: 60_000, meanRun: 2},
	CensusIncome: {universe: 199_523, maxMembers: 190_000, meanRun: 1},
	Wikileaks:    {universe: 1_353_179, maxMembers: 13_000, meanRun: 6},
}

func standIn(name string) ([]Row, error) {
	s, known := shapes[name]
	if !known {
		return nil, fmt.Errorf("the known sets are %v", Names())
	}
	random := rand.New(rand.NewPCG(uint64(s.universe), 1))
	rows := make([]Row, 200)
	for i := range rows {
		rows[i] = Row{ID: i, Members: s.draw(random)}
	}
	return rows, nil
}

// draw alternates runs and gaps of random length. It returns at least one member.
func (s shape) draw(random *rand.Rand) (members []uint32) {
	size := math.Pow(s.maxMembers, random.Float64())
	meanGap := s.meanRun * (s.universe/size - 1)
	for at := random.Float64() * min(meanGap, s.universe/2); at < s.universe; {
		end := min(at+1+math.Round(random.ExpFloat64()*(s.meanRun-1)), s.universe)
		for x := uint32(at); x < uint32(end); x++ {
			members = append(members, x)
		}
		at = end + random.ExpFloat64()*meanGap
	}
	return members
}

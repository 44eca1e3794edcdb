package demo

import (
	"fmt"
	"math/rand/v2"
)

const (
	userCount = 100_000
	dayCount  = 28 // February 2025
)

// A value is drawn as often as it is listed.
var (
	countries = []string{"US", "US", "US", "US", "IN", "IN", "IN", "DE", "DE", "BR", "BR", "JP", "FR", "NG"}
	plans     = []string{"free", "free", "free", "free", "free", "free", "free", "pro", "pro", "team"}
	channels  = []string{"search", "search", "search", "search", "direct", "direct", "direct", "social", "social", "email"}
	actions   = []string{"view", "view", "view", "view", "view", "view", "view", "share", "cart", "cart", "buy"}
	prices    = []int{499, 499, 499, 1250, 1250, 2999, 8900}
	// visitPercents are the chances that a user comes on a given day: most seldom do, and a few are regulars.
	visitPercents = []int{1, 1, 2, 2, 3, 5, 8, 12, 25, 60}
)

// generate returns the rows of users and events in COPY's text format. They are the same on every call. A user
// has at most one event a day.
func generate() (users, events []byte) {
	random := rand.New(rand.NewPCG(1, 2))
	for id := 1; id <= userCount; id++ {
		plan, usualChannel, visitPercent := draw(random, plans), draw(random, channels), draw(random, visitPercents)
		users = fmt.Appendf(users, "%d\t%s\t%s\n", id, draw(random, countries), plan)
		if plan != "free" {
			visitPercent += 10
		}
		for day := 1; day <= dayCount; day++ {
			if random.IntN(100) >= visitPercent {
				continue
			}
			channel := usualChannel
			if random.IntN(4) == 0 {
				channel = draw(random, channels)
			}
			action, cents := draw(random, actions), 0
			if action == "buy" {
				cents = draw(random, prices) * (1 + random.IntN(3))
			}
			events = fmt.Appendf(events, "2025-02-%02d\t%d\t%s\t%s\t%d\n", day, id, channel, action, cents)
		}
	}
	return users, events
}

func draw[T any](random *rand.Rand, values []T) T { return values[random.IntN(len(values))] }

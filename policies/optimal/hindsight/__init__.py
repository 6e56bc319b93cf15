"""The hindsight bound: the least cost of a packet episode, if its arrivals were known ahead."""

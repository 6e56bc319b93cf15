"""Tables of traffic: matrices, series of snapshots and lists of flows."""

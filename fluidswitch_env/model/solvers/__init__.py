"""Optimisation over the admissible rates: projections, the transport problem and matchings."""

"""Scoring policies on seeded episodes: `evaluate`."""

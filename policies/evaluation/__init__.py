"""Scoring policies: settings and suites, episodes and long runs, and their tallies."""

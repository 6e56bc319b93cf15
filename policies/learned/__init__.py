"""Trained agents, and their training."""

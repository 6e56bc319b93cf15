"""Schedulers for the packet switch."""

"""Prometheus metrics, and the live precision of `fast`."""

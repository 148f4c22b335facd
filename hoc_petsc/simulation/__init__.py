"""Runs a problem to its end, and tells observers."""

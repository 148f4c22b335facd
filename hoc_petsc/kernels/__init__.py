"""Compiled loops on plain arrays. None of them allocates."""

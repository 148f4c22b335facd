"""Delimited text: a table with a header, or a bare grid of numbers."""

"""Interpolation of data onto a grid and in time."""

"""Data from files and labelled arrays: formats, coordinates, units, and interpolation."""

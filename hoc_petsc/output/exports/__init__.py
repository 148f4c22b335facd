"""Writes parts of a result in the formats of spreadsheets and of GIS programs."""

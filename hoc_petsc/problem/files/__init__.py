"""The data that a problem names: asking for them, checking them and reporting on them."""

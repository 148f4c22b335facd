"""The clock: how long each step is, and where it lands."""

"""Data from files and arrays: read, understood by CF's conventions, and sampled."""

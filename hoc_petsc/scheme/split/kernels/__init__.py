"""The compiled loops that only the split scheme runs. None of them allocates."""

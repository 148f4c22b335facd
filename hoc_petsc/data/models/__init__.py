"""The output of flow models, on their own cells: one file for each kind of model."""

"""hoc-petsc beside MODFLOW 6's transport model, on the same flow files."""

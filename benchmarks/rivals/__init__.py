"""The solvers in the race to a given accuracy, one to a file.

Each has VARIANTS, the settings to try on each case, and solve(grid, **settings), which returns the
seconds of its steps alone and the final values, indexed [y, x]. The peers run in their own
environment, so only hoc.py may import hoc_petsc.
"""

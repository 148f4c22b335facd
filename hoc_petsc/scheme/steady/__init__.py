"""Steady states: the roots of the operator, by Newton's method with pseudo-time steps."""

"""Implicit solves with the stiff part of the operator."""

"""Atoms as coupled oscillators."""

from cavitykit.solvers.linear.solver import LinearStochastic

__all__ = ["LinearStochastic"]

"""Saturable atoms, each in the mean field of the others."""

from cavitykit.solvers.semiclassical.solver import SemiclassicalStochastic

__all__ = ["SemiclassicalStochastic"]

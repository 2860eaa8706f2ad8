"""Quantum correlations between pairs of atoms."""

from cavitykit.solvers.pairs.solver import PairCorrelated

__all__ = ["PairCorrelated"]

"""The exact state of equal two-level atoms, in the Dicke basis."""

from cavitykit.solvers.symmetric.solver import ExactSymmetric

__all__ = ["ExactSymmetric"]

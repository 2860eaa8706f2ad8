"""The closed hierarchy of all correlation functions."""

from cavitykit.solvers.hierarchy.solver import ExactHierarchy

__all__ = ["ExactHierarchy"]

"""The master equation on QuTiP."""

from cavitykit.solvers.master_equation.export import QutipModel, without_constant
from cavitykit.solvers.master_equation.solver import MasterEquation

__all__ = ["MasterEquation", "QutipModel", "without_constant"]

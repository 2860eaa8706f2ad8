"""Classical spins with quantum noise."""

from cavitykit.solvers.wigner.solver import TruncatedWigner

__all__ = ["TruncatedWigner"]

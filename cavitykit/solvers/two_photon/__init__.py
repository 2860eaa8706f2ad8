"""The light to leading order in a weak drive, for any number of distinct atoms."""

from cavitykit.solvers.two_photon.solver import TwoPhoton

__all__ = ["TwoPhoton"]

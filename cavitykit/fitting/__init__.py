"""Fitting a system's fields to measured data. lmfit is imported on first use."""

from cavitykit.fitting.outcome import Fit
from cavitykit.fitting.search import fit

__all__ = ["Fit", "fit"]

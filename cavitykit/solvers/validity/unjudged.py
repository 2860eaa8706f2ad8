"""Requests of which the estimates know nothing. Only a trial can judge those."""

import numpy as np

from cavitykit.solvers.contract.flags import atomic_pace
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.solver import Solver
from cavitykit.solvers.validity.sample import NO_DOUBT, Doubt, Sample

UNKNOWN = "Its error is not known: the estimates do not cover this system, and no exact trial fits"

#: The features that the estimates were written for. Any other is unknown to them.
_KNOWN = {"zeeman", "levels", "modes", "dephasing", "repump", "free_space", "weights", "spin"}
_KNOWN |= {"chirp", "varying", "lossless", "whole", "fock", "state", "prepared", "inversion"}
_SLOW = 0.1  # the atoms' rates, over |κ̄|, up to which a cavity can follow them
_NO_NOISE = (
    "Mean field drops the correlations through which thermal light and a counter-rotating coupling "
    "act on many atoms, and PairCorrelated keeps them"
)
_LAGS = "Eliminating the cavity is not justified: it does not follow the atoms fast enough"


def is_unjudged(solver: Solver, request: Request) -> bool:
    """Whether the estimates would ignore something that matters to an approximate solver."""
    if solver.approximation is None:
        return False
    request, known = solver.as_solved(request), _KNOWN
    if not solver.approximation.startswith(("linear", "eliminated")):
        known = known - {"free_space"}
    if solver.approximation == "linear":
        known = known - {"repump"}
    if solver.approximation.startswith("pairs"):
        known = known - {"zeeman", "levels", "modes"}
        if request.verb == "coherence":
            return True
    return not request.features <= known


def evident_doubt(solver: Solver, sample: Sample) -> Doubt:
    """What is plainly wrong with such a request, if anything is."""
    is_mean_field = solver.approximation in ("semiclassical", "maxwell_bloch")
    if is_mean_field and sample.request.features & {"cavity_thermal", "counter_rotating"}:
        return Doubt(np.inf, _NO_NOISE)
    pace = atomic_pace(sample.batch, sample.points).max(axis=0)
    if solver.keeps_cavity or pace.max() <= _SLOW:
        return NO_DOUBT
    return Doubt(float(pace.max()), _LAGS, int(pace.argmax()))

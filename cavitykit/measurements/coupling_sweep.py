"""A sweep of ``cavity_g0`` on one sample of atoms.

With the cavity eliminated, the atoms feel only g*g/κ̄ and gη/κ̄. So a coupling that is f times as
strong acts as κ̄/f² and η/f do, and in that cavity the field is f times the true one.
"""

from typing import Any

import attrs
import numpy as np

from cavitykit.averaging.checkpoint import shortcuts_in
from cavitykit.averaging.shortcuts import SHORTCUTS
from cavitykit.model.batch import Points
from cavitykit.solvers.choice.catalog import SOLVER_CLASSES
from cavitykit.solvers.contract.response import Response
from cavitykit.solvers.contract.solver import Solver


def shortcuts_of(solver: Solver, execution: Any) -> frozenset[str]:
    """The ``averaging.shortcuts`` that a steady state may take. A resumed run keeps its own."""
    if type(solver) not in SOLVER_CLASSES or solver.follows_sweep:
        return frozenset()
    path = getattr(execution, "checkpoint", None)
    allowed = frozenset(SHORTCUTS) if path is None else shortcuts_in(path)
    return allowed - {"cavity_g0"} if solver.keeps_cavity else allowed


def absorbed(points: Points, factor: np.ndarray) -> Points:
    """The points of the equivalent cavities."""
    inverse = 1 / factor  # dividing complex numbers is slow
    kappa_bar, eta = points.kappa_bar * inverse**2, points.eta * inverse
    return attrs.evolve(points, kappa_bar=kappa_bar, eta=eta, coupling_factor=None)


def restored(response: Response, factor: np.ndarray) -> Response:
    """The true response, from the pooled one of the equivalent cavities."""
    powers = ("position_noise", "quantum_noise", "brightest", "darkest")
    inverse, weakening = 1 / factor, 1 / factor**2
    light = {name: getattr(response, name) * weakening for name in powers}
    return attrs.evolve(response, field=response.field * inverse, **light)

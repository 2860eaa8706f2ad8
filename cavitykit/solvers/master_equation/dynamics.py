"""A master equation in time, by QuTiP's ``MESolver`` on each smooth piece of the envelopes."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cavitykit.model.batch import Points
from cavitykit.model.schedule import Schedule
from cavitykit.numerics.stopping import stop_if_asked
from cavitykit.solvers.base import STEP_TOLERANCE
from cavitykit.solvers.master_equation.operators import Operators, largest, matrix, untidied_qutip
from cavitykit.solvers.terms import AXIAL, SHIFT, TRANSVERSE

_ROUNDING = 1e-13
_WORK, _OVERHEAD = 2e6, 3000  # matrix elements times radians, and what a step costs without any


def trajectory(
    operators: Operators, points: Points, p: int, schedule: Schedule, state: np.ndarray
) -> Iterator[np.ndarray]:
    """ρ at each output time. It stops short if the integration fails."""
    times, edges = schedule.times, schedule.edges
    unit, excitation = operators.rates(points, p)
    excitation *= min(schedule.peaks[[AXIAL, TRANSVERSE]].max(), 1) ** 2
    excitation = max(excitation, min(operators.excitation.diag().real @ state.diagonal().real, 1))
    piece = 0

    # The solver's time starts anew on each piece, and counts in units of 1/unit.
    def envelope(index: int, weight: float, part: Callable[[Any], float]) -> Callable[..., float]:
        return lambda t: weight * part(schedule.on_piece(piece, t / unit)[index])

    with untidied_qutip() as qutip:
        fixed, axial, collapse = operators.terms(points, p)
        varying: list[tuple[int, Any, Any]] = [(SHIFT, operators.shift, np.real)]
        for index, drive in ((AXIAL, axial), (TRANSVERSE, operators.transverse)):
            varying.append((index, -drive - drive.dag(), np.real))
            varying.append((index, -1j * (drive - drive.dag()), np.imag))
        terms = []
        for index, operator, part in varying:
            series = part(schedule.series[:, index])
            if not series[:, 1:].any() and (series == series[0]).all():
                fixed += series[0, 0] * operator
            elif size := largest(operator):  # QuTiP would merge terms that are all tiny
                terms.append(
                    [qutip.liouvillian(operator / size), envelope(index, size / unit, part)]
                )
        generator = qutip.QobjEvo([qutip.liouvillian(fixed, collapse) / unit, *terms])
        # QuTiP cannot be stopped within a call, so each call gets a bounded share of the work.
        pieces = [matrix(each) for each in (generator(0.0), *(term for term, _ in terms))]
        fastest = unit * max(abs(pieces[0]).max(), 1.0)
        longest = _WORK / (fastest * (_OVERHEAD + sum(each.nnz for each in pieces)))
        longest = max(longest, 4 * np.spacing(abs(times).max()))
        options = {
            "method": "dop853",
            "rtol": STEP_TOLERANCE,
            "atol": 0.01 * STEP_TOLERANCE * (excitation or 1),
            "nsteps": 10**8,
            "normalize_output": False,
        }
        solver = qutip.MESolver(generator, options=options)
        current = qutip.Qobj(state, dims=operators.identity.dims)
        solver.start(current, 0.0)

    now = times[0]
    for time in times:
        with untidied_qutip() as qutip:
            while now < time:
                if now >= edges[piece + 1]:
                    piece += 1
                    solver.start(current, 0.0)
                stop_if_asked()
                before, now = now, min(time, edges[piece + 1], now + longest)
                if now - before < _ROUNDING * (now - edges[piece]):  # QuTiP gives up on such a step
                    continue
                try:
                    current = solver.step((now - edges[piece]) * unit)
                except qutip.IntegratorException:
                    return
        yield current.full()

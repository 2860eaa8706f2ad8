"""A master equation in time, by QuTiP's ``MESolver`` on each smooth piece of the envelopes."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cavitykit.model.batch import Points
from cavitykit.model.schedule import Schedule
from cavitykit.numerics.stopping import stop_if_asked
from cavitykit.solvers.base import STEP_TOLERANCE
from cavitykit.solvers.master_equation.operators import Operators, largest, matrix, untidied_qutip
from cavitykit.solvers.terms import AXIAL, CHIRP, SHIFT, TRANSVERSE

#: A real coefficient, as a function of the envelopes.
_Part = Callable[[np.ndarray], float]

_ROUNDING = 1e-13
_WORK, _OVERHEAD = 2e6, 3000  # matrix elements times radians, and what a step costs without any


def trajectory(
    operators: Operators, points: Points, p: int, schedule: Schedule, state: np.ndarray
) -> Iterator[np.ndarray]:
    """ρ at each output time. It stops short if the integration fails."""
    times, edges = schedule.times, schedule.edges
    unit, excitation = operators.rates(points, p)
    if not points.repump[p]:
        excitation *= min(schedule.peaks[[AXIAL, TRANSVERSE]].max(), 1) ** 2
    excitation = max(excitation, min(operators.quanta.diag().real @ state.diagonal().real, 1))
    piece = 0

    # The solver's time starts anew on each piece, and counts in units of 1/unit.
    def coefficient(weight: float, part: _Part) -> Callable[..., float]:
        return lambda t: weight * part(schedule.on_piece(piece, t / unit))

    with untidied_qutip() as qutip:
        fixed, collapse, varying = _terms(operators, points, p, schedule)
        terms = []
        for liouvillian, part in varying:
            size = largest(liouvillian)  # QuTiP would merge terms that are all tiny
            terms.append([liouvillian / size, coefficient(size / unit, part)])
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


def _terms(
    operators: Operators, points: Points, p: int, schedule: Schedule
) -> tuple[Any, list[Any], list[tuple[Any, _Part]]]:
    """The constant part of H, the collapse operators, and Liouvillians with coefficients."""
    import qutip

    fixed, axial, collapse = operators.terms(points, p)
    kappa_bar, is_chirped = points.kappa_bar[p], schedule.series.shape[1] > CHIRP
    follows_chirp = is_chirped and not operators.photons  # an eliminated cavity responds anew

    def response(envelopes: np.ndarray) -> complex:
        return 1 / (kappa_bar - 1j * envelopes[CHIRP].real)

    def axial_factor(envelopes: np.ndarray) -> complex:
        return envelopes[AXIAL] * (kappa_bar * response(envelopes) if follows_chirp else 1)

    beam, j = operators.transverse, operators.collective
    by_axial = [AXIAL, CHIRP] if follows_chirp else [AXIAL]
    hamiltonians: list[tuple[list[int], Any, _Part]] = [
        ([SHIFT], operators.shift, lambda e: e[SHIFT].real),
        (by_axial, -axial - axial.dag(), lambda e: axial_factor(e).real),
        (by_axial, -1j * (axial - axial.dag()), lambda e: axial_factor(e).imag),
        ([TRANSVERSE], -beam - beam.dag(), lambda e: e[TRANSVERSE].real),
        ([TRANSVERSE], -1j * (beam - beam.dag()), lambda e: e[TRANSVERSE].imag),
    ]
    varying: list[tuple[Any, _Part]] = []
    if is_chirped:
        hamiltonians.append(([CHIRP], -operators.quanta, lambda e: e[CHIRP].real))
    if follows_chirp:
        hamiltonians.append(([CHIRP], j.dag() @ j, lambda e: (response(e) - 1 / kappa_bar).imag))
        varying.append(
            (2 * qutip.lindblad_dissipator(j), lambda e: (response(e) - 1 / kappa_bar).real)
        )
    for indices, operator, part in hamiltonians:
        series = schedule.series[:, indices]
        if not series[..., 1:].any() and (series == series[0]).all():
            fixed += part(schedule.series[0, :, 0]) * operator
        else:
            varying.append((qutip.liouvillian(operator), part))
    return fixed, collapse, [each for each in varying if largest(each[0])]

"""A master equation in time, by QuTiP's ``MESolver`` on each smooth piece of the envelopes."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from cavitykit.model.batch import Points
from cavitykit.model.schedule import Protocol, Schedule
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.numerics.lindblad import DENSE, factorized, grades
from cavitykit.numerics.linear_motion import reduced_states
from cavitykit.numerics.stopping import stop_if_asked
from cavitykit.solvers.contract.solver import STEP_TOLERANCE
from cavitykit.solvers.master_equation.in_time import (
    CavityInTime,
    Factor,
    is_linear_in_signals,
    liouvillian_at,
    liouvillians,
)
from cavitykit.solvers.master_equation.operators import Operators, largest, matrix, untidied_qutip
from cavitykit.solvers.physics.rates import shines

_ROUNDING = 1e-13
_WORK, _OVERHEAD = 2e6, 3000  # matrix elements times radians, and what a step costs without any


class Moment(NamedTuple):
    """The state at some time. Those between the output times serve to check the Fock cutoff."""

    state: np.ndarray
    displacement: Any = 0.0
    is_output: bool = True


def trajectory(
    operators: Operators, point: Points, protocol: Protocol, start: Moment
) -> Iterator[Moment]:
    """The motion. It stops short if the integration fails."""
    schedule, cavity = protocol.schedule, CavityInTime.of(point, protocol)
    times, edges = schedule.times, schedule.edges
    unit, excitation = operators.rates(point)
    if (duration := np.ptp(times)) and unit * duration < 1e-6:  # nothing decays
        unit = 1 / duration
    if not (shines(point)[0] or operators.levels.has_gain or operators.levels.knobs):
        excitation *= min(max(map(protocol.peak_of, ("pump_eta", "pump_transverse"))), 1) ** 2
    excitation = max(excitation, min(operators.quanta_by_state @ start.state.diagonal().real, 1))
    alpha = cavity.empty_motion(start.displacement) if operators.fock.is_displaced else None
    piece = 0

    # The solver's time starts anew on each piece, and counts in units of 1/unit.
    def coefficient(weight: float, factor: Factor) -> Callable[..., float]:
        return lambda t: weight * factor(piece, t / unit).real

    def built_anew(t: float) -> Any:
        return at_values(tuple(schedule.on_piece(piece, t / unit)))

    @functools.lru_cache(1)
    def at_values(values: tuple) -> Any:
        return liouvillian_at(operators, point, protocol, values) / unit

    with untidied_qutip() as qutip:
        terms = []
        if is_linear := is_linear_in_signals(operators, point, protocol):
            fixed, varying = liouvillians(operators, point, protocol, cavity, alpha)
            for liouvillian, factor in varying:
                size = largest(liouvillian)  # QuTiP would merge terms that are all tiny
                terms.append([liouvillian / size, coefficient(size / unit, factor)])
        parts = [fixed / unit, *terms] if is_linear else built_anew
        generator = qutip.QobjEvo(parts, function_style="pythonic")
        is_stiff = is_linear and schedule.favours_exponentials(largest(fixed))
        is_cheap = operators.is_narrow or start.state.size <= DENSE
        # QuTiP cannot be stopped within a call, so each call gets a bounded share of the work.
        pieces: list[Any] = [generator(0.0), *(term for term, _ in terms)]
        fastest = unit * max(largest(pieces[0]), 1.0)
        elements = sum(qutip.data.csr.nnz(each.to("csr").data) for each in pieces)
        longest = _WORK / (fastest * (_OVERHEAD + elements))
        longest = max(longest, 4 * np.spacing(abs(times).max()))
        options = {
            "method": "vern7",  # SciPy's dop853 never frees the operators that it is given
            "rtol": STEP_TOLERANCE,
            "atol": 0.01 * STEP_TOLERANCE * (excitation or 1),
            "min_step": 1e-300,  # in place of 1e-15, which a short pulse can be below
            "nsteps": 10**8,
            "normalize_output": False,
        }
        solver = qutip.MESolver(generator, options=options)
        current = qutip.Qobj(start.state, dims=operators.identity.dims)
        _begin_piece(solver, current, unit * (edges[1] - edges[0]))
    if is_stiff and is_cheap and alpha is None:
        sizes = grades(operators.quanta_by_state, excitation or 1)
        with serial_lapack():
            moments = _by_exponentials(fixed, varying, schedule, start.state, sizes)
        if moments is not None:
            yield from moments
            return
    now = times[0]
    for time in times:
        while now < time:
            stop_if_asked()
            with untidied_qutip() as qutip:
                if now >= edges[piece + 1]:
                    piece += 1
                    _begin_piece(solver, current, unit * (edges[piece + 1] - edges[piece]))
                before, now = now, min(time, edges[piece + 1], now + longest)
                if now - before < _ROUNDING * (now - edges[piece]):  # QuTiP gives up on such a step
                    continue
                try:
                    current = solver.step((now - edges[piece]) * unit)
                except qutip.IntegratorException:
                    return
            if now < time and operators.photons:
                yield Moment(current.full(), is_output=False)
        yield Moment(current.full(), alpha(piece, now - edges[piece]) if alpha else 0.0)


def _begin_piece(solver: Any, state: Any, length: float) -> None:
    """Restart QuTiP's solver, whose last step runs beyond a piece and interpolates back.

    A short step keeps the envelopes' series near their range. QuTiP's option ``interpolate=False``
    is no way out: in QuTiP 5.3, it crashes Python whenever a step ends one rounding late.
    """
    solver.options["max_step"] = length / 2
    solver.start(state, 0.0)


def _by_exponentials(
    fixed: Any,
    varying: list[tuple[Any, Factor]],
    schedule: Schedule,
    state: np.ndarray,
    sizes: np.ndarray,
) -> Iterator[Moment] | None:
    """The motion under constant pieces, whatever its stiffness; None if it has too many modes."""
    from scipy import sparse

    scale, found = np.outer(sizes, sizes).ravel(), []
    x = state.ravel("F") / scale
    for piece, (_, _, elapsed) in enumerate(schedule.stretches()):
        liouvillian = matrix(fixed) + sum(
            factor(piece, 0.0).real * matrix(each) for each, factor in varying
        )
        liouvillian = sparse.diags_array(1 / scale) @ liouvillian @ sparse.diags_array(scale)
        shift = 30 / np.sqrt(elapsed[-1] * np.diff(np.union1d(elapsed, 0)).mean())
        if (motion := reduced_states(factorized(liouvillian, shift), shift, x, elapsed)) is None:
            return None
        x = motion[0][-1] @ motion[1]
        found.append(motion)
    return (
        Moment(
            (scale * (row @ basis)).reshape(state.shape, order="F"), is_output=index < len(weights)
        )
        for weights, basis in found
        for index, row in enumerate(weights, start=1)
    )

"""Quantum correlations between pairs of atoms: the step between mean field and exact."""

from collections.abc import Iterator
from typing import ClassVar

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.numerics.runge_kutta import tableau
from cavitykit.solvers.base import STEP_TOLERANCE, Request, Solver
from cavitykit.solvers.flags import (
    LOST,
    MULTISTABLE,
    UNSETTLED,
    Flag,
    elimination_flag,
    too_fast_to_eliminate,
)
from cavitykit.solvers.pairs import equations as pairs
from cavitykit.solvers.pairs.steady_state import Search, observe, product_state
from cavitykit.solvers.response import (
    Response,
    blank,
    blank_atom_tables,
    from_atom_tables,
    from_observables,
    from_trajectories,
)
from cavitykit.solvers.spectators import is_undamped

_UNSETTLED = attrs.evolve(
    UNSETTLED,
    message="PairCorrelated diverged, did not settle or reached an unphysical state in {share}. "
    "Do not trust the result where unsettled_fraction is above zero. Add damping with Atom.gamma, "
    "or use ExactHierarchy or SemiclassicalStochastic.",
)


@attrs.frozen
class PairCorrelated(Solver):
    """All one- and two-atom expectation values, with third-order cumulants set to zero.

    It is exact for two atoms, takes up to 1,000 two-level atoms with the cavity eliminated, and
    needs O(N²) work and memory for each step. It works best with ``gamma`` above zero.

    The steady state is the stable one reached from the ground state. ``multistable_fraction`` is
    the share of realizations in which saturated atoms end in another. ``unsettled_fraction`` is the
    share that diverge, keep moving or are unphysical, and comes with a warning; those that reach no
    fixed point give their last physical time average.

    Examples
    --------
    >>> PairCorrelated()
    PairCorrelated()
    """

    max_atoms: ClassVar[int] = 1000
    flags: ClassVar[tuple[Flag, ...]] = (
        *(MULTISTABLE, _UNSETTLED, LOST),
        elimination_flag("SemiclassicalStochastic or MasterEquation with eliminate_cavity=False"),
    )

    def steady_state(self, batch: Batch, points: Points) -> Response:
        return self.atom_states(batch, points, pairs=False)

    def atom_states(self, batch: Batch, points: Points, pairs: bool) -> Response:
        table, marks = blank(batch, points, 4), blank(batch, points, 2, dtype=bool)
        single, double = blank_atom_tables(batch, points, pairs)
        for where, equations in equations_of(batch, points):
            state, marks[where] = _steady(equations)
            table[where] = observe(equations, state)[:4]
            _unpack(state, len(equations.coupling), single[where], double[where])
        atoms = from_atom_tables(single, double)
        return attrs.evolve(from_observables(table, points.empty_field), atoms=atoms).marked(
            unsettled=marks[..., 0] | is_undamped(batch, points),
            multistable=marks[..., 1],
            fast_atoms=too_fast_to_eliminate(batch, points),
        )

    def evolve(self, batch: Batch, points: Points, protocol: Protocol) -> Response:
        table = blank(batch, points, len(protocol.schedule.times), 5)
        marks = blank(batch, points, 2, dtype=bool)
        for where, equations in equations_of(batch, points):
            if protocol.initial == "steady":
                state, marks[where] = _steady(equations)
            else:
                state = product_state(equations, float(protocol.initial == "excited"))
            pairs.evolve_state(
                equations, protocol.schedule.arrays, tableau(), STEP_TOLERANCE, state, table[where]
            )
        response = from_trajectories(table[..., :4], points, protocol)
        if protocol.initial == "steady":
            response = response.marked(multistable=marks[..., 1])
            marks[..., 0] |= is_undamped(batch, points)
        return response.marked(
            unsettled=marks[..., 0] | (table[..., 4] != 0).any(axis=-1),
            fast_atoms=too_fast_to_eliminate(batch, points),
        )

    def cost(self, request: Request) -> float:
        steady = 2e-3 + 2e-4 * request.atoms**2 if request.needs_steady_state else 5e-5
        return steady + request.steps * (1e-6 + 4e-7 * request.atoms**2)

    def working_bytes(self, request: Request) -> int:
        return 200 + 64 * request.atoms * (1 + request.atoms * request.pairs)


def equations_of(batch: Batch, points: Points) -> Iterator[tuple[tuple[int, int], pairs.Pairs]]:
    """The equations of each realization that has atoms, at each sweep point."""
    for row, count in enumerate(batch.present.sum(axis=1)):
        coupling, shift, transverse = (array[row, :count] for array in batch.arrays)
        order = np.full(3 * count + 9 * count * (count - 1) // 2, 2, np.int8)
        order[: 2 * count] = 1
        for p in range(len(points) if count else 0):
            yield (
                (row, p),
                pairs.Pairs(
                    coupling=coupling,
                    shift=shift,
                    transverse=transverse,
                    emission=1j * coupling.conj() / points.kappa_bar[p],
                    detuning=points.detuning[p],
                    gamma=points.gamma[p],
                    empty_field=1j * points.eta[p] / points.kappa_bar[p],
                    envelopes=np.ones(3, complex),
                    order=order,
                    work=np.empty((5, count), complex),
                    peak=np.zeros(1),
                ),
            )


def _steady(equations: pairs.Pairs) -> tuple[np.ndarray, tuple[bool, bool]]:
    """The state, and whether it is unsettled and multistable."""
    ground = product_state(equations, 0.0)
    if not (equations.coupling * equations.empty_field + equations.transverse).any():
        return ground, (False, False)
    search = Search.of(equations)
    with serial_lapack():
        state, is_settled = search.settle(ground)
        if not is_settled or observe(equations, state)[4]:
            return state, (True, False)
        if len(equations.coupling) <= 2:
            return state, (False, False)
        # Without decay, a mixture would fill dark states that the pump can never reach.
        saturated = 0.5 if equations.gamma else equations.coupling != 0
        other, is_settled = search.settle(product_state(equations, saturated), known=state)
    differs = search.distance(state, other) > 1e-4 and not observe(equations, other)[4]
    equations.peak[0] = 0
    return state, (False, is_settled and differs)


def _unpack(state: np.ndarray, count: int, single: np.ndarray, double: np.ndarray) -> None:
    """⟨σⱼ⟩ and ⟨nⱼ⟩; then, unless ``double`` is empty, ⟨(1 − nⱼ)σₗ⟩ and ⟨σⱼσₗ†⟩."""
    coherence = state[: 2 * count].view(complex)
    single[:, :count] = coherence, state[2 * count : 3 * count]
    if double.size:
        j, m = np.triu_indices(count, 1)
        moments = state[3 * count :].reshape(-1, 9)[:, :8].copy().view(complex)
        _, exchange, sigma_n, n_sigma = moments.T
        double[0, j, m], double[0, m, j] = coherence[m] - n_sigma, coherence[j] - sigma_n
        double[1, j, m], double[1, m, j] = exchange, exchange.conj()

"""The general path of the pair closure, for any levels, modes and terms."""

from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.solvers.contract.flags import too_fast_to_eliminate
from cavitykit.solvers.contract.response import Coherences, Response, Spectra, blank
from cavitykit.solvers.contract.solver import ROUGH_TOLERANCE
from cavitykit.solvers.cumulants import mean_field
from cavitykit.solvers.cumulants.answers import TOLERANCE, Answers
from cavitykit.solvers.cumulants.equations import State
from cavitykit.solvers.cumulants.shot import Shot
from cavitykit.solvers.cumulants.steady_state import DISTINCT, Search
from cavitykit.solvers.pairs.fluctuations import Fluctuations
from cavitykit.solvers.physics.regression import rounding_floor
from cavitykit.solvers.physics.spectators import is_undamped

_STEADY_MARKS = ("unsettled", "multistable")
_NOT_GAUSSIAN = 0.1  # the share of g2 that single atoms would take away, as each emits one photon


@attrs.frozen
class AnyTerms:
    """The verbs of that path."""

    keeps_cavity: bool
    is_rough: bool = False  #: whether steps may be loose, and no second steady state is sought

    def steady_state(self, batch: Batch, points: Points, pairs: bool = False) -> Response:
        """The steady state, with the states of the atoms."""
        answers = Answers(batch, points, _STEADY_MARKS, pairs=pairs)
        self._solve(batch, points, answers, lambda *_: None)
        return answers.response()

    def emission(self, batch: Batch, points: Points, offsets: np.ndarray) -> Spectra:
        """The spectrum of each mode's incoherent light."""
        answers = Answers(batch, points, _STEADY_MARKS)
        density = blank(batch, points, batch.by_mode.shape[-1], len(offsets))

        def correlate(where: tuple[int, int], shot: Shot, state: State) -> None:
            density[where] = Fluctuations.of(shot, state).spectrum(offsets)

        self._solve(batch, points, answers, correlate)
        return Spectra(self._marked(answers, batch, points), _by_mode(density, batch))

    def coherence(self, batch: Batch, points: Points, delays: np.ndarray) -> Coherences:
        """The correlations of each mode, if its fluctuations are Gaussian."""
        answers = Answers(batch, points, (*_STEADY_MARKS, "not_gaussian"))
        shape = batch.by_mode.shape[-1], len(delays)
        first, second = (blank(batch, points, *shape, dtype=kind) for kind in (complex, float))

        def correlate(where: tuple[int, int], shot: Shot, state: State) -> None:
            _refuse_a_laser(shot)
            fluctuations = Fluctuations.of(shot, state)
            first[where], second[where] = fluctuations.coherence(delays)
            excess = fluctuations.pairs_of_one_atom()
            answers.marks["not_gaussian"][where] = (
                excess > _NOT_GAUSSIAN * second[where].max(axis=-1)
            ).any()

        self._solve(batch, points, answers, correlate)
        first, second = _by_mode(first, batch), _by_mode(second, batch)
        return Coherences(
            self._marked(answers, batch, points), first, second, rounding_floor(batch, points)
        )

    def evolve(self, batch: Batch, points: Points, protocol: Protocol) -> Response:
        """The motion, which is marked as unsettled where it becomes unphysical."""
        is_steady = protocol.initial == "steady"
        answers = Answers(batch, points, ("lost", *_STEADY_MARKS[: 1 + is_steady]), protocol)
        with serial_lapack():
            for where, shot in self._shots(batch, points, protocol):
                start = (
                    _steady(shot, where, answers, self.is_rough)
                    if is_steady
                    else shot.start(protocol.initial)
                )
                answers.marks["unsettled"][where] |= not answers.add_motion(
                    where, shot, protocol, start, ROUGH_TOLERANCE if self.is_rough else TOLERANCE
                )
        answers.marks["unsettled"] |= is_steady & is_undamped(batch, points)
        return self._marked(answers, batch, points)

    def _shots(
        self, batch: Batch, points: Points, protocol: Protocol | None = None
    ) -> Iterator[Any]:
        return Shot.each(batch, points, self.keeps_cavity, True, protocol)

    def _solve(
        self, batch: Batch, points: Points, answers: Answers, inspect: Callable[..., None]
    ) -> None:
        with serial_lapack():
            for where, shot in self._shots(batch, points):
                state = _steady(shot, where, answers, self.is_rough)
                answers.add(where, shot.seen(shot.equations(), state))
                answers.add_atoms(where, shot, state)
                inspect(where, shot, state)
        answers.marks["unsettled"] |= is_undamped(batch, points)

    def _marked(self, answers: Answers, batch: Batch, points: Points) -> Response:
        too_fast = too_fast_to_eliminate(batch, points) & (not self.keeps_cavity)
        return answers.response().marked(fast_atoms=too_fast)


def _steady(shot: Shot, where: tuple[int, int], answers: Answers, is_rough: bool) -> State:
    """The state that the ground state leads to. Saturated atoms show whether there is another."""
    equations, start = shot.equations(), shot.start()
    variables = shot.variables([equations], start)
    search = Search.of(equations, variables)
    vector = variables.packed(start)
    root = search.leap(vector) if is_rough and search.is_dense and vector.size else None
    if root is not None and shot.is_physical(variables.unpacked(root), 1.0):
        return variables.unpacked(root)
    vector, is_settled, _ = search.settle(vector, patience=0.1 if is_rough else 1)
    state = variables.unpacked(vector)
    is_settled = is_settled and shot.is_physical(state, shot.excitation(state))
    answers.marks["unsettled"][where] = not is_settled
    is_linear = shot.classes.weights.sum() <= 2 and not shot.keeps_cavity
    if is_settled and vector.size and not (is_linear or is_rough):
        saturated = mean_field.mixed_start(shot, start)._replace(x=state.x, s=state.s)
        other, is_found, _ = search.settle(variables.packed(saturated), known=vector)
        if is_found and search.distance(vector, other) > DISTINCT and search.is_isolated(vector):
            answers.marks["multistable"][where] = shot.is_physical(variables.unpacked(other), 1.0)
    return state


def _refuse_a_laser(shot: Shot) -> None:
    mean = attrs.evolve(shot, is_correlated=False)
    if mean_field.is_symmetric(mean) and mean_field.steady_state(mean, "quench").breaks_symmetry:
        raise ValueError(
            "PairCorrelated takes the light to be Gaussian in coherence, but this system is above "
            "a threshold, where it would give a laser the g2 of a lamp. Use MasterEquation(False) "
            "for a few atoms, or emission for the linewidth."
        )


def _by_mode(values: np.ndarray, batch: Batch) -> np.ndarray:
    return values[:, :, 0] if batch.couplings is None else values

"""The dispatcher of the built-in solvers, which list paths in place of writing each verb."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.schedule import Protocol
from cavitykit.solvers.contract.paths import Path
from cavitykit.solvers.contract.plain_cases import (
    TwoLevels,
    as_asked,
    as_two_levels,
    plain_batch,
    plain_request,
)
from cavitykit.solvers.contract.request import VERBS, Request
from cavitykit.solvers.contract.response import Coherences, Modes, Response, Spectra
from cavitykit.solvers.contract.solver import Solver
from cavitykit.solvers.physics.terms import PAIR_FEATURES


class Unhandled(ValueError):
    """A solver was given atoms with a feature that none of its paths handles."""


class Theory(Solver):
    """A solver whose verbs each take the first of their paths that covers the request.

    The choice depends on the request alone, and never on the hardware or on what is compiled.
    """

    #: Whether one labelled mode and two levels in matrices are solved as ``Cavity`` and ``Atom``.
    finds_plain_cases: ClassVar[bool] = True

    @property
    @abc.abstractmethod
    def _paths(self) -> Mapping[str, Sequence[Path]]:
        """The paths of each verb that the theory offers."""

    def paths(self, verb: str) -> Sequence[Path]:
        if (listed := self._paths.get(verb)) is not None:
            return listed
        is_written = getattr(type(self), VERBS[verb]) is not getattr(Theory, VERBS[verb])
        return super().paths(verb) if is_written else ()  # by a user's subclass

    def as_solved(self, request: Request) -> Request:
        is_plain = request.levels is None and request.points.etas is None
        if is_plain or not self.finds_plain_cases:
            return request
        return plain_request(request, self._plain_atom(request))

    def steady_state(self, batch: Batch, points: Points) -> Response:
        return self._solve(Request.of("steady_state", batch, points, None), batch)

    def pooled_steady_state(self, batch: Batch, points: Points, groups: int) -> Response:
        if any(path.pools for path in self.paths("steady_state")):
            request = Request.of("steady_state", batch, points, None, is_pooled=True)
            if (path := self.path_for(request)) is not None and path.pools:
                return self._solve(request, batch, groups)
        return super().pooled_steady_state(batch, points, groups)

    def atom_states(self, batch: Batch, points: Points, pairs: bool) -> Response:
        return self._solve(Request.of("profiles", batch, points, None), batch, pairs)

    def evolve(self, batch: Batch, points: Points, protocol: Protocol) -> Response:
        return self._solve(Request.of("evolve", batch, points, protocol), batch, protocol)

    def modes(self, batch: Batch, points: Points, vectors: bool) -> Modes:
        return self._solve(Request.of("modes", batch, points, None), batch, vectors)

    def coherence(self, batch: Batch, points: Points, delays: np.ndarray) -> Coherences:
        return self._solve(Request.of("coherence", batch, points, None), batch, delays)

    def emission(self, batch: Batch, points: Points, offsets: np.ndarray) -> Spectra:
        return self._solve(Request.of("emission", batch, points, None), batch, offsets)

    def _solve(self, request: Request, batch: Batch, *arguments: Any) -> Any:
        solved, atom = self.as_solved(request), self._plain_atom(request)
        atoms = batch if solved is request else plain_batch(batch, atom)
        for path in self._paths.get(request.verb, ()):
            answer = path.run(atoms, solved.points, *arguments) if path.takes(solved) else None
            if answer is not None:
                return (
                    answer if solved is request else as_asked(answer, batch, request.points, atom)
                )
        raise Unhandled(f"{type(self).__name__} {self.objection(request)}. Use another solver.")

    def _plain_atom(self, request: Request) -> TwoLevels | None:
        """Matrices stay as they are if their rates would be refused, as a repump may be."""
        if request.levels is None or (atom := as_two_levels(request.levels)) is None:
            return None
        # Terms on pairs may act on either level, and a readout counts the levels as they are.
        if not request.features.isdisjoint({*PAIR_FEATURES, "spin_levels", "atom_states"}):
            return None
        offer = self.offer(request.verb)
        if offer is None or "levels" not in offer.handles:
            return atom
        return atom if plain_request(request, atom).features <= offer.handles else None

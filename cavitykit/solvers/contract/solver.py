"""The contract between a level of theory and the code that averages it over positions."""

import abc
from collections.abc import Collection, Sequence
from typing import ClassVar

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.features import FEATURES
from cavitykit.model.schedule import Protocol
from cavitykit.solvers.contract.flags import Flag
from cavitykit.solvers.contract.paths import Cost, Path, first_path, generic_cost
from cavitykit.solvers.contract.request import VERBS, Request
from cavitykit.solvers.contract.response import Coherences, Modes, Response, Spectra

#: The error that compiled integrators allow in a step, relative to the state's amplitude.
STEP_TOLERANCE = 1e-10
#: The error that a solver which ``is_rough`` allows in a step.
ROUGH_TOLERANCE = 1e-5


class Solver(abc.ABC):
    """A level of theory: it solves given atoms, and leaves sampling and averaging to others.

    A subclass needs only :meth:`steady_state`. It may override :meth:`atom_states`, :meth:`evolve`
    and :meth:`modes` to support more. All of them run on several threads at once, and must depend
    on nothing but their arguments and the solver's fields.

    Examples
    --------
    Atoms that scatter the empty cavity's field and do not see each other:

    >>> class SingleScattering(Solver):
    ...     def steady_state(self, batch, points):
    ...         g, shift = batch.coupling[:, None], batch.shift[:, None]
    ...         chi = 1 / (points.gamma[:, None] - 1j * (points.detuning[:, None] - shift))
    ...         sigma = 1j * chi * (g * points.empty_field[:, None] + batch.transverse[:, None])
    ...         field = points.empty_field + 1j * (g.conj() * sigma).sum(-1) / points.kappa_bar
    ...         return Response(field=field, excited=(abs(sigma) ** 2).sum(-1))
    """

    #: The most atoms that the solver takes, or None for any number.
    max_atoms: ClassVar[int | None] = None
    #: What it handles beyond plain two-level atoms. A system with anything else is refused.
    features: ClassVar[Collection[str]] = frozenset()
    #: The conditions that its responses may mark.
    flags: ClassVar[tuple[Flag, ...]] = ()
    #: Whether it gives ``Response.spin_noise`` for as many atoms as rounding would otherwise spoil.
    keeps_spin_digits: ClassVar[bool] = False
    #: Whether it draws noise of its own, from ``Batch.keys``.
    is_stochastic: ClassVar[bool] = False
    #: Whether a part in a thousand will do, as when the solver only serves to judge another.
    is_rough: ClassVar[bool] = False

    @property
    def approximation(self) -> str | None:
        """What it neglects, as one of ``accuracy.review.NEGLECTS``; None if nothing is known."""
        return None

    @property
    def follows_sweep(self) -> bool:
        """Whether a point's state depends on those before it along the last swept name."""
        return False

    @property
    def keeps_cavity(self) -> bool:
        """Whether the field is a variable of its own, rather than eliminated."""
        return not getattr(self, "eliminate_cavity", True)

    @abc.abstractmethod
    def steady_state(self, batch: Batch, points: Points) -> Response:
        """The steady state of every realization at every sweep point."""

    def pooled_steady_state(self, batch: Batch, points: Points, groups: int) -> Response:
        """The steady state averaged within groups; overridden where that can be done faster."""
        return self.steady_state(batch, points).pooled(groups)

    def atom_states(self, batch: Batch, points: Points, pairs: bool) -> Response:
        """The steady state with ``atoms`` filled in, for ``System.profiles``."""
        raise NotImplementedError

    def evolve(self, batch: Batch, points: Points, protocol: Protocol) -> Response:
        """The response at each of the protocol's times."""
        raise NotImplementedError

    def modes(self, batch: Batch, points: Points, vectors: bool) -> Modes:
        """The collective modes of each realization, as many as :meth:`mode_count` says."""
        raise NotImplementedError

    def coherence(self, batch: Batch, points: Points, delays: np.ndarray) -> Coherences:
        """The correlations of the light, at increasing delays that are not negative."""
        raise NotImplementedError

    def emission(self, batch: Batch, points: Points, offsets: np.ndarray) -> Spectra:
        """The spectrum of the incoherent light, at offsets from the pump's frequency."""
        raise NotImplementedError

    def mode_count(self, request: Request) -> int:
        """The number of modes of a full shot."""
        return request.atoms

    def condense(self, batch: Batch) -> np.ndarray | None:
        """For a theory that averages before it solves: the values to average, row by row."""
        return None

    def expand(self, means: np.ndarray) -> Batch:
        """The atoms to solve, from the ensemble means of :meth:`condense`."""
        raise NotImplementedError

    def paths(self, verb: str) -> Sequence[Path]:
        """The solver's ways to do a verb. A method that it has written is one, for all features."""
        if getattr(type(self), VERBS[verb]) is getattr(Solver, VERBS[verb]):
            return ()
        # Any solver can start from inverted atoms, unless it says otherwise.
        handles = {*self.features, "inversion", *["zeeman"] * getattr(self, "zeeman", False)}
        return [Path("own", frozenset(handles), getattr(self, VERBS[verb]))]

    def offer(self, verb: str) -> Path | None:
        """The general path of a verb, or None if it does not do that verb."""
        return paths[-1] if (paths := self.paths(verb)) else None

    def as_solved(self, request: Request) -> Request:
        """The request in the simplest form that is equal to it, which the paths get."""
        return request

    def path_for(self, request: Request) -> Path | None:
        """The first path that takes a request, if any does."""
        return first_path(self.paths(request.verb), self.as_solved(request))

    def objection(self, request: Request) -> str | None:
        """Why the request is refused, as words that follow the solver's name; None if it is not."""
        if (offer := self.offer(request.verb)) is None:
            return f"does not offer {request.verb}"
        path, request = self.path_for(request), self.as_solved(request)
        if path is None:
            return self._lack(request.features - offer.handles, request.verb)
        if request.has_initial_field and not self.keeps_cavity:
            return "eliminates the cavity, so it cannot start from Prepared.field"
        if "lossless" in request.features and (request.needs_steady_state or not self.keeps_cavity):
            return FEATURES["lossless"]
        return path.objection(request) or self._excess(
            request, path if path.has_own_limits else offer
        )

    def _lack(self, features: Collection[str], verb: str) -> str:
        feature = next((each for each in FEATURES if each in features), min(features))
        lack = FEATURES.get(feature, f"does not handle {feature}")
        return f"in {verb} {lack}" if feature in self.features else lack

    def _excess(self, request: Request, offer: Path) -> str | None:
        most, reason = offer.max_atoms or self.max_atoms or request.atoms, ""
        if offer.limit is not None:
            allowed = attrs.evolve(request, atoms=min(most, request.atoms))
            if (fitting := offer.limit.atoms(allowed)) < allowed.atoms:
                most, reason = fitting, f" here, for {offer.limit.most:,} {offer.limit.counts}"
        if request.atoms > most:
            return f"handles at most {most:,} atoms{reason}, and this system has {request.atoms:,}"
        return None

    def minds_stiffness(self, request: Request) -> bool:
        """Whether its motion takes the longer, the faster a kept cavity is."""
        return True

    def photon_limit(self, request: Request) -> float:
        """The mean photon number beyond which a run is hopeless."""
        return np.inf

    def trouble(self, request: Request, photons: float) -> str | None:
        """Why it would run but fail, given the rough photon number; None if it should not."""
        return None

    def cost(self, request: Request) -> float:
        """Rough seconds for one realization at one point, which size chunks and price judging."""
        return self._estimate(request).seconds

    def working_bytes(self, request: Request) -> int:
        """Rough memory for one realization at one point, which also bounds a chunk."""
        return self._estimate(request).memory

    def setup(self, request: Request) -> float:
        """Rough seconds that all the points of one realization share."""
        return self._estimate(request).setup

    def _estimate(self, request: Request) -> Cost:
        path = self.path_for(request)
        return generic_cost(request) if path is None else path.cost(self.as_solved(request))

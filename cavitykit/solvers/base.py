"""The contract between a level of theory and the code that averages it over positions."""

import abc
from collections.abc import Iterator
from typing import ClassVar

import attrs
import numpy as np

from cavitykit.model.atom import Levels
from cavitykit.model.batch import Batch, Points
from cavitykit.model.schedule import Protocol
from cavitykit.solvers.flags import Flag
from cavitykit.solvers.response import Modes, Response

#: The error that compiled integrators allow in a step, relative to the state's amplitude.
STEP_TOLERANCE = 1e-10


@attrs.frozen(kw_only=True, eq=False)
class Request:
    """What is asked of a solver, as far as it is known before any work."""

    verb: str  #: the ``System`` method: steady_state, evolve, profiles or modes
    atoms: int  #: the most atoms in any shot
    points: Points  #: the corners of the sweep
    levels: Levels | None = None  #: set for a Zeeman atom
    pairs: bool = False
    initial: str = "ground"
    steps: float = 0.0  #: a rough count of the time steps that ``evolve`` needs

    @property
    def needs_steady_state(self) -> bool:
        """Whether a steady state must be found, if only to start from."""
        return self.verb != "evolve" or self.initial == "steady"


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
    #: Whether it handles a ``ZeemanAtom``.
    zeeman: ClassVar[bool] = False
    #: The conditions that its responses may mark.
    flags: ClassVar[tuple[Flag, ...]] = ()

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
        """The collective modes; there are :meth:`mode_count` of them."""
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

    def atom_limit(self, request: Request) -> int | None:
        """The most atoms for this kind of request."""
        return self.max_atoms

    def objection(self, request: Request) -> str | None:
        """Why the request is refused, as words that follow the solver's name; None if it is not."""
        method = "atom_states" if request.verb == "profiles" else request.verb
        if getattr(type(self), method) is getattr(Solver, method) and method != "steady_state":
            return f"does not offer {request.verb}"
        if request.levels is not None and not self.zeeman:
            return "handles only the two-level Atom, and this system has a ZeemanAtom"
        limit = self.atom_limit(request)
        if limit is not None and request.atoms > limit:
            task = "" if limit == self.max_atoms else f" for this {request.verb} call"
            return f"handles at most {limit:,} atoms{task}, and this system has {request.atoms:,}"
        return None

    def cautions(self, request: Request, excited_fraction: float) -> Iterator[Warning]:
        """Warnings about a finished run, given the largest mean excitation that it found."""
        return iter(())

    def cost(self, request: Request) -> float:
        """Rough seconds for one realization at one point. It only sets the size of a chunk."""
        return 1e-5 * (1 + request.atoms) * (1 + request.steps)

    def working_bytes(self, request: Request) -> int:
        """Rough memory for one realization at one point, which also bounds a chunk."""
        return 200 + 100 * request.atoms

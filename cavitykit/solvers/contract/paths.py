"""A path is one way through a theory, which says what it covers and what it costs."""

import bisect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import attrs

from cavitykit.solvers.contract.request import Request


class Cost(NamedTuple):
    """Roughly what one realization takes at one sweep point. It sets the size of a chunk."""

    seconds: float
    memory: int  #: in bytes
    setup: float = 0.0  #: further seconds for each realization, which all its points share


def generic_cost(request: Request) -> Cost:
    """A guess for a solver that says nothing of its cost."""
    return Cost(1e-5 * (1 + request.atoms) * (1 + request.steps), 200 + 100 * request.atoms)


@attrs.frozen
class Limit:
    """A bound on some size that grows with the number of atoms."""

    most: int
    counts: str  #: what that size counts
    size: Callable[[Request], int]

    def atoms(self, request: Request) -> int:
        """How many of the request's atoms fit."""
        if self.size(request) <= self.most:
            return request.atoms

        def size(atoms: int) -> int:
            return self.size(attrs.evolve(request, atoms=atoms))

        return max(bisect.bisect_right(range(request.atoms), self.most, key=size) - 1, 0)


class Path(NamedTuple):
    """How a solver does one verb.

    A solver lists its fast paths first. The last is the general one, which holds the whole theory,
    and whose features and limits are those of the verb.
    """

    name: str
    handles: frozenset[str]  #: a request with any other feature never gets here
    #: Takes the arguments of the verb's method. A fast path that finds it cannot finish gives None.
    run: Callable[..., Any]
    cost: Callable[[Request], Cost] = generic_cost
    #: The sizes and regimes in which a fast path holds, and is worth taking.
    applies: Callable[[Request], bool] = lambda request: True
    #: Why a request that comes to it is refused after all, as words that follow the solver's name.
    objection: Callable[[Request], str | None] = lambda request: None
    max_atoms: int | None = None  #: in place of the solver's own
    limit: Limit | None = None
    pools: bool = False  #: whether it gives only means over groups, whose number it takes too
    has_own_limits: bool = False  #: whether a fast path is free of the limits of the general one

    def takes(self, request: Request) -> bool:
        """Whether the request may come this way."""
        is_fit = request.features <= self.handles and request.is_pooled >= self.pools
        return is_fit and self.applies(request)


def first_path(paths: Sequence[Path], request: Request) -> Path | None:
    """The first that takes a request, if any does."""
    for path in paths:
        if path.takes(request):
            return path
    return None

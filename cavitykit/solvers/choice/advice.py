"""Which solvers can do a job, and which of them are to be trusted. All remedies come from here."""

from collections.abc import Iterable, Sequence

import numpy as np

from cavitykit.solvers.choice.catalog import SOLVERS, label
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.solver import Solver
from cavitykit.solvers.validity.doubts import RUNGS, TOLERATED, doubts_of, needs_trial
from cavitykit.solvers.validity.ladder import OWN_DECAY, QUANTIZED
from cavitykit.solvers.validity.sample import Sample, photons_to_hold

_NAMED = 2  # the most solvers in one remedy
_MARGIN = 3.0  # by which a remedy must be expected to hold, where estimates are rough


def objection_to(solver: Solver, requests: Iterable[Request]) -> str | None:
    """Why the solver refuses some part of a job, if it does."""
    return next(filter(None, map(solver.objection, requests)), None)


def trouble_with(solver: Solver, samples: Iterable[Sample]) -> str | None:
    """Why it would run but fail, if it would."""
    if type(solver).trouble is Solver.trouble:
        return None
    troubles = (
        solver.trouble(each.request, photons_to_hold(each, at_worst=True).max()) for each in samples
    )
    return next(filter(None, troubles), None)


def remedy(
    samples: Sequence[Sample], requests: Sequence[Request], failed: Solver, error: float = np.inf
) -> str:
    """A sentence on what to use in place of a solver that has failed, or is off by ``error``."""
    # If a trial has found what the estimates miss, they miss it for all theories that are as rough.
    is_rough = _rung(failed) < OWN_DECAY and error < np.inf
    is_blind = is_rough and _cautious_error(failed, samples) < error
    errors = {
        solver: _cautious_error(solver, samples)
        for solver in SOLVERS
        if (type(solver), solver.keeps_cavity) != (type(failed), failed.keeps_cavity)
        and not (is_blind and _rung(solver) <= _rung(failed))
        and not (objection_to(solver, requests) or trouble_with(solver, samples))
    }
    if trusted := [solver for solver, each in errors.items() if each <= TOLERATED]:
        return f"Use {_either(sorted(trusted, key=lambda solver: solver.cost(requests[0])))}."
    if errors and errors[best := min(errors, key=errors.__getitem__)] < min(error / 2, 1):
        return f"No solver is reliable here; {typed(best)} should come closest."
    return "No other solver is expected to do better here."


def require_support(solver: Solver, request: Request) -> None:
    """Raise ``ValueError`` if the solver cannot serve the request."""
    if (objection := solver.objection(request)) is not None:
        able = [other for other in SOLVERS if other.objection(request) is None]
        way_out = f"Use {_either(able)}." if able else "No solver can do this; see System.advise."
        raise ValueError(f"{label(solver)} {objection}. {way_out}")


def typed(solver: Solver) -> str:
    """The solver as a user would write it."""
    return name if (name := label(solver)).endswith(")") else f"{name}()"


def _rung(solver: Solver) -> int:
    return RUNGS.get(str(solver.approximation), QUANTIZED)


def _either(solvers: Iterable[Solver]) -> str:
    names: dict[type, str] = {}
    for solver in solvers:
        names.setdefault(type(solver), typed(solver))
    return " or ".join(list(names.values())[:_NAMED])


def _cautious_error(solver: Solver, samples: Sequence[Sample]) -> float:
    error = max((each.error for one in samples for each in doubts_of(solver, one)), default=0.0)
    return error * (_MARGIN if any(needs_trial(solver, one, error) for one in samples) else 1)

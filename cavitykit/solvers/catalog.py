"""The built-in solvers, and refusals that name one that can do the job."""

from cavitykit.solvers.base import Request, Solver
from cavitykit.solvers.linear import LinearStochastic

#: From the most exact to the least, the order in which they are suggested.
SOLVER_CLASSES: tuple[type[Solver], ...] = (LinearStochastic,)


def require_support(solver: Solver, request: Request) -> None:
    """Raise ``ValueError`` if the solver cannot serve the request."""
    if (objection := solver.objection(request)) is None:
        return
    able = [cls.__name__ for cls in SOLVER_CLASSES if cls().objection(request) is None]
    remedy = f"Use {' or '.join(able[:2])}." if able else "No solver can; use fewer atoms."
    raise ValueError(f"{type(solver).__name__} {objection}. {remedy}")

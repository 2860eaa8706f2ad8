"""The refusal of a request, with the solvers that take it."""

from cavitykit.solvers.choice.catalog import SOLVERS, either, label
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.solver import Solver


def require_support(solver: Solver, request: Request) -> None:
    """Raise ``ValueError`` if the solver cannot serve the request."""
    if (objection := solver.objection(request)) is not None:
        able = [other for other in SOLVERS if other.objection(request) is None]
        way_out = f"Use {either(able)}." if able else "No solver can do this; see System.advise."
        raise ValueError(f"{label(solver)} {objection}. {way_out}")

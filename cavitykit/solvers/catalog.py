"""The built-in solvers, and refusals that name one that can do the job."""

from cavitykit.solvers.base import Request, Solver
from cavitykit.solvers.effective import EffectiveSingleAtom
from cavitykit.solvers.hierarchy import ExactHierarchy
from cavitykit.solvers.linear import LinearStochastic
from cavitykit.solvers.master_equation import MasterEquation
from cavitykit.solvers.pairs import PairCorrelated
from cavitykit.solvers.semiclassical import SemiclassicalStochastic

#: From the most exact to the least, the order in which they are suggested.
SOLVER_CLASSES: tuple[type[Solver], ...] = (
    *(ExactHierarchy, MasterEquation, PairCorrelated),
    *(SemiclassicalStochastic, LinearStochastic, EffectiveSingleAtom),
)


def require_support(solver: Solver, request: Request) -> None:
    """Raise ``ValueError`` if the solver cannot serve the request."""
    if (objection := solver.objection(request)) is None:
        return
    able = [
        repr(cls()) if cls is type(solver) else cls.__name__
        for cls in SOLVER_CLASSES
        if cls().objection(request) is None
    ]
    remedy = f"Use {' or '.join(able[:2])}." if able else "No solver can; use fewer atoms."
    raise ValueError(f"{type(solver).__name__} {objection}. {remedy}")

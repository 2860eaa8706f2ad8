"""The built-in solvers, and their names."""

from collections.abc import Iterable
from typing import Any

import attrs

from cavitykit.solvers.contract.solver import Solver
from cavitykit.solvers.effective import EffectiveSingleAtom
from cavitykit.solvers.hierarchy import ExactHierarchy
from cavitykit.solvers.linear import LinearStochastic
from cavitykit.solvers.master_equation import MasterEquation
from cavitykit.solvers.pairs import PairCorrelated
from cavitykit.solvers.semiclassical import SemiclassicalStochastic
from cavitykit.solvers.symmetric import ExactSymmetric
from cavitykit.solvers.two_photon import TwoPhoton
from cavitykit.solvers.wigner import TruncatedWigner
from cavitykit.support.messages import show

#: Each theory with each treatment of the cavity, in the order in which they are suggested.
SOLVERS: tuple[Solver, ...] = (
    ExactHierarchy(),
    MasterEquation(),
    MasterEquation(eliminate_cavity=False),
    ExactSymmetric(),
    ExactSymmetric(eliminate_cavity=False),
    PairCorrelated(),
    SemiclassicalStochastic(),
    SemiclassicalStochastic(eliminate_cavity=False),
    PairCorrelated(eliminate_cavity=False),
    LinearStochastic(),
    LinearStochastic(eliminate_cavity=False),
    ExactHierarchy(low_intensity=True),
    EffectiveSingleAtom(),
    TwoPhoton(),
    TwoPhoton(eliminate_cavity=True),
    TruncatedWigner(),
    TruncatedWigner(eliminate_cavity=False),
)
SOLVER_CLASSES = tuple(dict.fromkeys(map(type, SOLVERS)))


def label(solver: Any) -> str:
    """The class name, with the settings that differ from their defaults."""
    if not attrs.has(type(solver)):
        return type(solver).__name__
    values = ((field, getattr(solver, field.name)) for field in attrs.fields(type(solver)))
    changed = [f"{f.alias}={show(value)}" for f, value in values if show(value) != show(f.default)]
    return type(solver).__name__ + (f"({', '.join(changed)})" if changed else "")


def typed(solver: Solver) -> str:
    """The solver as a user would write it."""
    return name if (name := label(solver)).endswith(")") else f"{name}()"


def either(solvers: Iterable[Solver]) -> str:
    """The first two kinds among some solvers, as a user would write them."""
    names: dict[type, str] = {}
    for solver in solvers:
        names.setdefault(type(solver), typed(solver))
    return " or ".join(list(names.values())[:2])

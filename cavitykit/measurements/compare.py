"""``System.compare``: the labels of the solvers, and the choice of the reference."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from cavitykit.solvers.choice.catalog import label
from cavitykit.solvers.contract.solver import Solver
from cavitykit.support.messages import show


@attrs.frozen
class Comparison:
    """The names of several solvers, and the index of the one that others are measured against."""

    labels: Sequence[str]
    reference: int

    @classmethod
    def of(cls, solvers: Sequence[Solver], reference: Any) -> "Comparison":
        """Label solvers by class name, or in full where a class occurs twice."""
        names = [type(solver).__name__ for solver in solvers]
        full = [label(each) if attrs.has(type(each)) else repr(each) for each in solvers]
        labels = [n if names.count(n) == 1 else f for n, f in zip(names, full, strict=True)]
        if len(set(labels)) < len(labels):
            raise ValueError(f"solvers holds the same solver twice: {labels}. List each once.")
        if reference is None:
            return cls(labels, len(labels) - 1)
        if np.issubdtype(type(reference), np.integer) and -len(labels) <= reference < len(labels):
            return cls(labels, int(reference) % len(labels))
        for index, (name, solver) in enumerate(zip(labels, solvers, strict=True)):
            if isinstance(reference, str | Solver) and reference in (name, solver):
                return cls(labels, index)
        raise ValueError(
            f"reference={show(reference)} is not among the solvers. Pass one of them, its index, "
            f"or its label: {', '.join(map(repr, labels))}."
        )

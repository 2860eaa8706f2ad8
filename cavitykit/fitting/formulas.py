"""The functions in ``derived``: fields that follow from laboratory axes and from free names."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from cavitykit.support.messages import show, suggestion


class Formula(NamedTuple):
    """A user's function that computes one derived name from parameters and axes."""

    name: str
    function: Callable[..., Any]
    inputs: dict[str, bool]  #: its parameters, and whether each must be given

    def __call__(self, known: Mapping[str, Any]) -> Any:
        given = {name: known[name] for name in self.inputs if name in known}
        # A NumPy number gives infinity for a division by zero, where Python's would raise.
        given |= {name: np.float64(each) for name, each in given.items() if type(each) is float}
        with np.errstate(all="ignore"):  # where it has no value, the search steps back
            try:
                return self.function(**given)
            except (TypeError, ValueError):
                if not any(isinstance(each, np.ndarray) for each in given.values()):
                    raise
                return np.vectorize(self.function)(**given)  # it was written for single numbers


def as_formulas(derived: Any) -> tuple[Formula, ...]:
    """Check the argument of ``fit``."""
    derived = {} if derived is None else derived
    if not (isinstance(derived, Mapping) and all(map(callable, derived.values()))):
        raise TypeError(
            f"derived must map names to functions, but got {show(derived)}. Pass "
            "{'atom_frequency': lambda volts, slope: slope * volts}, say."
        )
    return tuple(
        Formula(name, function, {p.name: p.default is p.empty for p in _parameters(name, function)})
        for name, function in derived.items()
    )


def sources_of(
    formulas: tuple[Formula, ...], columns: Collection[str], others: Collection[str]
) -> dict[str, set[str]]:
    """The data's columns that each depends on, directly or through those before it."""
    sources: dict[str, set[str]] = {}
    for name, _, inputs in formulas:
        known = [*columns, *others, *sources]
        if unknown := [
            each for each, is_needed in inputs.items() if is_needed and each not in known
        ]:
            raise ValueError(
                f"derived[{name!r}] takes {unknown[0]!r}, which is neither a dimension of the data "
                f"nor free. Give it a start in free. {suggestion(unknown[0], known)}"
            )
        own = {each for each in inputs if each in columns}
        sources[name] = own.union(*(sources.get(each, ()) for each in inputs))
    return sources


def require_use(formula: str, formulas: tuple[Formula, ...], settable: Collection[str]) -> None:
    """Refuse one that differs from row to row, and so cannot be reported, if it sets nothing."""
    if formula not in settable and not any(formula in each.inputs for each in formulas):
        raise ValueError(
            f"derived[{formula!r}] depends on the data's axes, but is no flat name and is taken by "
            f"no other function, so it would change nothing. {suggestion(formula, settable)}"
        )


def _parameters(name: str, function: Any) -> list[inspect.Parameter]:
    parameters = list(inspect.signature(function).parameters.values())
    if any(each.kind not in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY) for each in parameters):
        raise TypeError(
            f"derived[{name!r}] must name each of its parameters, but got {show(function)}. Wrap "
            "it, as in lambda volts: f(volts)."
        )
    return parameters

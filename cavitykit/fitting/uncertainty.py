"""The errors of a fit's parameters, and of what is derived from them."""

from typing import Any, NamedTuple

import numpy as np

from cavitykit.fitting.problem import Problem
from cavitykit.support.checks import is_number

_DEGENERATE = 1e-3  # a singular value of the slopes, each scaled to one
_NO_EFFECT = 1e-7  # a slope, over the steepest
_STEP = 1e-4  # for the slopes of derived quantities


class Uncertainty(NamedTuple):
    """At the best fit."""

    values: dict[str, float]
    errors: dict[str, float]
    covariance: np.ndarray  #: of the search's x
    correlations: np.ndarray
    is_doubtful: np.ndarray  #: for each unknown, whether the data hardly fixes it

    @classmethod
    def of(cls, problem: Problem, x: np.ndarray) -> "Uncertainty":
        """Without any ``sigma``, the noise is that of the residuals."""
        covariance, is_doubtful = _inverse_of_square(problem.slopes(x, is_expected=True))
        spread, residuals = np.sqrt(covariance.diagonal()), problem.residuals(x)
        correlations = np.where(
            np.eye(len(x)), 1, np.nan_to_num(covariance) / np.outer(spread, spread)
        )
        if not any(term.observations.has_errors for term in problem.terms):
            covariance = covariance * max(residuals @ residuals / (len(residuals) - len(x)), 1e-300)
        values, errors = _reported(problem, x), {}
        ends = [
            [_reported(problem, x + sign * step) for sign in (1, -1)]
            for step in _STEP * np.eye(len(x))
        ]
        for name in values:
            slope = np.array([high[name] - low[name] for high, low in ends]) / (2 * _STEP)
            used = np.flatnonzero(slope)
            errors[name] = float(
                np.sqrt(abs(slope[used] @ covariance[np.ix_(used, used)] @ slope[used]))
            )
        for k, each in enumerate(problem.unknowns):
            errors[each.name] = each.size * float(np.sqrt(covariance[k, k]))
        problem.values(x)  # which puts constrained parameters back
        return cls(values, errors, covariance, correlations, is_doubtful)


def _reported(problem: Problem, x: np.ndarray) -> dict[str, float]:
    """The parameters, and each real number that is derived from them alone."""
    values = problem.values(x)
    derived: dict[str, dict[Any, float]] = {}
    for term in problem.terms:
        curve = term.prediction.curve
        known = curve.known(term.own(values)) if curve.formulas else {}
        for name in (name for name in curve.sources if is_number(known.get(name))):
            if np.isrealobj(known[name]):
                derived.setdefault(name, {})[term.label] = float(known[name])
    for name, by_label in derived.items():
        if _is_common(problem, name, by_label):
            values[name] = next(iter(by_label.values()))
        else:
            values |= {f"{name}_{label}": each for label, each in by_label.items()}
    return values


def _is_common(problem: Problem, name: str, by_label: dict[Any, float]) -> bool:
    """Whether no trace has its own value of anything that goes into a derived quantity."""
    seen = set()
    for term in (term for term in problem.terms if term.label in by_label):
        curve, inputs = term.prediction.curve, {name}
        for formula in reversed(curve.formulas):
            inputs |= set(formula.inputs) if formula.name in inputs else set()
        fixed = curve.fields | curve.fixed
        seen.add(tuple(term.names.get(each) or repr(fixed.get(each)) for each in sorted(inputs)))
    return len(seen) == 1


def _inverse_of_square(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(JᵀJ)⁻¹, with infinite variances where it does not exist, and which values are in doubt."""
    lengths = np.linalg.norm(slopes, axis=0)
    lengths = np.where(lengths > _NO_EFFECT * lengths.max(), lengths, np.inf)
    _, singular, directions = np.linalg.svd(slopes / lengths, full_matrices=False)

    def involved(limit: float) -> np.ndarray:
        return (directions[singular < limit] ** 2).sum(axis=0) > 0.01

    is_fixed = singular >= _DEGENERATE**2 * 10  # the slopes themselves are good to a millionth
    spread = directions[is_fixed] / singular[is_fixed, None] / lengths
    covariance, lost = spread.T @ spread, np.flatnonzero(involved(_DEGENERATE**2 * 10))
    covariance[lost, lost] = np.inf
    return covariance, involved(_DEGENERATE)

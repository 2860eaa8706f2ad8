"""The errors of a fit's parameters, and of what is derived from them."""

from typing import Any, NamedTuple

import numpy as np

from cavitykit.fitting.formulas import Formula
from cavitykit.fitting.problem import Problem
from cavitykit.support.checks import is_number
from cavitykit.support.messages import show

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
    variance: float  #: of one residual; the largest of any trace, with its widening
    failures: dict[str, str]  #: how each derived quantity failed that has no value

    @classmethod
    def of(cls, problem: Problem, x: np.ndarray, widened: list[float]) -> "Uncertainty":
        """Without any ``sigma``, the noise is that of the residuals.

        ``widened`` holds a larger variance for each trace whose residuals are not just noise.
        """
        slopes, usual = problem.slopes(x, is_expected=True), 1.0
        covariance, is_doubtful = _inverse_of_square(problem.triangle(slopes))
        if not any(term.observations.has_errors for term in problem.terms):
            usual = max(problem.chi_square(x) / (len(slopes) - len(x)), 1e-300)
        variances = np.maximum(widened, usual)
        if np.ptp(variances):  # each trace moves the values by its own share of the weight
            noise = np.repeat(variances, [each.stop - each.start for each in problem.numbers])
            weighted = problem.triangle(np.sqrt(noise / variances.max())[:, None] * slopes)
            is_lost = np.isinf(covariance)
            moves = weighted @ np.where(is_lost, 0, covariance)
            covariance = np.where(is_lost, np.inf, moves.T @ moves)
        spread = np.sqrt(covariance.diagonal())
        with np.errstate(invalid="ignore"):
            correlations = np.where(
                np.eye(len(x)), 1, np.nan_to_num(covariance) / np.outer(spread, spread)
            )
        covariance, failures = covariance * variances.max(), {}  # type: ignore[var-annotated]
        values, errors = reported(problem, x, failures), {}
        ends = [
            [reported(problem, x + sign * step, {}) for sign in (1, -1)]
            for step in _STEP * np.eye(len(x))
        ]
        for name in values:
            slope = np.array(
                [high.get(name, np.nan) - low.get(name, np.nan) for high, low in ends]
            ) / (2 * _STEP)
            used = np.flatnonzero(slope)
            with np.errstate(all="ignore"):
                variance = slope[used] @ covariance[np.ix_(used, used)] @ slope[used]
            errors[name] = float(np.sqrt(abs(variance)))
        for k, each in enumerate(problem.unknowns):
            errors[each.name] = each.size * float(np.sqrt(covariance[k, k]))
        problem.values(x)  # which puts constrained parameters back
        return cls(
            values, errors, covariance, correlations, is_doubtful, float(variances.max()), failures
        )


def reported(problem: Problem, x: np.ndarray, failures: dict[str, str]) -> dict[str, float]:
    """The parameters, and each number that is derived from them alone. Failures are noted."""
    values = problem.values(x)
    derived: dict[str, dict[Any, float]] = {}
    for term in problem.terms:
        curve = term.prediction.curve
        known = curve.known(term.own(values)) if curve.formulas else {}
        for formula in (each for each in curve.formulas if not curve.sources[each.name]):
            if (name := formula.name) not in known:
                is_step = any(name in each.inputs for each in curve.formulas)
                known[name] = _only_reported(
                    formula, curve.fields | known, {} if is_step else failures, is_step
                )
            if is_number(known[name]) and np.isrealobj(known[name]):
                derived.setdefault(name, {})[term.label] = float(known[name])
    for name, by_label in derived.items():
        if _is_common(problem, name, by_label):
            values[name] = next(iter(by_label.values()))
        else:
            values |= {f"{name}_{label}": each for label, each in by_label.items()}
    return values


def _only_reported(
    formula: Formula, known: dict[str, Any], failures: dict[str, str], is_step: bool
) -> Any:
    """The value of a formula that the model does not need, and so must not lose the fit.

    One that ``is_step`` towards another may give anything.
    """
    try:
        value = formula(known)
    except Exception as error:
        failures[formula.name] = f"raised {error!r}"
        return np.nan
    if is_step or (is_number(value) and np.isrealobj(value) and np.isfinite(value)):
        return value
    failures[formula.name] = f"gave {show(value)}, and not a finite real number,"
    return np.nan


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

"""The search itself, by SciPy's trust region, and its report in the form that lmfit gives."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from cavitykit.fitting.problem import Problem
from cavitykit.fitting.uncertainty import Uncertainty
from cavitykit.fitting.unknowns import is_wide

_STOP = {"ftol": 1e-8, "xtol": 1e-9, "gtol": 1e-14}
_REWEIGHTINGS, _SAME_NOISE = 30, 0.01  # rounds, and the change of a trace's noise that ends them
_FEW_TRACES = 8  # whose slopes SciPy decomposes quickly as they are
_ON_BOUND = 1e-6  # a distance from it, over the parameter's size


def reweighted(problem: Problem, found: Any, steps: int) -> tuple[Problem, Any]:
    """Traces without ``sigma`` count by their own noise, which the residuals show step by step.

    The search's result gains ``has_settled``, which says whether those weights have converged.
    """
    is_open = len(problem.terms) > 1 and not all(t.observations.has_errors for t in problem.terms)
    for _ in range(_REWEIGHTINGS * is_open):
        terms, share, changes = [], 1 - len(found.x) / len(found.fun), []
        for term, model in zip(problem.terms, problem.models(found.x), strict=True):
            noise = np.sqrt(np.mean((model - term.observations.values).view(float) ** 2) / share)
            terms.append(attrs.evolve(term, noise=max(noise, 1e-6 * term.observations.swing)))
            changes += [abs(terms[-1].noise / term.noise - 1)] * (not term.observations.has_errors)
        if not (is_open := max(changes) > _SAME_NOISE):
            break
        problem = attrs.evolve(problem, terms=terms)
        found = descend(problem, steps, found.x)
    found.has_settled = not is_open
    return problem, found


def descend(problem: Problem, steps: int, start: np.ndarray | None = None) -> Any:
    """SciPy's result, after at most so many steps."""
    from scipy import optimize

    lowest, highest = np.transpose(
        [(np.array([u.lowest, u.highest]) - u.start) / u.size for u in problem.unknowns]
    )
    if start is None:  # On a bound the search would creep, and a width of zero has no slope at all.
        up, down = (
            (lowest > -_ON_BOUND) * np.minimum(highest, 1),
            (highest < _ON_BOUND) * lowest.clip(-1),
        )
        start = (up + down) / 20
    # SciPy's first step is as long as the start itself, so the search counts from one below it.
    zero = np.clip(start, lowest, highest) - 1 / np.sqrt(len(start))
    residuals, slopes = (
        _compressed(problem)
        if len(problem.terms) > _FEW_TRACES
        else (problem.trial, problem.slopes)
    )
    with np.errstate(invalid="ignore", divide="ignore"):  # where the slopes are singular
        found = optimize.least_squares(
            lambda y: residuals(y + zero),
            np.clip(start, lowest, highest) - zero,
            lambda y: slopes(y + zero),
            (lowest - zero, highest - zero),
            max_nfev=1 + steps,
            **_STOP,
        )
    found.x = found.x + zero
    if len(problem.terms) > _FEW_TRACES:
        found.fun, found.jac = problem.residuals(found.x), problem.slopes(found.x)
    return found


def _compressed(problem: Problem) -> tuple[Callable[[np.ndarray], np.ndarray], ...]:
    """The residuals and their slopes, turned so that few numbers are left.

    A rotation changes no sum of squares. The QR decomposition of (residuals, slopes) puts all
    residuals into the first number.
    """
    count = len(problem.unknowns) + 1

    def residuals(x: np.ndarray) -> np.ndarray:
        return np.append(np.linalg.norm(problem.trial(x)), np.zeros(count - 1))

    def slopes(x: np.ndarray) -> np.ndarray:
        triangle = problem.triangle(problem.slopes(x), problem.residuals(x))
        return np.copysign(1, triangle[0, 0]) * triangle[:, 1:]

    return residuals, slopes


def as_lmfit(found: Any, problem: Problem, uncertainty: Uncertainty) -> Any:
    """An ``lmfit.MinimizerResult`` in the user's units, so that lmfit's reports can be read."""
    from lmfit.minimizer import MinimizerResult

    names, starts, sizes, *_ = zip(*problem.unknowns, strict=True)
    return MinimizerResult(
        **found,
        **statistics(problem, found.x),
        method="least_squares",
        least_squares_nfev=found.nfev,
        last_internal_values=found.x,
        aborted=found.status == 0,
        errorbars=bool(np.isfinite(uncertainty.covariance).all()),
        params=_parameters(problem, uncertainty),
        var_names=list(names),
        init_vals=list(starts),
        init_values=dict(zip(names, starts, strict=True)),
        covar=uncertainty.covariance * np.outer(sizes, sizes),
        uvars=None,
        call_kws={},
    )


def statistics(problem: Problem, x: np.ndarray) -> dict[str, Any]:
    """χ² and the like, under the names that lmfit has for them."""
    (first, *others), misses = problem.terms, problem.residuals(x)
    unit = 1.0 if first.observations.has_errors or others else first.noise
    # Pearson's residuals have the variance one, however few the counts are.
    pearson = [
        ((model - term.observations.values) / term.sigma(model)).view(float)
        for term, model in zip(problem.terms, problem.models(x), strict=True)
    ]
    residual, count = unit * np.concatenate(pearson), len(misses)
    unlikeliness = count * (np.log(max(misses @ misses / count, 1e-250)) + 2 * np.log(unit))
    return {
        "residual": residual,
        "ndata": count,
        "nvarys": len(x),
        "nfree": count - len(x),
        "chisqr": residual @ residual,
        "redchi": residual @ residual / (count - len(x)),
        "aic": unlikeliness + 2 * len(x),
        "bic": unlikeliness + np.log(count) * len(x),
    }


def _parameters(problem: Problem, uncertainty: Uncertainty) -> Any:
    """The problem's own, with their best values, ranges, errors and correlations."""
    names = [each.name for each in problem.unknowns]
    for each, row in zip(problem.unknowns, uncertainty.correlations, strict=True):
        parameter = problem.parameters[each.name]
        parameter.value = uncertainty.values[each.name]
        if is_wide(each.lowest, each.highest):
            parameter.min, parameter.max = each.lowest, each.highest
        parameter.correl = {k: v for k, v in zip(names, row, strict=True) if k != each.name}
    for name, parameter in problem.parameters.items():
        parameter.stderr = uncertainty.errors[name]
    return problem.parameters

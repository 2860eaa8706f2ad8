"""The search itself, by SciPy's trust region, and its report in the form that lmfit gives."""

from typing import Any

import attrs
import numpy as np

from cavitykit.fitting.problem import Problem
from cavitykit.fitting.uncertainty import Uncertainty

_STOP = {"ftol": 1e-8, "xtol": 1e-9, "gtol": 1e-14}
_REWEIGHTINGS = 2


def solved(problem: Problem, steps: int) -> tuple[Problem, Any]:
    """Traces without ``sigma`` count by their own noise, which the residuals show step by step."""
    found = descend(problem, steps)
    is_noise_unknown = (not term.observations.has_errors for term in problem.terms)
    for _ in range(_REWEIGHTINGS if len(problem.terms) > 1 and any(is_noise_unknown) else 0):
        terms, share = [], 1 - len(found.x) / len(found.fun)
        for term, model in zip(problem.terms, problem.models(found.x), strict=True):
            noise = np.sqrt(np.mean((model - term.observations.values).view(float) ** 2) / share)
            terms.append(attrs.evolve(term, noise=max(noise, 1e-6 * term.observations.swing)))
        problem = attrs.evolve(problem, terms=terms)
        found = descend(problem, steps, found.x)
    return problem, found


def descend(problem: Problem, steps: int, start: np.ndarray | None = None) -> Any:
    """SciPy's result, after at most so many steps."""
    from scipy import optimize

    lowest, highest = np.transpose(
        [(np.array([u.lowest, u.highest]) - u.start) / u.size for u in problem.unknowns]
    )
    if start is None:  # On a bound the search would creep, and a width of zero has no slope at all.
        start = ((lowest == 0) * np.minimum(highest, 1) + (highest == 0) * lowest.clip(-1)) / 20
    with np.errstate(invalid="ignore", divide="ignore"):  # where the slopes are singular
        return optimize.least_squares(
            problem.trial, start, problem.slopes, (lowest, highest), max_nfev=1 + steps, **_STOP
        )


def as_lmfit(found: Any, problem: Problem, uncertainty: Uncertainty) -> Any:
    """An ``lmfit.MinimizerResult`` in the user's units, so that lmfit's reports can be read."""
    from lmfit.minimizer import MinimizerResult

    names, starts, sizes, *_ = zip(*problem.unknowns, strict=True)
    return MinimizerResult(
        **found,
        **_statistics(problem, found.x),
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


def _statistics(problem: Problem, x: np.ndarray) -> dict[str, Any]:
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
        parameter.min, parameter.max = each.lowest, each.highest
        parameter.correl = {k: v for k, v in zip(names, row, strict=True) if k != each.name}
    for name, parameter in problem.parameters.items():
        parameter.stderr = uncertainty.errors[name]
    return problem.parameters

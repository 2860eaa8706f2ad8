"""From the best minimum to a ``Fit``, with all the warnings about it."""

import functools
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from cavitykit.accuracy.choice import GOOD_ENOUGH
from cavitykit.fitting import doubts
from cavitykit.fitting.alternatives import Alternative
from cavitykit.fitting.descent import as_lmfit, descend, statistics
from cavitykit.fitting.misfit import Misfit, remedy
from cavitykit.fitting.outcome import Fit
from cavitykit.fitting.problem import Problem, Term
from cavitykit.fitting.statement import Statement
from cavitykit.fitting.uncertainty import Uncertainty, reported
from cavitykit.measurements.dataset import warn
from cavitykit.solvers.choice.catalog import typed
from cavitykit.solvers.contract.flags import ConvergenceWarning

_TRIAL_STEPS = 40  # for another reading of data that fits badly


class Minimum(NamedTuple):
    """Where a search has ended, and how well that is known."""

    problem: Problem
    found: Any  #: SciPy's result
    misfits: list[Misfit]  #: of each trace
    uncertainty: Uncertainty
    others: list[np.ndarray]  #: the minima that fit about as well

    @classmethod
    def at(cls, problem: Problem, found: Any) -> "Minimum":
        """The minimum with errors that are widened by what its residuals show."""
        pairs, share = (
            zip(problem.terms, problem.models(found.x), strict=True),
            len(found.x) // len(problem.terms),
        )
        misfits = [Misfit.of(term, model, share) for term, model in pairs]
        uncertainty = Uncertainty.of(problem, found.x, [each.variance for each in misfits])
        return cls(problem, found, misfits, uncertainty, [])


def report(statement: Statement, best: Minimum) -> Fit:
    """The outcome of a fit. Its warnings are raised too."""
    problem, found, _, uncertainty, _ = best
    values, errors = uncertainty.values, uncertainty.errors
    alternatives = [
        Alternative(reported(problem, x, {}), float(statistics(problem, x)["chisqr"]))
        for x in best.others
    ]
    cautions = [
        *_of_search(found),
        *doubts.of_parameters(problem.unknowns, values, errors, uncertainty.is_doubtful),
        *doubts.of_alternatives(problem.unknowns, values, errors, alternatives),
        *doubts.of_hertz(problem, values),
        *doubts.of_derived(uncertainty.failures),
    ]
    parts: dict[str, dict] = {name: {} for name in ("system", "result", "variable", "instrument")}
    curves, rows = {}, []
    for index, (term, model) in enumerate(zip(problem.terms, problem.models(found.x), strict=True)):
        curve, own, seen = term.prediction.curve, term.own(values), term.observations
        results, sampling = term.prediction.results(own)
        said = [*doubts.of_sampling(term, values, sampling), *_of_misfit(statement, best, index)]
        said += _of_choice(term, results) if statement.solver is None else []
        cautions += [text if term.label is None else f"{term.label}: {text}" for text in said]
        parts["system"][term.label] = curve.call.replace(**curve.changes(own)).system
        parts["result"][term.label] = results[0] if len(results) == 1 else results
        parts["variable"][term.label] = curve.variable
        parts["instrument"][term.label] = curve.instrument_at(own)
        curves[term.label] = curve, own
        table = seen.columns | {"data": seen.values, "model": model}
        table |= {"sigma": term.sigma(model)} if seen.has_errors else {}
        rows.append(pd.DataFrame(table if term.label is None else {"trace": term.label} | table))
    of_lmfit = as_lmfit(found, problem, uncertainty)
    for text in cautions:
        warn(ConvergenceWarning(text))
    names = [each.name for each in problem.unknowns]
    return Fit(
        values=values,
        errors=errors,
        correlations=pd.DataFrame(uncertainty.correlations, names, names),
        reduced_chi_square=float(of_lmfit.redchi),
        lmfit=of_lmfit,
        rows=rows[0] if len(rows) == 1 else pd.concat(rows, ignore_index=True),
        warnings=tuple(cautions),
        alternatives=tuple(alternatives),
        curves=curves,
        **{name: by_label.get(None, by_label) for name, by_label in parts.items()},
    )


def _of_search(found: Any) -> Iterator[str]:
    if not found.success:
        steps = found.nfev - 1
        yield f"The fit did not converge in {steps} steps. Start nearer, or free fewer fields."
    if not found.has_settled:
        yield (
            "The weights of the traces, which follow from their residuals, have not converged. "
            "Give each trace its sigma."
        )


def _of_choice(term: Term, results: list[Any]) -> Iterator[str]:
    """Whether the solver that the package has chosen still holds for the best values."""
    errors = [json.loads(each.approximation_errors) for each in results]
    known = [error for each in errors for error in each.values() if not np.isnan(error)]
    if (worst := max(known, default=np.nan)) > GOOD_ENOUGH or not known:
        size = f"about {worst:.0%}" if known else "not known"
        yield (
            f"solver=None has taken {typed(term.prediction.curve.call.solver)}, whose error is "
            f"{size} for the best values. The fit's errors leave that out."
        )


def _of_misfit(statement: Statement, best: Minimum, index: int) -> Iterator[str]:
    problem, misfit, term = best.problem, best.misfits[index], best.problem.terms[index]
    if said := [*misfit.warnings(term, len(problem.unknowns) // len(problem.terms))]:
        trace, values = statement.traces[term.label], best.uncertainty.values
        slopes = problem.slopes(best.found.x)[problem.numbers[index]]
        refit = functools.partial(_refitted, statement, problem, term)
        yield " ".join([*said, *remedy(trace, term, values, slopes, misfit, refit)])


def _refitted(
    statement: Statement,
    problem: Problem,
    term: Term,
    changes: dict[str, Any],
    more: tuple[str, ...],
) -> float:
    """The squared misses of one trace, if it is fitted alone with some changes and more names."""
    alone = statement.alone(term, problem, more)
    trace = attrs.evolve(alone.traces[None], **changes)
    is_decibels = trace.instrument is not None and trace.instrument.reading == "dB"
    try:
        again = attrs.evolve(alone, traces={None: trace}, scale=alone.scale or is_decibels).problem(
            lambda: None
        )
        (model,) = again.models(descend(again, _TRIAL_STEPS).x)
    except ValueError:  # that reading has no model
        return np.inf
    return float(np.sum(abs(model - term.observations.values) ** 2))

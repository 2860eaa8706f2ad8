"""``fit``: from the user's arguments, through the search, to a ``Fit``."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from cavitykit.averaging.display import progress_bar
from cavitykit.averaging.execution import Execution
from cavitykit.fitting import doubts
from cavitykit.fitting.descent import as_lmfit, descend, solved
from cavitykit.fitting.formulas import as_formulas
from cavitykit.fitting.instrument import Instrument
from cavitykit.fitting.outcome import Fit
from cavitykit.fitting.problem import Problem, Term
from cavitykit.fitting.statement import Statement
from cavitykit.fitting.trace import Trace
from cavitykit.fitting.uncertainty import Uncertainty
from cavitykit.measurements.dataset import warn
from cavitykit.solvers.contract.flags import ConvergenceWarning
from cavitykit.solvers.contract.solver import Solver
from cavitykit.support.checks import as_flag, as_instance
from cavitykit.support.messages import show
from cavitykit.system import System

MAX_STEPS = 200

_TRIAL_STEPS = 40  # for another reading of data that fits badly


def fit(
    system: System,
    solver: Solver,
    data: Any,
    free: Iterable[str] | Mapping[str, Any],
    variable: str = "transmission",
    sigma: Any = None,
    scale: bool = False,
    background: bool = False,
    execution: Execution | None = None,
    instrument: Instrument | None = None,
    derived: Mapping[str, Callable[..., Any]] | None = None,
    separate: Iterable[str] = (),
    arguments: Mapping[str, Any] | None = None,
) -> Fit:
    """Fit fields of a system to measured data, by least squares or by Poisson's likelihood.

    The model is scale × variable + background, on the same realizations at every step. The search
    is local, so start from values that put the resonances roughly where the data has them.

    Parameters
    ----------
    data
        A DataArray or a pandas Series, real or complex. Its dimensions or index levels are flat
        names, or laboratory axes that ``derived`` uses. With ``time``, ``delay`` or ``offset`` it
        is fitted by ``evolve`` from time 0, ``coherence`` or ``emission``. Rows with NaN are
        skipped. For a :class:`Multimode`, ``cavity_mode`` says which mode was measured; by default
        it is the first. A mapping from labels to data, or to :class:`Trace` objects, makes a joint
        fit.
    free
        A list of flat names; a mapping from them to a start or to (start, lowest, highest); or
        ``lmfit.Parameters``, which may hold constraints. Each field stays in its valid range.
    variable
        Any variable of that verb. Over ``delay`` and ``offset``, ``g2`` and ``emission`` take the
        place of the default.
    sigma
        The standard error of the data, or of each of its two parts: a number, or one for each
        value; or ``"poisson"`` for counts. Without it, errors are estimated from the residuals.
    scale, background
        Whether to fit a factor and an offset too. For complex data they bring the further
        parameters ``phase`` and ``background_imag``. Each trace has its own.
    instrument
        How the data was recorded. Its numbers can be free too, as ``instrument_delay`` and so on.
    derived
        Maps flat names to functions, whose parameters are named after dimensions of the data, free
        names or other fields. One may return a whole part, such as an ``atom``. A function under a
        new name, such as ``cooperativity``, is reported with its error.
    separate
        The free names that differ between the traces of a joint fit. They become ``name_label``,
        and ``free`` may give their starts in either form.
    arguments
        The verb's other keywords, such as ``initial`` and ``envelopes``.

    Examples
    --------
    >>> import cavitykit as ck
    >>> atom = ck.Atom(gamma=1.0)
    >>> cavity, state = ck.Cavity(2.0, 1.0), ck.FixedPositions([0.25])
    >>> truth = ck.System(cavity=cavity, state=state, atom=atom, pump=ck.Pump(0.01))
    >>> linear = ck.LinearStochastic()
    >>> trace = truth.steady_state(linear, {"pump_frequency": np.linspace(-5, 5, 41)}).transmission
    >>> round(fit(truth, linear, trace, free={"cavity_g0": 1.5}).values["cavity_g0"], 6)
    2.0
    """
    as_instance(system, "system", System, "System(...)")
    as_instance(solver, "solver", Solver, "LinearStochastic()")
    execution = Execution() if execution is None else execution
    as_instance(execution, "execution", Execution, "Execution(threads=2)")
    if execution.checkpoint is not None:
        raise ValueError(
            f"Execution.checkpoint={str(execution.checkpoint)!r} cannot serve a fit, whose every "
            "step is another system. Leave it out."
        )
    if isinstance(free, str) or not np.iterable(free):
        raise TypeError(
            f"free must be a list of flat names, but got {show(free)}. Pass ['cavity_g0'], say."
        )
    traces = _as_traces(data, Trace(None, variable, sigma, system, instrument, arguments))
    statement = Statement(
        traces=traces,
        solver=solver,
        free=free if isinstance(free, Mapping) else list(free),
        separate=_as_separate(separate, traces),
        formulas=as_formulas(derived),
        scale=as_flag(scale, "scale"),
        background=as_flag(background, "background"),
        execution=attrs.evolve(execution, progress=False),
    )
    with progress_bar(execution.progress, "Fitting", 0, None, "models") as bar:
        problem, found = solved(statement.problem(bar.update), MAX_STEPS)
    return _outcome(statement, problem, found)


def _as_traces(data: Any, usual: Trace) -> dict[str | None, Trace]:
    """Each trace, with the call's settings in place of those that it leaves out."""
    if isinstance(data, Mapping) and not (data and all(map(_is_label, data))):
        raise ValueError(
            f"data has the labels {show(list(data))}. They become parts of names, so give at least "
            "one, made of letters, digits and underscores."
        )
    traces = {}
    for label, each in data.items() if isinstance(data, Mapping) else [(None, data)]:
        fields = attrs.asdict(each if isinstance(each, Trace) else Trace(each), recurse=False)
        given = {name: value for name, value in fields.items() if value is not None}
        traces[None if label is None else str(label)] = attrs.evolve(usual, **given)
    return traces


def _is_label(label: Any) -> bool:
    return label is not None and f"name_{label}".isidentifier() and str(label).isascii()


def _as_separate(separate: Any, traces: Mapping[str | None, Trace]) -> tuple[str, ...]:
    is_several = np.iterable(separate) and not isinstance(separate, str)
    names = tuple(separate) if is_several else (separate,) if separate else ()
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"separate must hold names, such as 'cavity_g0', but got {show(separate)}.")
    if names and None in traces:
        raise ValueError(
            f"separate={show(list(names))} is for a joint fit, but data is one trace. Pass "
            "data={label: trace, ...}, or leave separate out."
        )
    return names


def _outcome(statement: Statement, problem: Problem, found: Any) -> Fit:
    uncertainty = Uncertainty.of(problem, found.x)
    values, errors = uncertainty.values, uncertainty.errors
    cautions = [*doubts.of_parameters(problem.unknowns, values, errors, uncertainty.is_doubtful)]
    if not found.success:
        cautions.insert(
            0, f"The fit did not converge in {MAX_STEPS} steps. Start nearer, or free fewer fields."
        )
    cautions += [*doubts.of_twins(problem, found.x, errors), *doubts.of_hertz(problem, values)]
    parts: dict[str, dict] = {name: {} for name in ("system", "result", "variable", "instrument")}
    curves, rows = {}, []
    for term, model in zip(problem.terms, problem.models(found.x), strict=True):
        curve, own, seen = term.prediction.curve, term.own(values), term.observations
        results, sampling = term.prediction.results(own)
        said = [
            *doubts.of_sampling(term, values, sampling),
            *_misfits(statement, problem, term, model),
        ]
        cautions += [text if term.label is None else f"{term.label}: {text}" for text in said]
        parts["system"][term.label] = curve.call.replace(**curve.changes(own)).system
        parts["result"][term.label] = results[0] if len(results) == 1 else results
        parts["variable"][term.label] = curve.variable
        parts["instrument"][term.label] = curve.instrument_at(own)
        curves[term.label] = curve, own
        table = seen.columns | {"data": seen.values, "model": model}
        table |= {"sigma": term.sigma(model)} if seen.has_errors else {}
        rows.append(pd.DataFrame(table if term.label is None else {"trace": term.label} | table))
    report = as_lmfit(found, problem, uncertainty)
    for text in cautions:
        warn(ConvergenceWarning(text))
    names = [each.name for each in problem.unknowns]
    return Fit(
        values=values,
        errors=errors,
        correlations=pd.DataFrame(uncertainty.correlations, names, names),
        reduced_chi_square=float(report.redchi),
        lmfit=report,
        rows=rows[0] if len(rows) == 1 else pd.concat(rows, ignore_index=True),
        warnings=tuple(cautions),
        curves=curves,
        **{name: by_label.get(None, by_label) for name, by_label in parts.items()},
    )


def _misfits(
    statement: Statement, problem: Problem, term: Term, model: np.ndarray
) -> Iterator[str]:
    def refit(other: Statement) -> np.ndarray | None:
        try:
            again = other.problem(lambda: None)
            return again.models(descend(again, _TRIAL_STEPS).x)[problem.terms.index(term)]
        except ValueError:  # that reading has no model
            return None

    residuals = doubts.Residuals.of(term, model)
    yield from (said := [*doubts.of_residuals(term, residuals, len(problem.unknowns))])
    if said or residuals.smooth:
        yield from doubts.better_readings(statement, term, model, refit)

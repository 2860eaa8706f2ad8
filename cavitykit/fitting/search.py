"""``fit``: from the user's arguments, through the search, to a ``Fit``."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from cavitykit.averaging.display import progress_bar
from cavitykit.averaging.execution import Execution
from cavitykit.fitting.alternatives import further_starts, rivals, twins
from cavitykit.fitting.curve import AMPLITUDES, Prediction
from cavitykit.fitting.descent import descend, reweighted
from cavitykit.fitting.formulas import as_formulas
from cavitykit.fitting.instrument import Instrument
from cavitykit.fitting.outcome import Fit
from cavitykit.fitting.problem import Problem
from cavitykit.fitting.report import Minimum, report
from cavitykit.fitting.sources import from_network, is_network
from cavitykit.fitting.statement import Statement
from cavitykit.fitting.trace import Trace
from cavitykit.solvers.contract.solver import Solver
from cavitykit.support.checks import as_count, as_flag, as_instance
from cavitykit.support.messages import show
from cavitykit.system import System

MAX_STEPS = 200

_MOST_STARTS = 10_000
_TIE = 0.1  # the χ² by which another minimum must be better to take the place of the first


def fit(
    system: System,
    solver: Solver | None,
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
    starts: int = 1,
) -> Fit:
    """Fit fields of a system to measured data, by least squares or by Poisson's likelihood.

    The model is scale × variable + background, on the same realizations at every step. The search
    is local, so start from values that put the resonances roughly where the data has them, or pass
    ``starts``. Mirrored signs, aliases and the other share of a mirror are always tried as well.

    Parameters
    ----------
    solver
        None takes the one that ``System`` would choose at the start, and checks it at the end.
    data
        A DataArray or a pandas Series, real or complex. Its dimensions or index levels are flat
        names, or laboratory axes that ``derived`` uses. With ``time``, ``delay`` or ``offset`` it
        is fitted by ``evolve``, ``coherence`` or ``emission``. An index may hold the intervals
        of a histogram, or timedeltas. A one-port ``skrf.Network`` brings its own axis and phase
        convention. Those two kinds of axes get the units of ``lab``. Rows with NaN are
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
        Whether to fit a factor on the model, and a constant that is added to it. For complex data
        they bring the further parameters ``phase`` and ``background_imag``. Each trace has its own.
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
        The verb's other keywords, such as ``initial`` and ``envelopes``, whose flat names can be
        free too. A motion starts with its first pulse, or at time 0 if that is earlier. Before
        that the system is in its ground state, unless ``initial`` is ``"steady"``.
    starts
        The number of searches. The first begins at the given values. The others are spread over
        the ranges, or for a frequency over that of the data, and the best result is kept.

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
    if solver is not None:
        as_instance(solver, "solver", Solver, "LinearStochastic()")
    starts = as_count(starts, "starts", minimum=1, maximum=_MOST_STARTS)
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
        best = _searched(statement.problem(bar.update), starts)
        if solver is None and (problem := _with_better_solvers(best)) is not None:
            best = _searched(problem, 1, best.found.x)
    return report(statement, best)


def _searched(problem: Problem, starts: int, first: np.ndarray | None = None) -> Minimum:
    """The best minimum from all starts and among its twins, with those that fit about as well."""
    places = [
        each for each in further_starts(problem, starts - 1) if problem.chi_square(each) < np.inf
    ]
    found = descend(problem, MAX_STEPS, first)
    others = [descend(problem, MAX_STEPS, each) for each in places]
    for is_last in (False, True):
        # A tie goes to the solution nearest to the user's start.
        rival = min(others, key=lambda each: problem.chi_square(each.x), default=found)
        if _is_clearly_better(problem, rival.x, found.x):
            found, others = descend(problem, MAX_STEPS, rival.x), [*others, found]
        elif is_last:
            break
        problem, found = reweighted(problem, found, MAX_STEPS)
        best = Minimum.at(problem, found)
        others += twins(problem, found.x, best.uncertainty.errors, MAX_STEPS)
    errors, variance = best.uncertainty.errors, best.uncertainty.variance
    return best._replace(others=rivals(problem, found.x, errors, variance, others))


def _is_clearly_better(problem: Problem, x: np.ndarray, other: np.ndarray) -> bool:
    if x is other:
        return False
    ours, numbers = problem.chi_square(x), len(problem.residuals(x))
    return problem.chi_square(
        other
    ) - ours > _TIE * ours / numbers + 1e-12 * problem.variance_of_data(x)


def _with_better_solvers(best: Minimum) -> Problem | None:
    """The problem with the solvers that would be chosen at its best values, if any is another."""
    problem, terms = best.problem, []
    for term in problem.terms:
        prediction, curve = term.prediction, term.prediction.curve
        solver = prediction.best_solver(term.own(best.uncertainty.values))
        if solver != curve.call.solver:
            curve = attrs.evolve(curve, call=attrs.evolve(curve.call, solver=solver))
            prediction = Prediction(curve, prediction.columns, prediction.on_solve, prediction.bins)
        terms.append(attrs.evolve(term, prediction=prediction))
    is_same = all(a.prediction is b.prediction for a, b in zip(terms, problem.terms, strict=True))
    return None if is_same else attrs.evolve(problem, terms=terms)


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
        trace = attrs.evolve(usual, **given)
        traces[None if label is None else str(label)] = (
            _of_network(trace) if is_network(trace.data) else trace
        )
    return traces


def _of_network(trace: Trace) -> Trace:
    """A network analyser's phase runs as exp(+iωt), and its data is an amplitude."""
    instrument = attrs.evolve(trace.instrument or Instrument(), conjugate=True)
    data, variable = from_network(trace.data, instrument.reading), str(trace.variable)
    if instrument.reading == "linear":
        variable = AMPLITUDES.get(variable, variable)
    return attrs.evolve(trace, data=data, variable=variable, instrument=instrument)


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

"""A user's arguments, checked and turned into a problem."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

import attrs
import numpy as np

from cavitykit.averaging.execution import Execution
from cavitykit.fitting.curve import AMPLITUDES, BACKGROUND, GAIN, Bins, Curve, Prediction
from cavitykit.fitting.formulas import Formula, require_use, sources_of
from cavitykit.fitting.instrument import NUMBERS, Instrument
from cavitykit.fitting.observations import LABELS, Observations
from cavitykit.fitting.problem import Problem, Term
from cavitykit.fitting.rows import Call
from cavitykit.fitting.sources import cause_in
from cavitykit.fitting.starts import cable_delay, detector_starts, leakage_start, measured_size
from cavitykit.fitting.trace import Trace
from cavitykit.fitting.unknowns import (
    Unknown,
    add_parameter,
    as_parameters,
    range_of,
    unknown_field,
)
from cavitykit.measurements.single_variable import AXES
from cavitykit.model.multimode import overridden
from cavitykit.model.script import is_in_script
from cavitykit.solvers.contract.solver import Solver
from cavitykit.solvers.linear import LinearStochastic
from cavitykit.support.messages import parameter_suggestion
from cavitykit.system import System

_USUAL = {"delay": "g2", "offset": "emission"}  # the variables that take transmission's place


@attrs.frozen(eq=False)
class Statement:
    """What ``fit`` was given. Every trace is complete, and a lone one has the label None."""

    traces: Mapping[str | None, Trace]
    solver: Solver | None
    free: Any
    separate: tuple[str, ...]
    formulas: tuple[Formula, ...]
    scale: bool
    background: bool
    execution: Execution

    def problem(self, on_solve: Callable[[], Any]) -> Problem:
        """The least-squares problem, with a start and a size for every parameter."""
        read = {label: self._read(trace) for label, trace in self.traces.items()}
        known = {label: _numbers_of(self.traces[label], call) for label, (call, _) in read.items()}
        parameters, names = as_parameters(self.free, self.separate, known, self._helpers())
        terms: list[Term] = []
        sizes: dict[str, float] = {}
        for label, (call, observations) in read.items():
            own = names[label]
            curve = self._curve(self.traces[label], call, observations, own, parameters)
            prediction = Prediction(curve, observations.columns, on_solve, _bins_of(observations))
            term = Term(label, observations, prediction, own, 1.0)
            terms.append(self._started(term, parameters, sizes))
        bare = Problem(terms, parameters, [])
        varied = [each for each in parameters.values() if each.vary and not each.expr]
        unknowns = [_unknown(each, bare, sizes) for each in varied]
        count = len(bare.residuals(np.zeros(0)))
        if not 0 < len(unknowns) < count:
            raise ValueError(
                f"There are {len(unknowns)} free parameters for {count} numbers in data. Free at "
                "least one, and fewer than the data has."
            )
        return attrs.evolve(bare, unknowns=unknowns)

    def alone(self, term: Term, problem: Problem, more: Collection[str]) -> "Statement":
        """The fit of one trace from the same starts, with some more free names."""
        import lmfit

        curve, free = term.prediction.curve, lmfit.Parameters()
        unknowns, values = {each.name: each for each in problem.unknowns}, problem.parameters
        usable = {*curve.fields, *NUMBERS, *(k for each in curve.formulas for k in each.inputs)}
        for name, whole in term.names.items():
            if name in usable and (each := unknowns.get(whole)):
                start = values[whole].init_value if name.startswith("instrument_") else each.start
                add_parameter(free, name, start, True, each.lowest, each.highest)
            elif name in usable:
                free.add(name, values[whole].value, False)
        for name in more:
            free.add(name, 0.0)
        return attrs.evolve(
            self,
            traces={None: self.traces[term.label]},
            solver=curve.call.solver,
            free=free,
            separate=(),
            formulas=curve.formulas,
            scale=GAIN[0] in term.names,
            background=BACKGROUND[0] in term.names,
        )

    @functools.cached_property
    def _settable(self) -> list[str]:
        """The names that a formula can give a value to, in any trace."""
        fields = (name for each in self.traces.values() for name in self._call(each).fields)
        return list(dict.fromkeys([*AXES, *LABELS, *NUMBERS, *fields]))

    def _helpers(self) -> set[str]:
        return {name for formula in self.formulas for name in formula.inputs}

    def _call(self, trace: Trace) -> Call:
        """What is asked for a trace, before its data has said which verb that is."""
        assert trace.system is not None
        solver = self.solver or LinearStochastic()  # until one is chosen
        return Call(trace.system, solver, None, dict(trace.arguments or {}), self.execution)

    def _read(self, trace: Trace) -> tuple[Call, Observations]:
        call = self._call(trace)
        fields = call.fields
        usable = {*fields, *AXES, *LABELS, *self._helpers()}
        observations = Observations.of(trace.data, trace.sigma, usable)
        if "time" in observations.fixed and any(map(is_in_script, fields)):
            observations = observations.with_column("time")  # as at the end of every sequence
        for dim in observations.columns:
            if dim not in usable:
                raise ValueError(
                    f"data runs over {dim!r}, which is not a flat name of the system. Rename that "
                    "index or dimension, or say in derived how a field follows from it. "
                    f"{cause_in(trace.data) or parameter_suggestion(str(dim), [*fields, *AXES])}"
                )
        held = {
            name: value
            for name, value in observations.fixed.items()
            if name in fields.keys() - LABELS
        }
        return call.replace(**held), observations

    def _curve(
        self,
        trace: Trace,
        call: Call,
        seen: Observations,
        names: Mapping[str, str],
        parameters: Any,
    ) -> Curve:
        fields, values = (
            call.fields,
            {k: parameters[v].value for k, v in names.items()},
        )
        fixed = {
            k: v
            for k, v in seen.fixed.items()
            if k in LABELS or (k not in fields and k in self._helpers())
        }
        # A formula may be meant for another trace, whose axes this one lacks.
        foreign = {dim for each in self.traces.values() for dim in _dims_of(each.data)} - {
            *seen.columns,
            *fixed,
            *fields,
        }
        formulas = tuple(each for each in self.formulas if foreign.isdisjoint(each.inputs))
        sources = sources_of(formulas, seen.columns, {*fields, *names, *fixed})
        _require_one_owner(call.system, names, seen, sources)
        for name in filter(sources.get, sources):
            require_use(name, self.formulas, self._settable)
        axes = [name for name in AXES if name in (*seen.columns, *sources)]
        if len(axes) > 1:
            raise ValueError(f"data runs over {' and '.join(axes)}. Select one value of either.")
        axis, instrument = next(iter(axes), None), trace.instrument or Instrument()
        variable = str(trace.variable)
        variable = _USUAL.get(axis or "", variable) if variable == "transmission" else variable
        call = call.replace(**{name: each for name, each in values.items() if name in fields})
        call = attrs.evolve(call, axis=axis)
        _require_arguments(call)
        curve = Curve(call, variable, instrument, formulas, sources, tuple(seen.columns), fixed)
        _require_fitting_instrument(curve, names)
        omega = curve.frequencies(values, seen.columns)
        curve = attrs.evolve(
            curve, instrument=curve.instrument_at(values), center=(omega.min() + omega.max()) / 2
        )
        if self.solver is None:
            call = attrs.evolve(call, solver=Prediction(curve, seen.columns).best_solver(values))
            curve = attrs.evolve(curve, call=call)
        if call.system.ensemble.tolerance is None:
            return curve
        # The sample must not change from step to step.
        count = Prediction(curve, seen.columns).needed_realizations(values)
        call = call.replace(
            ensemble_realizations=count, ensemble_tolerance=None, ensemble_pointwise=False
        )
        return attrs.evolve(curve, call=call)

    def _started(self, term: Term, parameters: Any, sizes: dict[str, float]) -> Term:
        """The term with the parameters of its detector, which join the others."""
        prediction, seen, names = term.prediction, term.observations, dict(term.names)
        values = {k: parameters[v].value for k, v in names.items() if k not in (*GAIN, *BACKGROUND)}
        _require_match(
            prediction.signal(values), prediction.curve, seen, self.scale or GAIN[1] in names
        )
        cable = parameters.get(names.get("instrument_delay"))
        if cable is not None and cable.vary and cable.value == 0:
            cable.value = cable_delay(prediction, values, seen.values)
            values["instrument_delay"] = cable.value
        if (leak := parameters.get(names.get("instrument_leakage"))) is not None:
            sizes[leak.name] = abs(prediction.amplitude(values)).max() / 3 or 1.0
            if leak.vary and leak.value == 0:
                phase = parameters.get(names.get("instrument_leakage_phase"))
                found = leakage_start(prediction, values, seen, phase is not None and phase.vary)
                for name in found.keys() & names:
                    parameters[names[name]].value = values[name] = found[name]
        wanted = (
            flag or name in names
            for flag, name in ((self.scale, GAIN[0]), (self.background, BACKGROUND[0]))
        )
        for name, start, size in detector_starts(prediction, values, seen, *wanted):
            if name not in names and (self.scale if name in GAIN else self.background):
                names[name] = name if term.label is None else f"{name}_{term.label}"
                parameters.add(names[name], start)
            sizes[names.get(name, "")] = size
        span = np.ptp(prediction.curve.frequencies(values, seen.columns)) or 1.0
        natural = {
            "instrument_delay": 1 / span,
            "instrument_slope": 1 / span,
            "instrument_asymmetry": 1.0,
            "instrument_leakage_phase": 1.0,
        }
        sizes |= {names[name]: size for name, size in natural.items() if name in names}
        return attrs.evolve(term, names=names, noise=seen.swing)


def _bins_of(seen: Observations) -> Bins | None:
    if seen.widths is None:
        return None
    return Bins(seen.widths, seen.widths / np.median(seen.widths) if seen.are_counts else 1.0)


def _dims_of(data: Any) -> list[Any]:
    return list(data.coords if hasattr(data, "coords") else data.index.names)


def _numbers_of(trace: Trace, call: Call) -> dict[str, Any]:
    instrument = trace.instrument or Instrument()
    return call.fields | {k: getattr(instrument, v) for k, v in NUMBERS.items()}


def _unknown(parameter: Any, problem: Problem, sizes: Mapping[str, float]) -> Unknown:
    """A field's size and range follow from the system. Those of a helper are measured."""
    whole, start = parameter.name, float(parameter.value)
    (term, name), (lowest, highest) = problem.owner(whole), range_of(parameter)
    curve = term.prediction.curve
    if name in curve.fields:
        return unknown_field(parameter, name, curve.call)
    lowest = max(lowest, 0.0) if name == "instrument_resolution" else lowest
    unknown = Unknown(whole, start, sizes.get(whole, 1.0), lowest, highest)
    if whole in sizes:
        return unknown
    alone = attrs.evolve(problem, unknowns=[unknown])
    usual = alone.models(np.zeros(1))

    def change(step: float) -> float:
        moved = alone.models(np.array([step if start + step <= highest else -step]))
        parts = zip(moved, usual, problem.terms, strict=True)
        return np.max(
            [np.sqrt(np.mean(abs(a - b) ** 2)) / t.observations.swing for a, b, t in parts]
        )

    size = measured_size(change, start)
    alone.values(np.zeros(1))  # which puts constrained parameters back
    return unknown._replace(size=size)


def _require_one_owner(
    system: System, names: Mapping[str, str], seen: Observations, sources: Mapping[str, Any]
) -> None:
    if taken := [name for name in sources if name in (*GAIN, *BACKGROUND)]:
        raise ValueError(
            f"derived has {taken[0]!r}, which is the detector's. To fix or to tie it, pass "
            "lmfit.Parameters as free."
        )
    for name in names:
        if name in seen.columns:
            raise ValueError(
                f"{name} is free, but the data runs over it. To shift the trace, free "
                "cavity_frequency and atom_frequency, or instrument_offset, instead."
            )
    for name in sources:
        if name in (*names, *seen.columns):
            role = "free" if name in names else "a dimension of the data"
            raise ValueError(
                f"{name} is in derived, and is also {role}. "
                "Give the function's parameter, or that dimension, another name."
            )
    for own, common in overridden(system.cavity, [*names, *seen.columns]).items():
        if own in names and common in seen.columns:
            raise ValueError(
                f"{own} is free, but the data runs over {common}, which sets it too. Let the data "
                "run over the names of the other modes instead."
            )


def _require_arguments(call: Call) -> None:
    taken = list(inspect.signature(getattr(System, call.verb)).parameters)[2 + bool(call.axis) :]
    taken = [name for name in taken if name not in ("sweep", "execution")]
    if unknown := [name for name in call.arguments if name not in taken]:
        raise ValueError(
            f"arguments has {unknown[0]!r}, but this data is fitted with {call.verb}, which takes "
            f"{', '.join(taken) or 'none'}. For a motion, give the data a coordinate 'time'."
        )


def _require_fitting_instrument(curve: Curve, names: Mapping[str, str]) -> None:
    def is_used(field: str) -> bool:
        return f"instrument_{field}" in names or getattr(curve.instrument, field) != 0

    if is_used("asymmetry") and not curve.variable.startswith("reflection"):
        raise ValueError(
            f"Instrument.asymmetry acts on the reflection, but variable={curve.variable!r}. For a "
            "notch resonator's S21, fit 'reflection_amplitude' or 'reflection'."
        )
    if is_used("leakage") and curve.variable not in (*AMPLITUDES, *AMPLITUDES.values()):
        raise ValueError(
            f"Instrument.leakage adds to an amplitude, but variable={curve.variable!r}. Fit "
            "'transmission' or 'reflection', or their '..._amplitude'."
        )
    if is_used("offset") and curve.call.axis is None:
        raise ValueError(
            "Instrument.offset is the zero of time, delay or offset, and the data has none of "
            "them. To shift a spectrum, free cavity_frequency and atom_frequency."
        )


def _require_match(signal: np.ndarray, curve: Curve, seen: Observations, is_scaled: bool) -> None:
    """A population may be read as a complex signal, whose scale and background are then complex."""
    is_linear = curve.instrument.reading == "linear"
    may_be_complex = is_scaled and is_linear and curve.variable not in AMPLITUDES
    is_complex = np.iscomplexobj(signal) and is_linear
    if is_complex != seen.is_complex and not (seen.is_complex and may_be_complex):
        kinds = ("real", "complex")[:: 1 if seen.is_complex else -1]
        raise ValueError(
            f"variable={curve.variable!r} is {kinds[0]}, but the data is {kinds[1]}. Powers are "
            "'transmission' and 'reflection', and '..._amplitude' are complex unless "
            "Instrument.reading takes their size. Any other variable takes complex data with "
            "scale=True."
        )
    if not np.isfinite(signal).all():
        raise ValueError(
            f"{curve.variable} is not finite at the start. Run {curve.call.verb} there to see why."
        )

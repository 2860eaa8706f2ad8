"""The model of one trace: from the parameters, through the system and the instrument, to rows."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import xarray as xr

from cavitykit.fitting.blur import Blur, Kernel
from cavitykit.fitting.formulas import Formula
from cavitykit.fitting.instrument import NUMBERS, Instrument
from cavitykit.fitting.layout import rows_by, scan_lines
from cavitykit.fitting.observations import LABELS, Columns
from cavitykit.fitting.rows import Call, Rows, best_solver
from cavitykit.measurements.single_variable import AXES
from cavitykit.model.experiment import modes_of
from cavitykit.model.script import is_in_script, split
from cavitykit.solvers.contract.solver import Solver
from cavitykit.support.checks import is_number
from cavitykit.support.messages import show

#: The detector's own parameters. The last of each pair is for complex data.
GAIN, BACKGROUND = ("scale", "phase"), ("background", "background_imag")

#: The powers that have an amplitude, with its name.
AMPLITUDES = {name: f"{name}_amplitude" for name in ("transmission", "reflection")}

_AFTER_SOLVING = {*GAIN, *BACKGROUND, *NUMBERS} - {"instrument_offset", "instrument_resolution"}
_IN_BIN = np.polynomial.legendre.leggauss(3)  # where a bin is sampled, and with which weights
_TOGETHER = 4000  # the most rows of several models that are quicker to solve at once

Values = Mapping[str, float]


@attrs.frozen(eq=False, slots=False)
class Curve:
    """All that describes a trace, but for its rows and the values of the parameters."""

    call: Call
    variable: str
    instrument: Instrument
    formulas: tuple[Formula, ...]
    sources: dict[str, set[str]]  #: the columns that each formula depends on
    dims: tuple[str, ...]  #: the columns of its data
    fixed: dict[str, Any]  #: labels and laboratory settings that all its rows share
    center: float = 0.0  #: ω₀

    @functools.cached_property
    def fields(self) -> dict[str, Any]:
        """The flat names of the system and of the verb's arguments, with their values."""
        return self.call.fields

    @property
    def last(self) -> str:
        """The dimension that a blur runs along."""
        return [name for name in self.dims if name not in LABELS][-1]

    def known(self, values: Values, columns: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """The parameters and the columns, with every formula of the model that they suffice for."""
        known = {**self.fixed, **values, **(columns or {})}
        for formula in self._acting:
            if (sources := self.sources[formula.name]).issubset(columns or ()):
                is_part = formula.name in self.part_names
                if not (is_part and any(np.ndim(known[each]) for each in sources)):
                    known[formula.name] = value = formula(self.fields | known)
                    if sources and not is_part and formula.name not in LABELS:
                        _require_numbers(value, formula.name, {*self.fields, *AXES})
        return known

    @functools.cached_property
    def _acting(self) -> list[Formula]:
        """The formulas that the model needs. All others are only reported."""
        needed = {*self.fields, *AXES, *LABELS, *NUMBERS}
        for formula in reversed(self.formulas):
            needed |= set(formula.inputs) if formula.name in needed else set()
        return [formula for formula in self.formulas if formula.name in needed]

    @functools.cached_property
    def finest(self) -> float:
        """The system's narrowest line or fastest beat along the last dimension, at the start."""
        modes, atom = modes_of(self.call.system).values(), self.call.system.atom
        if self.last in ("time", "delay"):
            return 1 / (max(mode.g0 for mode in modes) or 1e-300)
        if not self.last.endswith(("frequency", "offset")):
            return np.inf
        return min(
            each or np.inf for each in (*(m.kappa for m in modes), atom.gamma + atom.dephasing)
        )

    @functools.cached_property
    def part_names(self) -> list[str]:
        """The formulas that give objects, such as a whole atom."""
        values = ((name, self.fields.get(name)) for name in self.sources)
        return [name for name, value in values if value is not None and not is_number(value)]

    def changes(self, values: Values) -> dict[str, Any]:
        """The fields that are the same in all rows."""
        names = self.fields.keys() - self.fixed  # the label ``atom`` is not that field
        return {name: each for name, each in self.known(values).items() if name in names}

    def instrument_at(self, values: Values) -> Instrument:
        """The instrument, with the given values for its free numbers."""
        known = self.known(values) if NUMBERS.keys() & self.sources else values
        changes: Any = {field: known[name] for name, field in NUMBERS.items() if name in known}
        return attrs.evolve(self.instrument, **changes) if changes else self.instrument

    def frequencies(self, values: Values, columns: Columns) -> np.ndarray:
        """ω, for the cable and the baseline."""
        if not self.sources.get("pump_frequency"):
            return columns["pump_frequency" if "pump_frequency" in columns else self.last]
        return self.known(values, columns)["pump_frequency"]


def _require_numbers(value: Any, name: str, settings: set[str]) -> None:
    if name in settings and np.asarray(value).dtype.kind not in "biufc":
        raise TypeError(
            f"derived[{name!r}] must return a number for each row, but gave {show(value)}. Check "
            "that the function has a return."
        )


def gain_and_background(values: Values) -> tuple[complex, complex]:
    """The detector's factor and offset."""
    gain, offset = values.get(GAIN[0], 1.0), values.get(BACKGROUND[0], 0.0)
    if GAIN[1] in values:
        gain = gain * np.exp(1j * values[GAIN[1]])
    return gain, complex(offset, values[BACKGROUND[1]]) if BACKGROUND[1] in values else offset


def _key(variables: tuple[str, ...], values: Values) -> tuple:
    """All that a solution depends on."""
    return (variables, *(each for name, each in values.items() if name not in _AFTER_SOLVING))


def _filled(values: np.ndarray, rows: int) -> np.ndarray:
    return values if values.ndim else np.full(rows, values)


class Bins(NamedTuple):
    """The rows of a histogram, over each of which the model is averaged."""

    widths: np.ndarray
    exposures: np.ndarray | float  #: for counts, each width over the usual one


@attrs.define(eq=False)
class Prediction:
    """A curve at some rows, which keeps what it has set up and solved."""

    curve: Curve
    columns: Columns
    on_solve: Callable[[], Any] = lambda: None
    bins: Bins | None = None  #: set if each row is a bin of a histogram
    _rows: dict[Any, Rows] = attrs.field(factory=dict)
    _solved: dict[tuple, list[np.ndarray]] = attrs.field(factory=dict)

    def __call__(self, values: Values) -> np.ndarray:
        """What the instrument reads at each row."""
        curve, instrument = self.curve, self.curve.instrument_at(values)
        detuning: Any = 0.0
        if instrument.delay or instrument.slope:
            detuning = curve.frequencies(values, self.columns) - curve.center
        read = instrument.read(self.signal(values), *gain_and_background(values), detuning)
        return read if self.bins is None else self.bins.exposures * read

    def prepare(self, each: Sequence[Values]) -> None:
        """Solve several sets of values in one call, where the calls would cost more than the work.

        That needs rows that are set up already, and that these values leave as they are.
        """
        curve, rows = self.curve, self._rows.get((0, self.curve.call.axis, False))
        count = len(self.columns[curve.last])
        if rows is None or len(self._rows) > 1 or not rows.estimator.is_one_shot:
            return
        if any(curve.sources.values()) or curve.part_names or len(each) * count > _TOGETHER:
            return
        if self.bins or curve.instrument.response or any(map(is_in_script, each[0])):
            return
        instruments = [curve.instrument_at(values) for values in each]
        if any(instrument.resolution or instrument.offset for instrument in instruments):
            return
        variables = max(map(self._variables, instruments))
        new = {_key(variables, values): values for values in each}
        new = {key: curve.changes(values) for key, values in new.items() if key not in self._solved}
        with contextlib.suppress(ValueError):  # which the values that cause it will meet again
            for key, found in zip(new, rows.values(variables, [*new.values()]), strict=True):
                self._keep(key, [_filled(array, count) for array in found], len(each[0]))

    def signal(self, values: Values) -> np.ndarray:
        """The variable with any mismatch, leakage and blur, before the detector."""
        instrument = self.curve.instrument_at(values)
        variables = self._variables(instrument)
        columns, at_rows = self._sampled(values)
        solved = self._solution(variables, values, columns)
        signal, amplitude = solved[0], solved[-1]
        if instrument.asymmetry or instrument.leakage:
            seen = instrument.amplitude(amplitude)
            signal = signal - abs(amplitude) ** 2 + abs(seen) ** 2 if len(variables) > 1 else seen
        if at_rows is None:
            return signal
        if np.iscomplexobj(signal) and instrument.reading != "linear":  # then powers are blurred
            return np.sqrt(abs(at_rows(abs(signal) ** 2))) + 0j
        return at_rows(signal)

    def amplitude(self, values: Values) -> np.ndarray:
        """The resonator's own amplitude, wherever it is solved."""
        variable = self.curve.variable
        variables = (variable, AMPLITUDES[variable]) if variable in AMPLITUDES else (variable,)
        return self._solution(variables, values, self._sampled(values)[0])[-1]

    def results(self, values: Values) -> tuple[list[xr.Dataset], np.ndarray]:
        """The solver's whole results, and the sampling error of the signal at each row."""
        results, variable = [], self.curve.variable

        def errors(rows: Rows, changes: dict[str, Any]) -> list[np.ndarray]:
            results.append(rows.result(changes))
            return [rows.picked(results[-1][f"{variable}_error"].values, variable)]

        columns, at_rows = self._sampled(values)
        (error,) = self._gathered(values, columns, errors)
        return results, error if at_rows is None else abs(at_rows(error))

    def best_solver(self, values: Values) -> Solver:
        """The solver that ``System`` would choose for most of the rows, at these values."""
        calls = self._calls(values, self._sampled(values)[0])
        return best_solver(*max(calls, key=lambda each: len(each[0]))[1:])

    def needed_realizations(self, values: Values) -> int:
        """How many ``Ensemble.tolerance`` asks for."""
        calls = self._calls(values, self.columns)
        return max(Rows.of(*each[1:]).estimator.needed_realizations() for each in calls)

    def _variables(self, instrument: Instrument) -> tuple[str, ...]:
        variable = self.curve.variable
        is_changed = variable in AMPLITUDES and (instrument.asymmetry or instrument.leakage)
        return (variable, AMPLITUDES[variable]) if is_changed else (variable,)

    def _solution(
        self, variables: tuple[str, ...], values: Values, columns: Columns
    ) -> list[np.ndarray]:
        if (key := _key(variables, values)) not in self._solved:
            found = self._gathered(
                values, columns, lambda rows, changes: rows.values(variables, [changes])[0]
            )
            self._keep(key, found, len(values))
        return self._solved[key]

    def _keep(self, key: tuple, found: list[np.ndarray], parameters: int) -> None:
        self._solved[key] = found
        if len(self._solved) > 2 + 2 * parameters:  # enough for one point and its slopes
            del self._solved[next(iter(self._solved))]
        self.on_solve()

    def _sampled(self, values: Values) -> tuple[Columns, Callable[[np.ndarray], np.ndarray] | None]:
        """The rows that are solved, and any function from values there to those at the data's."""
        curve, columns, instrument = self.curve, self.columns, self.curve.instrument_at(values)
        axis, last = curve.call.axis, curve.last
        steps: list[Any] = []
        if instrument.offset and axis in columns:
            columns = columns | {axis: columns[axis] - instrument.offset}
        if self.bins is not None:
            places, weights = _IN_BIN
            inside = columns[last][:, None] + self.bins.widths[:, None] * places / 2
            columns = {k: v.repeat(len(places)) for k, v in columns.items()} | {
                last: inside.ravel()
            }
            steps.append(lambda signal: signal.reshape(-1, len(places)) @ weights / 2)
        if (kernel := Kernel.of(instrument, curve.instrument, curve.finest)) is not None:
            origin = curve.call.started(curve.changes(values), {}).start if last == "time" else None
            blur = Blur.of(kernel, columns, last, origin)
            columns, steps = blur.nodes, [blur, *steps]
        if not steps:
            return columns, None
        return columns, lambda signal: functools.reduce(
            lambda each, step: step(each), steps, signal
        )

    def _gathered(
        self, values: Values, columns: Columns, solve: Callable[[Rows, dict], list[np.ndarray]]
    ) -> list[np.ndarray]:
        """Arrays over all rows, from those of each call that they need."""
        found, places = [], []
        for index, (own, call, settings, changes) in enumerate(self._calls(values, columns)):
            rows = self._rows.get(key := (index, call.axis, call.is_before_start))
            if rows is None or not rows.serves(call, settings, changes):
                rows = self._rows[key] = Rows.of(call, settings, changes)
            found.append([_filled(each, len(own)) for each in solve(rows, changes)])
            places.append(own)
        if len(found) == 1:
            return found[0]
        order = np.argsort(np.concatenate(places))
        return [np.concatenate(each)[order] for each in zip(*found, strict=True)]

    def _calls(self, values: Values, columns: Columns) -> Iterator[tuple[Any, Call, Columns, dict]]:
        """Rows share a call, unless their systems differ in whole parts or their scans differ."""
        curve, call, count = self.curve, self.curve.call, len(columns[self.curve.last])
        settings, common = self._settings(values, columns), curve.changes(values)
        deciding = sorted(set().union(*(curve.sources[name] for name in curve.part_names)))
        groups = rows_by([columns[name] for name in deciding], count)
        swept = {k: v for k, v in settings.items() if k not in (*LABELS, call.axis)}
        if call.solver.follows_sweep and swept:
            lines, scanned = scan_lines(swept), [*swept.values()][-1]
            if deciding or not all(
                np.array_equal(scanned[each], scanned[lines[0]]) for each in lines
            ):
                groups = rows_by(
                    [*(columns[name] for name in deciding), *[*swept.values()][:-1]], count
                )
        is_before = np.zeros(count, bool)
        if call.axis == "time":
            call = call.started(common, settings)
            is_before = (settings["time"] < call.start) & call.has_initial_state
        for group in groups:
            changes = common
            if deciding:
                known = curve.known(values, {name: columns[name][group[0]] for name in deciding})
                changes = common | {name: known[name] for name in curve.part_names}
            if len(groups) == 1 and not is_before.any():
                yield group, call, settings, changes
                return
            before, after = group[is_before[group]], group[~is_before[group]]
            if len(after):
                yield after, call, {k: v[after] for k, v in settings.items()}, changes
            if len(before):
                earlier = call.before_start()
                names = (
                    k for k in settings if not is_in_script(k) and (earlier.axis or k != "time")
                )
                yield before, earlier, {k: settings[k][before] for k in names}, split(changes)[0]

    def _settings(self, values: Values, columns: Columns) -> Columns:
        """What differs between rows, in the order of the dimensions that it comes from."""
        curve, count = self.curve, len(columns[self.curve.last])
        known = curve.known(values, columns)
        settings: Columns = {}
        for dim in curve.dims:
            own = [dim, *(name for name, sources in curve.sources.items() if dim in sources)]
            for name in own:
                is_setting = name in curve.fields or name in (*LABELS, curve.call.axis)
                if is_setting and name not in curve.part_names:
                    settings.pop(name, None)
                    settings[name] = known[name] if name == dim else known[name] + np.zeros(count)
        labels = {
            name: np.full(count, each) for name, each in curve.fixed.items() if name in LABELS
        }
        if curve.call.axis in curve.sources and (offset := curve.instrument_at(values).offset):
            settings[curve.call.axis] = settings[curve.call.axis] - offset
        return labels | settings

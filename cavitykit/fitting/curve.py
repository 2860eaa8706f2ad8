"""The model of one trace: from the parameters, through the system and the instrument, to rows."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import xarray as xr

from cavitykit.fitting.formulas import Formula
from cavitykit.fitting.instrument import NUMBERS, Instrument
from cavitykit.fitting.layout import rows_by, scan_lines
from cavitykit.fitting.observations import LABELS, Columns
from cavitykit.fitting.rows import Call, Rows
from cavitykit.model.experiment import modes_of
from cavitykit.support.checks import is_number

#: The detector's own parameters. The last of each pair is for complex data.
GAIN, BACKGROUND = ("scale", "phase"), ("background", "background_imag")

_AFTER_SOLVING = {
    *GAIN,
    *BACKGROUND,
    "instrument_delay",
    "instrument_slope",
    "instrument_asymmetry",
}
_REACH, _NODES = 6, 4  # the widths that a blur reaches, and the fewest nodes in each
_MOST_NODES = 32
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
        """The parameters and the columns, with every formula that they suffice for."""
        known = {**self.fixed, **values, **(columns or {})}
        for formula in self.formulas:
            if self.sources[formula.name].issubset(columns or ()):
                is_part = formula.name in self.part_names
                if not (
                    is_part and any(np.ndim(known[each]) for each in self.sources[formula.name])
                ):
                    known[formula.name] = formula(self.fields | known)
        return known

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


@attrs.define(eq=False)
class Prediction:
    """A curve at some rows, which keeps what it has set up and solved."""

    curve: Curve
    columns: Columns
    on_solve: Callable[[], Any] = lambda: None
    _rows: dict[Any, Rows] = attrs.field(factory=dict)
    _solved: dict[tuple, list[np.ndarray]] = attrs.field(factory=dict)

    def __call__(self, values: Values) -> np.ndarray:
        """What the instrument reads at each row."""
        curve, instrument = self.curve, self.curve.instrument_at(values)
        detuning: Any = 0.0
        if instrument.delay or instrument.slope:
            detuning = curve.frequencies(values, self.columns) - curve.center
        return instrument.read(self.signal(values), *gain_and_background(values), detuning)

    def prepare(self, each: Sequence[Values]) -> None:
        """Solve several sets of values in one call, where the calls would cost more than the work.

        That needs rows that are set up already, and that these values leave as they are.
        """
        curve, rows = self.curve, self._rows.get((0, self.curve.call.axis))
        count = len(self.columns[curve.last])
        if rows is None or len(self._rows) > 1 or not rows.estimator.is_one_shot:
            return
        if any(curve.sources.values()) or curve.part_names or len(each) * count > _TOGETHER:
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
        """The variable with any mismatch and blur, before the detector."""
        instrument = self.curve.instrument_at(values)
        variables = self._variables(instrument)
        key, has_power = _key(variables, values), len(variables) > 1
        columns, weights = self._blurred(instrument)
        if key not in self._solved:
            found = self._gathered(
                values, columns, lambda rows, changes: rows.values(variables, [changes])[0]
            )
            self._keep(key, found, len(values))
        signal, amplitude = self._solved[key][0], self._solved[key][-1]
        if instrument.asymmetry:
            turned = 1 - (1 - amplitude) * np.exp(1j * instrument.asymmetry)
            signal = signal - abs(amplitude) ** 2 + abs(turned) ** 2 if has_power else turned
        if weights is None:
            return signal
        if np.iscomplexobj(signal) and instrument.reading != "linear":  # then powers are blurred
            return np.sqrt((weights * abs(signal.reshape(weights.shape)) ** 2).sum(axis=1)) + 0j
        return (weights * signal.reshape(weights.shape)).sum(axis=1)

    def results(self, values: Values) -> tuple[list[xr.Dataset], np.ndarray]:
        """The solver's whole results, and the sampling error of the signal at each row."""
        results, variable = [], self.curve.variable

        def errors(rows: Rows, changes: dict[str, Any]) -> list[np.ndarray]:
            results.append(rows.result(changes))
            return [rows.picked(results[-1][f"{variable}_error"].values, variable)]

        columns, weights = self._blurred(self.curve.instrument_at(values))
        (error,) = self._gathered(values, columns, errors)
        return results, error if weights is None else error.reshape(weights.shape).mean(axis=1)

    def needed_realizations(self, values: Values) -> int:
        """How many ``Ensemble.tolerance`` asks for."""
        calls = self._calls(values, self.columns)
        return max(Rows.of(*each[1:]).estimator.needed_realizations() for each in calls)

    def _variables(self, instrument: Instrument) -> tuple[str, ...]:
        has_power = self.curve.variable == "reflection" and instrument.asymmetry != 0
        return (self.curve.variable, *["reflection_amplitude"] * has_power)

    def _keep(self, key: tuple, found: list[np.ndarray], parameters: int) -> None:
        self._solved[key] = found
        if len(self._solved) > 2 + 2 * parameters:  # enough for one point and its slopes
            del self._solved[next(iter(self._solved))]
        self.on_solve()

    def _blurred(self, instrument: Instrument) -> tuple[Columns, np.ndarray | None]:
        """The rows that are solved, and for a blur their weights over rows × nodes.

        All nodes lie on one lattice, so that rows share them. It holds zero, where g2 has a cusp.
        """
        columns, axis, last = self.columns, self.curve.call.axis, self.curve.last
        if instrument.offset and axis in columns:
            columns = columns | {axis: columns[axis] - instrument.offset}
        if not (width := instrument.resolution):
            return columns, None
        spacing = width / (count := self._nodes_in_a_width())
        steps = np.arange(-_REACH * count, _REACH * count + 1)
        nodes = spacing * (np.rint(columns[last] / spacing)[:, None] + steps)
        weights = np.exp(-0.5 * ((nodes - columns[last][:, None]) / width) ** 2)
        spread = {name: column.repeat(len(steps)) for name, column in columns.items()}
        return spread | {last: nodes.ravel()}, weights / weights.sum(axis=1, keepdims=True)

    def _nodes_in_a_width(self) -> int:
        """Enough for the system's narrowest line or fastest beat, at the start of the fit."""
        system, width = self.curve.call.system, self.curve.instrument.resolution
        modes, atom = modes_of(system).values(), system.atom
        rates = [
            *(mode.kappa or np.inf for mode in modes),
            *filter(None, [atom.gamma + atom.dephasing]),
        ]
        ratio = 0.0
        if self.curve.last in ("time", "delay"):
            ratio = width * max(mode.g0 for mode in modes)
        elif self.curve.last.endswith(("frequency", "offset")):
            ratio = width / min(rates)
        return int(np.clip(2 * ratio, _NODES, _MOST_NODES))

    def _gathered(
        self, values: Values, columns: Columns, solve: Callable[[Rows, dict], list[np.ndarray]]
    ) -> list[np.ndarray]:
        """Arrays over all rows, from those of each call that they need."""
        found, places = [], []
        for index, (own, call, settings, changes) in enumerate(self._calls(values, columns)):
            rows = self._rows.get(key := (index, call.axis))
            if rows is None or not rows.serves(settings, changes):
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
        if call.axis == "time" and call.arguments.get("initial") == "steady":
            is_before = settings["time"] < 0  # the envelopes have not begun to act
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
                own = {k: v[before] for k, v in settings.items() if k != "time"}
                yield before, attrs.evolve(call, axis=None, arguments={}), own, changes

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

"""Finished statistics as an ``xarray.Dataset``, with its warnings and its provenance."""

import json
import sys
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cavitykit.averaging.measurement import MARK
from cavitykit.averaging.progress import Progress, Slot
from cavitykit.averaging.statistics import Arrays
from cavitykit.measurements.compare import Comparison
from cavitykit.measurements.fingerprint import fingerprint
from cavitykit.measurements.run_warnings import RunWarnings
from cavitykit.model.encoding import encode, system_to_json
from cavitykit.solvers.choice.catalog import SOLVER_CLASSES
from cavitykit.support.versions import FORMAT_VERSION, __version__

_PACKAGE = str(Path(__file__).parent.parent)
_RELIABLE = "error_is_reliable"


class Outcome(NamedTuple):
    """A result whose warnings have not been raised yet."""

    result: xr.Dataset
    cautions: list[Warning]
    findings: RunWarnings  #: about the first solver

    def announced(self) -> xr.Dataset:
        """The result, after its warnings have been raised at the user's call."""
        for caution in self.cautions:
            warn(caution)
        return self.result


def outcome_of(
    progress: Progress,
    cautions: list[Warning],
    comparison: Comparison | None = None,
    is_chosen: bool = False,
) -> Outcome:
    """Build the result of a run. ``is_chosen`` says that the package has picked its solver."""
    job, first = progress.job, progress.job.measurements[0]
    dimensions = first.dimensions()
    findings = [RunWarnings(progress, n, dimensions) for n in range(len(job.measurements))]
    pieces: dict[Slot, Arrays] = {}
    for index in range(len(progress.blocks)):
        pieces |= _reported(progress, index, dimensions, findings, comparison)

    data, coordinates = {}, job.grid.coordinates() | first.coordinates()
    axes = (*["solver"] * bool(comparison), *job.grid.axes)
    arrays = _assembled(progress, pieces, bool(comparison))
    for name, values in arrays.items():
        own = _own_dimensions(name, dimensions) if values.ndim > len(axes) else ()
        data[name] = axes + own, values
    if job.system.ensemble.pointwise:
        coordinates["shots"] = tuple(job.grid.axes), job.grid.unfold(progress.shots())
    if comparison:
        coordinates["solver"] = np.array(comparison.labels, dtype=object)
    cautions, errors = job.oddities() + cautions, []
    for number, found in enumerate(findings):
        prefix = f"{comparison.labels[number]}: " if comparison else ""
        cautions += [type(w)(prefix + str(w)) for w in found.warnings(is_chosen)]
        errors.append(found.errors)
    attributes = _provenance(progress, comparison)
    worst = {name: float(np.max([each.get(name, 0) for each in errors])) for name in errors[0]}
    attributes["approximation_error"] = worst["photon_number"]
    attributes["approximation_errors"] = json.dumps(worst)
    for dims, values in data.values():  # a dimension without a coordinate is counted from zero
        for dim, size in zip(dims, values.shape, strict=True):
            if dim not in coordinates:
                coordinates[dim] = np.arange(size)
    result = recorded(xr.Dataset(data, coordinates, attributes), arrays, cautions)
    return Outcome(result, cautions, findings[0])


def _reported(
    progress: Progress,
    index: int,
    dimensions: dict[str, tuple[str, ...]],
    findings: list[RunWarnings],
    comparison: Comparison | None,
) -> dict[Slot, Arrays]:
    """What each solver contributes to the result at the points of one block."""
    estimates = [progress.replicates((index, number)) for number in range(len(findings))]
    variables, pieces = _variables(progress, estimates, dimensions), {}
    for number, own in enumerate(variables):
        slot = index, number
        if comparison:
            own = _with_deviations(own, variables[comparison.reference])
        resolutions = progress.resolutions(slot, estimates[number])
        piece = pieces[slot] = progress.summary(slot, own, resolutions)
        for name, rows in progress.rows.get(slot, {}).items():
            piece[name] = rows.swapaxes(0, 1)
            if comparison:  # modes have a partner only where both solvers have equally many
                other = progress.rows[index, comparison.reference][name]
                gap = rows - other if rows.shape == other.shape else np.nan * rows
                piece[f"{name}_deviation"] = gap.swapaxes(0, 1)
        if (is_reliable := findings[number].add(index, estimates[number])) is not None:
            kept = 1 + len(dimensions.get("photon_number", ()))
            if is_reliable.ndim > kept:
                is_reliable = np.asarray(is_reliable.all(tuple(range(kept, is_reliable.ndim))))
            piece[_RELIABLE] = is_reliable
    return pieces


def _with_deviations(own: Arrays, reference: Arrays) -> Arrays:
    both = {}
    for name, replicates in own.items():
        other = reference[name] if reference[name].shape[2:] == replicates.shape[2:] else np.nan
        both[name], both[f"{name}_deviation"] = replicates, replicates - other
    return both


def _own_dimensions(name: str, dimensions: dict[str, tuple[str, ...]]) -> tuple[str, ...]:
    """Those of a variable besides the sweep's. Errors and deviations have those of their values."""
    if name == _RELIABLE:
        return dimensions["photon_number"]
    return dimensions[name.removesuffix("_error").removesuffix("_deviation")]


def recorded(result: xr.Dataset, arrays: Arrays, cautions: list[Warning]) -> xr.Dataset:
    """The result, with a record of its warnings and the fingerprint of its arrays."""
    lines = [f"{type(each).__name__}: {each}" for each in cautions]
    result.attrs.update(warnings="\n".join(lines), fingerprint=fingerprint(arrays))
    return result


def _variables(
    progress: Progress, estimates: list[Arrays], dimensions: dict[str, tuple[str, ...]]
) -> list[Arrays]:
    """Each solver's reported variables. One that never raises a flag has a share of 0."""
    names = [name for name in dimensions if name in estimates[0]]
    variables = [{name: each[name] for name in names} for each in estimates]
    flags = {
        flag.name for each in progress.job.measurements for flag in each.flags() if flag.reported
    }
    for name in sorted(flags):
        if marks := [each[MARK + name] for each in estimates if MARK + name in each]:
            for own, each in zip(variables, estimates, strict=True):
                own[f"{name}_fraction"] = each.get(MARK + name, np.zeros_like(marks[0]))
    return variables


def _assembled(progress: Progress, pieces: dict[Slot, Arrays], is_comparison: bool) -> Arrays:
    """Each variable over any solvers, the grid's axes, and its own."""
    job, grid = progress.job, progress.job.grid
    is_whole = len(pieces) == 1 and not (is_comparison or job.keeps_rows)
    if is_whole and len(grid.axes) == 1 and {*map(len, pieces[0, 0].values())} == {grid.size}:
        return pieces[0, 0]  # which already runs along the one axis
    by_name: dict[str, dict[Slot, np.ndarray]] = defaultdict(dict)
    for slot, piece in pieces.items():
        for name, values in piece.items():
            by_name[name][slot] = values
    assembled = {}
    for name in sorted(by_name, key=_RELIABLE.__eq__):
        parts = by_name.pop(name)
        arrays = [*map(grid.unfold, _stacked(progress, parts))]
        assembled[name] = np.stack(arrays) if is_comparison else arrays[0]
        for slot in parts:  # so that a large result is never held twice
            del pieces[slot][name]
    return assembled


def _stacked(progress: Progress, parts: dict[Slot, np.ndarray]) -> np.ndarray:
    """Solvers × experiments × shared points × …, with NaN where an experiment has fewer modes.

    A part with one point serves all those of its block, as the density of atoms does.
    """
    job, first = progress.job, next(iter(parts.values()))
    is_regular = len(job.measurements) == 1 and len(first) == job.grid.size and not job.keeps_rows
    if is_regular and len(parts) == len(job.samplers):
        return first[None, None] if len(parts) == 1 else np.array([[*parts.values()]])
    shapes = [part.shape[1:] for part in parts.values()]
    shape = (len(job.measurements), len(job.samplers), job.grid.size, *map(max, *shapes, shapes[0]))
    stacked = np.full(shape, np.nan, first.dtype)
    for (index, number), part in parts.items():
        block = progress.blocks[index]
        inner = (slice(block.start, block.stop), *map(slice, part.shape[1:]))
        stacked[number, block.experiment][inner] = part
    return stacked


def _provenance(progress: Progress, comparison: Comparison | None) -> dict[str, Any]:
    job = progress.job
    solvers = [each.solver for each in job.measurements]
    used = [
        min(progress.target, sampler.realizations) if sampler.is_random else sampler.realizations
        for sampler in job.samplers
    ]
    settings = job.measurements[0].settings()
    if comparison:
        settings = settings | {"reference": comparison.labels[comparison.reference]}
        if (verb := job.measurements[0].verb) != "steady_state":
            settings["verb"] = verb
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "verb": "compare" if comparison else job.measurements[0].verb,
        "system": system_to_json(job.system),
        "solver": json.dumps(encode(solvers if comparison else solvers[0], SOLVER_CLASSES)),
        "arguments": json.dumps(encode(settings)),
        "sweep": json.dumps(list(job.grid.names)),
        "realizations": max(used),
    }


def warn(caution: Warning) -> None:
    """Raise a warning at the first caller outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(caution, stacklevel=level)

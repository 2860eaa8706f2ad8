"""The runs that an earlier release got wrong, so that their checkpoints must not go on."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cavitykit.averaging.job import Job
from cavitykit.averaging.occupations import has_occupations
from cavitykit.model.batch import Points
from cavitykit.model.multimode import Multimode, overridden
from cavitykit.model.parameters import SHARED
from cavitykit.solvers.contract.request import Request

_FAINT = 1e-4  # a drive, over the linewidths, from which incoherent light could be lost in rounding


def fault_in(header: Mapping[str, Any], job: Job, has_nan: bool = False) -> str | None:
    """What was wrong with this job in the release that wrote the header, or None if nothing."""
    faults = {3: _faults_before_format_3(header, job), 4: _faults_before_format_4(job, has_nan)}
    later = (each for version, each in faults.items() if header["format_version"] < version)
    return next(itertools.chain(*later), None)


def _faults_before_format_4(job: Job, has_nan: bool) -> Iterator[str]:
    for sampler, requests in zip(job.samplers, job.requests, strict=True):
        for request in requests:
            if "spin" in request.features and has_occupations(sampler.experiment):
                yield "took the scatter between the samples of a Cloud for noise of the spin"
            if has_nan and request.verb == "evolve":
                yield "gave NaN for a pulse that rises smoothly from nothing"


def _faults_before_format_3(header: Mapping[str, Any], job: Job) -> Iterator[str]:
    cavity, grid = job.system.cavity, job.grid
    if isinstance(cavity, Multimode) and header.get("shares_g0"):
        yield "gave every point of a sweep of cavity_g0 in a Multimode the largest value"
    for own, common in overridden(cavity, grid.names).items():
        if common in SHARED and set(_axis_of(job, common)).issubset(SHARED):
            yield f"ignored {own} in a sweep that also has {common}"
    for index, sampler in enumerate(job.samplers):
        if has_occupations(sampler.experiment):
            yield "gave the samples of a Cloud equal weights, without the noise of real atoms"
        points = grid.points(index, 0, grid.size)
        for measurement, request in zip(job.measurements, job.requests[index], strict=True):
            solver, verb = measurement.solver, measurement.verb
            has_frame = not solver.keeps_cavity or verb == "modes"
            if has_frame and _is_off_frame(points, "chirp" in request.features):
                yield "let Pump.frequency change the results of a system without a pump"
            if solver.approximation == "wigner" and points.linewidth.any():
                yield "left out a part of the noise of decay in TruncatedWigner"
            if solver.approximation == "wigner" and has_frame and points.kappa_bar.imag.any():
                yield "left out the Lamb shift of a detuned cavity in TruncatedWigner"
            if solver.approximation == "linear":
                yield from _missed_light(request, solver.as_solved(request).features)
            if solver.approximation in ("semiclassical", "maxwell_bloch"):
                yield from _mean_field_faults(request, points, solver.keeps_cavity)
            if verb == "emission" and request.levels is not None:
                batch = sampler.batch(0, 1)[1]
                drive = abs(points.empty_field) * abs(batch.coupling).max(initial=0)
                drive += abs(batch.transverse).max(initial=0)
                widths = abs(points.detuning) + points.linewidth + abs(points.kappa_bar)
                if ((drive > 0) & (drive < _FAINT * widths)).any():
                    yield "lost the faint emission of atoms with more levels in rounding"


def _mean_field_faults(request: Request, points: Points, keeps_cavity: bool) -> Iterator[str]:
    has_gain = (points.repump > 0) | (request.levels is not None and request.levels.has_gain)
    may_lase = (has_gain & (points.eta == 0)).any()
    if may_lase and request.pairs:
        yield "gave a laser no polarization_correlation"
    if may_lase and request.verb == "modes":
        yield "found the modes of a laser in a frame in which it does not stand still"
    if request.verb == "modes" and "weights" in request.features and keeps_cavity:
        yield "gave each sample of a Cloud the cavity_overlap of one atom"


def _missed_light(request: Request, solved: frozenset[str]) -> Iterator[str]:
    """The linear solver's, given the features that the request is solved with."""
    verb, asked, levels = request.verb, request.features, request.levels
    if "dephasing" not in solved:
        return
    if verb != "modes" and levels is not None and levels.has_coupled_transitions:
        yield "took two transitions of a dephased Zeeman atom for two atoms"
    if asked & {"modes", "levels"} and not solved & {"modes", "levels"}:
        yield "left out the incoherent light of this mode or these two levels"
    is_steady = verb in ("steady_state", "profiles")
    if is_steady and "modes" in solved and "levels" not in solved:
        yield "left out the incoherent light of dephased atoms in several modes"


def _axis_of(job: Job, name: str) -> Mapping[str, np.ndarray]:
    return next(axis for axis in job.grid.axes.values() if name in axis)


def _is_off_frame(points: Points, is_chirped: bool) -> bool:
    return points.frame_offset is not None and (is_chirped or bool(points.frame_offset.any()))

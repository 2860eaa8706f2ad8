"""Which sweep points have reached ``Ensemble.tolerance``, and how the others go on alone.

A run goes in rounds, each with twice the realizations of the last. Between two rounds, blocks are
cut wherever finished points meet unfinished ones. That depends only on the statistics and on
declared costs, so it is the same on every executor, and after a checkpoint.
"""

import itertools

import numpy as np

from cavitykit.averaging.job import Block, Job
from cavitykit.averaging.progress import Progress


def precisions(progress: Progress, name: str) -> tuple[np.ndarray, np.ndarray]:
    """A variable's error over its largest size anywhere, and whether that error is reliable.

    Both run over experiments × shared points, and hold the worst of all solvers and times.
    """
    job = progress.job
    shape = (len(job.measurements), len(job.samplers), job.grid.size)
    errors, sizes, is_reliable = np.zeros(shape), np.zeros(shape), np.ones(shape, bool)
    for slot in progress.moments:
        block, estimates = progress.blocks[slot[0]], progress.replicates(slot)
        where = slot[1], block.experiment, slice(block.start, block.stop)
        if (values := estimates.get(name)) is None:  # as the transmission without a pump
            continue
        summary = progress.summary(slot, {name: values}, progress.resolutions(slot, estimates))
        error, exists = np.nan_to_num(summary[f"{name}_error"], nan=np.inf), np.isfinite(values[0])
        errors[where], sizes[where] = (
            _worst(np.where(exists, each, 0)) for each in (error, abs(values[0]))
        )
        photons = estimates["photon_number"][0] if job.system.ensemble.pointwise else None
        if photons is not None and (reliable := progress.reliability(slot, photons)) is not None:
            is_reliable[where] = ~_worst(~reliable)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        shares = np.where(errors > 0, errors / sizes.max(axis=(1, 2), keepdims=True), 0)
    return shares.max(axis=0), np.asarray(is_reliable.all(axis=0))


def go_on_at(progress: Progress, is_open: np.ndarray) -> None:
    """Begin the next round, at only those of the experiments × shared points that are open."""
    job, moments = progress.job, {}
    blocks: list[Block] = []
    is_open = _with_whole_scans(job, is_open)
    for index, old in enumerate(progress.blocks):
        least_gap = job.points_worth_a_block(old.experiment, progress.target)
        for start, stop, goes_on in _runs(is_open[old.experiment, old.start : old.stop], least_gap):
            shots = (
                job.chunk_shots(old.experiment, stop - start) if goes_on else (0,) * len(old.shots)
            )
            for number in range(len(shots)):
                own = progress.moments[index, number]
                is_whole = stop - start == old.stop - old.start
                moments[len(blocks), number] = (
                    own if is_whole else own.of_points(slice(start, stop))
                )
            blocks.append(Block(old.experiment, old.start + start, old.start + stop, shots))
    # One statement changes all three, so that Ctrl-C never saves a checkpoint in between.
    progress.blocks, progress.moments, progress.target = blocks, moments, 2 * progress.target


def _worst(values: np.ndarray) -> np.ndarray:
    """The largest at each point."""
    return values.reshape(len(values), -1).max(axis=1)


def _with_whole_scans(job: Job, is_open: np.ndarray) -> np.ndarray:
    """A scan goes on at all of its points, if it does at any."""
    if not any(each.solver.follows_sweep for each in job.measurements):
        return is_open
    length, is_shared = job.grid.last_axis()
    lines = is_open.reshape(-1, length, 1 if is_shared else job.grid.size)
    return np.broadcast_to(lines.any(axis=1, keepdims=True), lines.shape).reshape(is_open.shape)


def _runs(is_open: np.ndarray, least_gap: float) -> list[tuple[int, int, bool]]:
    """Stretches of points that all go on, or all rest. A gap too short to pay is filled."""
    is_open, places = is_open.copy(), np.flatnonzero(is_open)
    for before, after in itertools.pairwise(places):
        is_open[before:after] |= after - before - 1 < least_gap
    edges = [0, *(np.flatnonzero(np.diff(is_open)) + 1).tolist(), len(is_open)]
    return [(start, stop, bool(is_open[start])) for start, stop in itertools.pairwise(edges)]

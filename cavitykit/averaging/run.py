"""Run a job to its end, or until it reaches the ensemble's tolerance."""

import contextlib
from pathlib import Path

import numpy as np

from cavitykit.averaging.checkpoint import Checkpoint
from cavitykit.averaging.display import Forecast, compile_notice, progress_bar
from cavitykit.averaging.execution import Execution
from cavitykit.averaging.job import Job
from cavitykit.averaging.progress import Progress
from cavitykit.averaging.sampling import GROUPS
from cavitykit.averaging.stopping_rule import go_on_at, precisions
from cavitykit.averaging.workers import Workers, chosen_threads, shares_memory
from cavitykit.numerics.private.libraries import while_compiling
from cavitykit.solvers.contract.flags import ConvergenceWarning
from cavitykit.support.checks import as_choice

# With fewer, an error estimate is too often small by chance.
_FIRST_ROUND = 8 * GROUPS


def run(job: Job, execution: Execution) -> tuple[Progress, list[Warning]]:
    """The finished statistics, and a warning if the cap came before the tolerance."""
    tolerance, watch = job.system.ensemble.tolerance, job.system.ensemble.watch
    if job.keeps_rows or job.system.state.recorded_shots():
        tolerance = None
    if tolerance is not None:
        as_choice(
            watch, "Ensemble.watch", dict.fromkeys(["field", *job.measurements[0].dimensions()])
        )
    unseeded = job.samplers[0].unseeded
    if unseeded and not shares_memory(execution.executor):
        raise ValueError(
            f"{unseeded[0]} holds random numbers of its own, and every task on this executor would "
            "get a copy that draws the same ones. Leave Execution.executor out."
        )
    most = np.array([[job.count(each)] for each in job.samplers])
    cap = int(most.max())
    path = execution.checkpoint
    checkpoint = None if path is None else Checkpoint(Path(path), job)
    progress = checkpoint.resume() if checkpoint else None
    if progress is None:
        progress = Progress(job, list(job.blocks()), target=_FIRST_ROUND if tolerance else cap)

    is_plain = not (checkpoint or tolerance or execution.executor or execution.progress is True)
    if is_plain and job.is_small:
        chosen_threads()  # which refuses a faulty CAVITYKIT_THREADS, whatever the size of the job
        with compile_notice(execution.progress):
            for slot, chunk in progress.chunks():
                progress.add(slot, *chunk())
        return progress, []

    with contextlib.ExitStack() as stack:
        forecast = Forecast(progress, lambda: workers.count())
        stack.enter_context(while_compiling(forecast.pause, forecast.resume))
        label = ", ".join(type(each.solver).__name__ for each in job.measurements)
        bar = stack.enter_context(progress_bar(execution.progress, label, *progress.solves()))
        if checkpoint:
            checkpoint.save(progress)  # an unwritable path should fail now, not after hours
            stack.callback(checkpoint.save_or_warn, progress)
        workers: Workers = stack.enter_context(Workers(execution, forecast.check))
        while True:
            for slot, (moments, rows) in workers.in_order(progress.chunks()):
                bar.update(progress.add(slot, moments, rows))
                forecast.check()
                if checkpoint:
                    checkpoint.save_if_due(progress)
            if tolerance is None:
                return progress, []
            precision, is_reliable = precisions(progress, watch)
            is_open = (precision > tolerance) | ~is_reliable
            if not is_open.any() or (progress.shots() >= most)[is_open].all():
                is_missed = bool(precision.max() > tolerance)
                return progress, [_capped(tolerance, watch, precision.max(), cap)] * is_missed
            if job.system.ensemble.pointwise:
                go_on_at(progress, is_open)
                bar.total = progress.solves()[1]
            else:
                progress.target *= 2  # Sobol points are most even at powers of two


def _capped(tolerance: float, watch: str, precision: float, cap: int) -> Warning:
    return ConvergenceWarning(
        f"Ensemble.tolerance={tolerance:g} was not reached: after the cap of {cap:,} realizations, "
        f"{watch}_error is {precision:.2g} of its size. Raise Ensemble.realizations."
    )

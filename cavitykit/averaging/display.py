"""What a watching user sees: a progress bar, and a word on compiling and on very long runs."""

import contextlib
import importlib.util
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from cavitykit.averaging.progress import Progress
from cavitykit.numerics.private.libraries import while_compiling

_QUIET_SECONDS = 2.0
_LONG_SECONDS = 600.0
_PATIENCE_SECONDS = 20.0  # for a forecast to be measured, before it is taken from declared costs


def compile_notice(progress: bool | str) -> contextlib.AbstractContextManager:
    """A context in which a watching user is told, once, that kernels are being compiled."""
    due = ["cavitykit is compiling, for a minute or so. Later runs will start at once."]

    def tell() -> None:
        if due and _is_shown(progress):
            print(due.pop(), file=sys.stderr)

    return while_compiling(tell)


def _is_shown(progress: bool | str) -> bool:
    if progress != "auto":
        return bool(progress)
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _bar_class() -> Any:
    """The tqdm class to use. ``tqdm.auto`` would warn in a notebook that has no widgets."""
    has_widgets = "ipykernel" in sys.modules and importlib.util.find_spec("ipywidgets")
    return importlib.import_module("tqdm.auto" if has_widgets else "tqdm").tqdm


@contextlib.contextmanager
def progress_bar(
    progress: bool | str, label: str, done: int, total: int | None, unit: str = "solves"
) -> Iterator[Any]:
    """A tqdm bar that counts solves, by default: each is one realization at one sweep point."""
    automatic = progress == "auto"
    bar = _bar_class()(
        desc=label,
        initial=done,
        total=total,
        unit=f" {unit}",
        unit_scale=True,
        delay=_QUIET_SECONDS if automatic else 0,
        leave=not automatic,
        disable=not _is_shown(progress),
    )
    with bar, compile_notice(progress):
        yield bar


class Forecast:
    """Says once, terminal or not, that a run will take over ten minutes."""

    def __init__(self, progress: Progress, workers: Callable[[], int]) -> None:
        self._progress, self._workers = progress, workers
        self._started = self._checked = time.monotonic()
        self._done = progress.seconds()[0] if progress.moments else 0.0
        self._compiling, self._compiled_at = 0, self._started
        self._is_due = True

    def pause(self) -> None:
        """Note that a compilation starts, which says nothing of the work's pace."""
        self._compiling += 1

    def resume(self) -> None:
        """Note that a compilation has ended."""
        self._compiling, self._compiled_at = self._compiling - 1, time.monotonic()

    def check(self) -> None:
        """Speak, if the time has come."""
        now = time.monotonic()
        if not self._is_due or now - self._started < _PATIENCE_SECONDS or now < self._checked:
            return
        done, total, chunk = self._progress.seconds()
        self._checked = now + max(0.1 * (now - self._started), 20 * (time.monotonic() - now))
        busy = 0.0 if self._compiling else now - self._compiled_at
        if done > self._done and busy > _PATIENCE_SECONDS / 4:
            left = (total - done) * busy / (done - self._done)
        else:  # the first chunks are still running, and have taken at least this long
            left = (total - done) * max(1.0, busy / chunk) / min(self._workers(), total / chunk)
        if left + now - self._started > _LONG_SECONDS:
            self._is_due = False
            span = f"{left / 3600:,.1f} hours" if left > 5400 else f"{left / 60:.0f} minutes"
            print(
                f"cavitykit: this call needs roughly {span} more. {self._remedy()}", file=sys.stderr
            )

    def _remedy(self) -> str:
        job = self._progress.job
        sizes = {
            "realizations": max(map(job.count, job.samplers)),
            "sweep points": job.grid.size * len(job.samplers),
            "atoms": max(sampler.atoms for sampler in job.samplers),
            "time steps": round(max(row[0].steps for row in job.requests)),
        }
        listed = ", ".join(f"{size:,} {name}" for name, size in sizes.items() if size > 1)
        return (
            f"To shorten it, reduce its {listed or 'size'}, or see System.advise for a faster "
            "solver. Execution(checkpoint=...) lets it be interrupted and resumed."
        )

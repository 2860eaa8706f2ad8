"""What a watching user sees: a progress bar, and a word when kernels must be compiled."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from numba.core import event

_QUIET_SECONDS = 2.0


class _CompileNotice(event.Listener):
    def __init__(self, bar: Any) -> None:
        self._is_due = not bar.disable

    def on_start(self, _: Any) -> None:
        if self._is_due:
            self._is_due = False
            notice = "cavitykit is compiling, for up to a minute. Later runs will start at once."
            print(notice, file=sys.stderr)

    def on_end(self, _: Any) -> None:
        """Nothing: the bar takes over."""


@contextlib.contextmanager
def progress_bar(progress: bool | str, label: str, done: int, total: int) -> Iterator[Any]:
    """A tqdm bar that counts solves, each one realization at one sweep point."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a notebook without widgets gets the text bar
        from tqdm.auto import tqdm

    automatic = progress == "auto"
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    bar = tqdm(
        desc=label,
        initial=done,
        total=total,
        unit=" solves",
        unit_scale=True,
        delay=_QUIET_SECONDS if automatic else 0,
        leave=not automatic,
        disable=not (watched if automatic else progress),
    )
    with bar, event.install_listener("numba:compile", _CompileNotice(bar)):
        yield bar

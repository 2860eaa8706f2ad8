"""An instrument's response along the data's last dimension, as a convolution on a lattice.

The signal is solved on the nodes of one even lattice, wherever some row is within the response's
reach. Rows share those nodes, and the convolution is done by FFT, so memory grows only as the data.
"""

from typing import NamedTuple

import numpy as np

from cavitykit.fitting.instrument import Instrument
from cavitykit.fitting.layout import rows_by
from cavitykit.fitting.observations import Columns
from cavitykit.model.shapes import Interpolated

_REACH = 6  # the widths that a Gaussian blur reaches
_FEWEST, _MOST = 4, 32  # nodes in the rms width of a response
_LONGEST = 2**17  # samples of a response
_FINE = 2001  # samples from which the width of a shape is found
# The nodes that a row is interpolated from. A measured response is noisy, and so gets few.
_OF_GAUSSIAN, _OF_RESPONSE = 8, 4


class Kernel(NamedTuple):
    """A response, sampled at ``first + spacing × (0, 1, …)``."""

    weights: np.ndarray
    first: float
    spacing: float
    order: int

    @classmethod
    def of(cls, instrument: Instrument, start: Instrument, finest: float) -> "Kernel | None":
        """None if there is no blur. The signal has features as narrow as ``finest``.

        The number of nodes is that for the ``start`` of a fit, so that a free width acts smoothly.
        """
        if width := instrument.resolution:
            count = _nodes_in(start.resolution, finest)
            steps = np.arange(-_REACH * count, _REACH * count + 1) / count
            weights = np.exp(-(steps**2) / 2)
            return cls(weights / weights.sum(), width * steps[0], width / count, _OF_GAUSSIAN)
        if (response := instrument.response) is None:
            return None
        known = np.unique(response.breakpoints)
        places = np.linspace(known[0], known[-1], _FINE)
        width = np.sqrt(np.cov(places, aweights=abs(response(places)) + 1e-300, ddof=0))
        step = np.median(np.diff(known))
        spacing = step / np.ceil(step * _nodes_in(width, finest) / width)
        if isinstance(response, Interpolated):  # whose own points then lie on the lattice
            places = np.arange(
                known[0], known[-1] + spacing / 2, spacing := max(spacing, np.ptp(known) / _LONGEST)
            )
        else:  # which may jump at its breakpoints, so it is sampled between them
            spacing = max(spacing / 4, np.ptp(known) / _LONGEST)
            places = np.arange(known[0] + spacing / 2, known[-1], spacing)
        weights = np.real(response(places))
        return cls(weights / weights.sum(), places[0], spacing, _OF_RESPONSE)


class Blur(NamedTuple):
    """The rows at which a signal is needed, and how the data's rows follow from those."""

    nodes: Columns
    kernel: Kernel
    places: np.ndarray  #: the first node of the blurred signal that each row is interpolated from
    fractions: np.ndarray  #: how many spacings beyond that node the row lies

    @classmethod
    def of(cls, kernel: Kernel, columns: Columns, last: str, origin: float | None) -> "Blur":
        """A signal may jump at the ``origin``, which then lies midway between two nodes.

        Otherwise zero is a node, since g2 has a cusp there.
        """
        zero = 0.0 if origin is None else origin + kernel.spacing / 2
        position = (columns[last] - kernel.first - zero) / kernel.spacing
        length = len(kernel.weights) + kernel.order - 1  # of the nodes that one row needs
        lowest = np.floor(position).astype(int) - kernel.order // 2 + 2 - len(kernel.weights)
        others = [column for name, column in columns.items() if name != last]
        places, nodes, rows, done = np.empty(len(position), int), [], [], 0
        for line in rows_by(others, len(position)):
            starts = np.unique(lowest[line])
            counts = np.minimum(np.diff(starts, append=starts[-1] + length), length)
            before = np.cumsum(counts) - counts
            nodes.append(np.repeat(starts - before, counts) + np.arange(counts.sum()))
            places[line] = done + before[np.searchsorted(starts, lowest[line])]
            rows.append(np.full(counts.sum(), line[0]))
            done += counts.sum()
        needed = {name: column[np.concatenate(rows)] for name, column in columns.items()}
        needed[last] = zero + kernel.spacing * np.concatenate(nodes)
        return cls(needed, kernel, places, position - lowest - len(kernel.weights) + 1)

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        """The blurred signal at each row, from the signal at the nodes."""
        from scipy import fft

        weights, stencil = self.kernel.weights, np.arange(self.kernel.order)
        size = fft.next_fast_len(len(signal))
        blurred = fft.ifft(fft.fft(signal, size) * fft.fft(weights, size))[len(weights) - 1 :]
        blurred = blurred if np.iscomplexobj(signal) else blurred.real
        found = np.zeros(len(self.places), blurred.dtype)
        for k in stencil:  # Lagrange's polynomial
            others = stencil[stencil != k]
            share = np.prod((self.fractions[:, None] - others) / (k - others), axis=1)
            found += share * blurred[self.places + k]
        is_positive = np.isrealobj(signal) and min(signal.min(), weights.min()) >= 0
        return np.maximum(found, 0) if is_positive else found  # which may ring beside a sharp rise


def _nodes_in(width: float, finest: float) -> int:
    return int(np.clip(2 * width / finest, _FEWEST, _MOST))

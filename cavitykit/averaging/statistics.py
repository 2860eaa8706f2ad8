"""Group means that merge exactly in order, and jackknife errors for any function of them."""

from collections.abc import Mapping

import attrs
import numpy as np

Arrays = dict[str, np.ndarray]


@attrs.frozen(eq=False)
class Moments:
    """The mean of each quantity within each group of realizations; groups are the first axis.

    ``position_noise`` is special: it is the variance of ``field``, and is combined as one.
    """

    counts: np.ndarray
    means: Arrays

    @property
    def total(self) -> int:
        """The number of realizations."""
        return int(self.counts.sum())

    def merged(self, chunk: "Moments", groups: int) -> "Moments":
        """These moments and those of the next chunk, which starts at realization ``total``."""
        if not self.total:
            return chunk
        if self.total % groups == 0 and len(chunk.counts) == groups:  # usual, and needs no copies
            counts = self.counts + chunk.counts
            return Moments(counts, _mix(self.means, chunk.means, chunk.counts / counts))
        where = (self.total + np.arange(len(chunk.counts))) % groups
        size = max(len(self.counts), where.max() + 1)
        counts = _padded(self.counts, size)
        means = {name: _padded(mean, size) for name, mean in self.means.items()}
        counts[where] += chunk.counts
        before = {name: mean[where] for name, mean in means.items()}
        for name, mean in _mix(before, chunk.means, chunk.counts / counts[where]).items():
            means[name][where] = mean
        return Moments(counts, means)

    def replicates(self) -> Arrays:
        """Along the first axis: the overall means, then those with each group left out."""
        weights = self.counts / self.total
        overall = {
            name: mean[:1] + (_along(weights, mean) * (mean - mean[:1])).sum(axis=0, keepdims=True)
            for name, mean in self.means.items()
        }
        if "position_noise" in overall:
            scatter = abs(self.means["field"] - overall["field"]) ** 2
            overall["position_noise"] += (_along(weights, scatter) * scatter).sum(axis=0)
        if len(self.counts) == 1:
            return overall
        # Leaving a group out is mixing it in with a negative weight.
        others = _mix(overall, self.means, -self.counts / (self.total - self.counts))
        return {name: np.concatenate([overall[name], others[name]]) for name in overall}

    def standard_error(self, replicates: np.ndarray) -> np.ndarray:
        """The jackknife error of a function of :meth:`replicates`; NaN for one realization."""
        if len(self.counts) == 1:
            return np.full(replicates.shape[1:], np.nan)
        weights = _along((self.total - self.counts) / self.counts, replicates)
        return np.sqrt((weights * abs(replicates[1:] - replicates[0]) ** 2).mean(axis=0))


NO_MOMENTS = Moments(np.zeros(0, np.int64), {})


def _mix(old: Mapping[str, np.ndarray], new: Mapping[str, np.ndarray], share: np.ndarray) -> Arrays:
    mixed = {name: mean + _along(share, mean) * (new[name] - mean) for name, mean in old.items()}
    if "position_noise" in mixed:
        gap = abs(new["field"] - old["field"]) ** 2
        mixed["position_noise"] += _along(share * (1 - share), gap) * gap
    return mixed


def _along(weights: np.ndarray, array: np.ndarray) -> np.ndarray:
    return weights.reshape(-1, *[1] * (array.ndim - 1))


def _padded(array: np.ndarray, size: int) -> np.ndarray:
    padded = np.zeros((size, *array.shape[1:]), array.dtype)
    padded[: len(array)] = array
    return padded

"""Group means that merge exactly in order, and jackknife errors for any function of them."""

from collections.abc import Mapping

import attrs
import numpy as np

Arrays = dict[str, np.ndarray]

#: The part of the field's variance that comes from the samples of a cloud, and is not light.
SAMPLING_SCATTER = "sampling_scatter"


@attrs.frozen(eq=False)
class Moments:
    """The mean of each quantity within each group of realizations; groups are the first axis.

    ``position_noise`` is special: it is the variance of ``field``, and is combined as one.
    """

    counts: np.ndarray
    means: Arrays
    maxima: Arrays = attrs.field(factory=dict)  #: the largest value of some more in each group

    @property
    def total(self) -> int:
        """The number of realizations."""
        return sum(self.counts.tolist())

    def merged(self, chunk: "Moments", groups: int) -> "Moments":
        """These moments and those of the next chunk, which starts at realization ``total``."""
        if not self.total:
            return chunk
        # A checkpoint of an earlier release may hold other marks, and no maxima.
        means = {name: self._kept(self.means, name, new, 0) for name, new in chunk.means.items()}
        maxima = {k: self._kept(self.maxima, k, new, -np.inf) for k, new in chunk.maxima.items()}
        if self.total % groups == 0 and len(chunk.counts) == groups:  # usual, and needs no copies
            counts = self.counts + chunk.counts
            maxima = {name: np.maximum(maxima[name], new) for name, new in chunk.maxima.items()}
            return Moments(counts, _mix(means, chunk.means, chunk.counts / counts), maxima)
        where = (self.total + np.arange(len(chunk.counts))) % groups
        size = max(len(self.counts), where.max() + 1)
        counts = _padded(self.counts, size, 0)
        means = {name: _padded(mean, size, 0) for name, mean in means.items()}
        maxima = {name: _padded(most, size, -np.inf) for name, most in maxima.items()}
        counts[where] += chunk.counts
        before = {name: mean[where] for name, mean in means.items()}
        for name, mean in _mix(before, chunk.means, chunk.counts / counts[where]).items():
            means[name][where] = mean
        for name, new in chunk.maxima.items():
            maxima[name][where] = np.maximum(maxima[name][where], new)
        return Moments(counts, means, maxima)

    def of_points(self, points: slice) -> "Moments":
        """The moments of some of the points. Those that all points share stay as they are."""
        means, maxima = (
            {
                name: each if each.shape[1] == 1 else each[:, points].copy()
                for name, each in arrays.items()
            }
            for arrays in (self.means, self.maxima)
        )
        return Moments(self.counts, means, maxima)

    def _kept(self, arrays: Arrays, name: str, like: np.ndarray, neutral: float) -> np.ndarray:
        if name in arrays:  # which may lack the last of some columns
            missing = like.shape[-1] - arrays[name].shape[-1]
            return np.pad(arrays[name], [(0, 0), (0, missing)]) if missing else arrays[name]
        return np.full((len(self.counts), *like.shape[1:]), neutral, like.dtype)

    def replicates(self, scatter_is_noise: bool = True) -> Arrays:
        """Along the first axis: the overall means, then those with each group left out.

        Without ``scatter_is_noise``, ``position_noise`` is only the variance within the groups.
        """
        if len(self.counts) == 1:
            return dict(self.means)
        weights = self.counts / self.total
        overall = {
            name: mean[:1] + (_along(weights, mean) * (mean - mean[:1])).sum(axis=0, keepdims=True)
            for name, mean in self.means.items()
        }
        if scatter_is_noise and "position_noise" in overall:
            scatter = _square(self.means["field"] - overall["field"])
            overall["position_noise"] += (_along(weights, scatter) * scatter).sum(axis=0)
        # Leaving a group out is mixing it in with a negative weight.
        share = -self.counts / (self.total - self.counts)
        others = _mix(overall, self.means, share, scatter_is_noise)
        return {name: np.concatenate([overall[name], others[name]]) for name in overall}

    @property
    def has_repeats(self) -> bool:
        """Whether every group has a scatter of its own."""
        return bool(self.counts.min() > 1)

    def replicates_of_samples(self) -> Arrays:
        """The jackknife replicates, where each group has its own samples of a cloud.

        The scatter within the groups is light, and tells how far light alone would set their means
        apart. What clearly exceeds that is moved from ``position_noise`` to ``SAMPLING_SCATTER``.
        """
        means = self.replicates()
        if "position_noise" not in means or not self.has_repeats:
            return means
        light = {name: self.means[name] for name in ("field", "position_noise")}
        within = Moments(self.counts, light).replicates(False)["position_noise"]
        between = np.maximum(means["position_noise"] - within, 0)
        # A noisy solver has taken its own variance out of that, but it sets the means apart too.
        scatter = np.maximum(within + means.get("field_variance", 0), 0)
        expected = scatter * (len(self.counts) - 1) / (self.total - len(self.counts))
        # A smooth switch, at twice the expected scatter, keeps the result fit for fitting.
        share = between / np.maximum(between + 2 * expected, np.finfo(float).tiny)
        excess = (between - expected) * share**8 / (share**8 + (1 - share) ** 8)
        return means | {
            "position_noise": np.maximum(means["position_noise"] - excess, within),
            SAMPLING_SCATTER: excess,
        }

    def standard_error(self, replicates: np.ndarray) -> np.ndarray:
        """The jackknife error of a function of :meth:`replicates`; NaN for one realization."""
        if len(self.counts) == 1:
            return np.full(replicates.shape[1:], np.nan)
        weights = _along((self.total - self.counts) / self.counts, replicates)
        return np.sqrt((weights * _square(replicates[1:] - replicates[0])).mean(axis=0))


NO_MOMENTS = Moments(np.zeros(0, np.int64), {})


def _mix(
    old: Mapping[str, np.ndarray],
    new: Mapping[str, np.ndarray],
    share: np.ndarray,
    adds_scatter: bool = True,
) -> Arrays:
    mixed = {name: mean + _along(share, mean) * (new[name] - mean) for name, mean in old.items()}
    if adds_scatter and "position_noise" in mixed:
        gap = _square(new["field"] - old["field"])
        mixed["position_noise"] += _along(share * (1 - share), gap) * gap
    return mixed


def _square(values: np.ndarray) -> np.ndarray:
    """|z|², without the square root that ``abs`` would take."""
    return (values * values.conj()).real


def _along(weights: np.ndarray, array: np.ndarray) -> np.ndarray:
    return weights.reshape(-1, *[1] * (array.ndim - 1))


def _padded(array: np.ndarray, size: int, neutral: float) -> np.ndarray:
    padded = np.full((size, *array.shape[1:]), neutral, array.dtype)
    padded[: len(array)] = array
    return padded

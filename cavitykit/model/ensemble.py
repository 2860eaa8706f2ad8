"""How many sets of positions to draw, and the random numbers that a state draws them with."""

from collections.abc import Callable, Iterator

import attrs
import numpy as np

from cavitykit.support.checks import as_choice, as_count, as_flag, as_instance, as_positive, checked

MAX_REALIZATIONS = 2**31


@attrs.frozen
class Ensemble:
    """The sample of atom positions that results are averaged over.

    Realization k depends only on the state, ``seed`` and ``method``: not on the solver, the sweep,
    the executor or the number of realizations.

    Parameters
    ----------
    realizations
        The number of shots. With ``tolerance``, it is the most shots that are taken. Powers of two
        suit Sobol points best.
    seed
        The seed of the random numbers. Another seed gives an independent sample.
    method
        ``"sobol"`` for scrambled Sobol points, ``"random"`` for pseudo-random ones, or ``"auto"``:
        Sobol for the first 1,024 random numbers of a shot and pseudo-random for any beyond.
    tolerance
        Stop once the largest error of ``watch`` is this share of its largest size.
    watch
        The variable of the result that ``tolerance`` applies to.
    pointwise
        Whether each sweep point stops on its own, once its error is within ``tolerance`` and is
        reliable. The result's coordinate ``shots`` says how many realizations each point has had.
        The points of a ``branch="scan"`` stop together.

    Examples
    --------
    >>> Ensemble(realizations=1e5, tolerance=0.01, pointwise=True).realizations
    100000
    """

    realizations: int = checked(as_count, 4096, minimum=1, maximum=MAX_REALIZATIONS)
    seed: int = checked(as_count, 0)
    method: str = checked(as_choice, "auto", choices=("auto", "sobol", "random"))
    tolerance: float | None = checked(as_positive, None)
    watch: str = checked(as_instance, "field", kind=str, example="'photon_number'")
    pointwise: bool = checked(as_flag, False)

    def __attrs_post_init__(self) -> None:
        if self.pointwise and self.tolerance is None:
            raise ValueError(
                "Ensemble.pointwise=True stops each point at Ensemble.tolerance, which is None. "
                "Pass tolerance=0.01 too, say."
            )


class Draws:
    """The random numbers for some consecutive shots, handed to :meth:`AtomicState.sample`.

    Every call returns fresh numbers, one row for each shot. A state that uses no other randomness,
    and makes the same calls every time, is reproducible and gains from Sobol sampling.

    Attributes
    ----------
    shots
        How many shots to return.
    first
        The realization index of the first of them.
    """

    def __init__(self, first: int, shots: int, source: Callable[[int, int], np.ndarray]) -> None:
        self.first = first
        self.shots = shots
        self._source = source
        self._used = 0

    def uniform(self, count: int) -> np.ndarray:
        """``shots × count`` numbers, uniform between 0 and 1 and never equal to either."""
        count = as_count(count, "count")
        self._used += count
        return self._source(self._used - count, count)

    def normal(self, count: int) -> np.ndarray:
        """``shots × count`` numbers from the standard normal distribution."""
        from scipy.special import ndtri

        uniform = self.uniform(count)
        return ndtri(uniform, out=uniform)

    def generators(self) -> Iterator[np.random.Generator]:
        """A seeded NumPy generator for each shot, for rejection sampling and the like."""
        return map(np.random.default_rng, (self.uniform(2) * 2**53).astype(np.uint64))

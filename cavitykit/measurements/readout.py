"""What a verb reads of the atoms on request: a collective spin, and the states of single atoms."""

from typing import Any

import attrs
import numpy as np

from cavitykit.averaging.measurement import MARK
from cavitykit.averaging.sampling import Sampler
from cavitykit.averaging.statistics import Arrays
from cavitykit.model.batch import Batch, Readout
from cavitykit.model.experiment import Experiment, level_index, level_labels, levels_of
from cavitykit.model.homodyne import detector_of
from cavitykit.solvers.contract.flags import ApproximationWarning, ConvergenceWarning, Flag
from cavitykit.solvers.contract.response import Response
from cavitykit.solvers.physics.spin import as_if_sharp, cartesian, squeezing, upside_down
from cavitykit.support.checks import as_choice, as_flag
from cavitykit.support.messages import show

_MATRIX = ("component", "component2")
_SPIN = {"spin": ("component",), "spin_covariance": _MATRIX, "squeezing": ()}
_CONDITIONAL = {"conditional_spin_covariance": _MATRIX, "conditional_squeezing": ()}
_STATES = {
    "atom_state": ("atom", "level", "level2"),
    "pair_state": ("atom", "atom2", "pair_level", "pair_level2"),
}
_NO_SPIN = Flag(
    "no_spin",
    UserWarning,
    "The mean spin vanishes in {share}. Nothing lies across it, so squeezing is NaN there.",
)
_ROUNDED_SPIN = Flag(
    "rounded_spin",
    ConvergenceWarning,
    "The spin's variance is so small beside its squared length that rounding spoils "
    "spin_covariance and squeezing in {share}. Use fewer atoms with the same N g0**2.",
)
_BEYOND_FILTER = Flag(
    "beyond_filter",
    ApproximationWarning,
    "The conditional variables hold for a spin that is near Gaussian. In {share} the record "
    "resolves single atoms, or moves the spin far across its sphere. Measure more weakly, or pass "
    "to_qutip(homodyne=...) to qutip.smesolve.",
)
FLAGS = (_NO_SPIN, _ROUNDED_SPIN, _BEYOND_FILTER)

_SPIN_ROUNDING = 1e-14  # a variance, over the spin's squared length, that rounding moves by 1%
_FAR = 0.05  # the variance of the conditional mean, over (N/2)², from which the sphere is not flat
_RESOLVED, _LEARNT = 0.25, 0.5  # a variance that resolves one flip, and the share that has gone


@attrs.frozen(eq=False)
class OfAtoms:
    """The arguments ``spin``, ``states`` and ``homodyne``, checked against one system."""

    spin: bool | tuple[Any, Any] = False  #: as it was given
    states: bool | str = False
    spin_levels: tuple[int, int] | None = None  #: the indices of a given ``(down, up)``
    labels: tuple[Any, ...] = ("g", "e")  #: of all levels
    is_plain: bool = True  #: whether it is the two-level ``Atom``
    detector: np.ndarray | None = None  #: see ``Readout``
    width: int = 0  #: the columns of ``System.positions``, if states are asked for

    @classmethod
    def of(
        cls, experiment: Experiment, spin: Any = False, states: Any = False, homodyne: Any = None
    ) -> "OfAtoms":
        """From the arguments of ``steady_state`` or ``evolve``."""
        is_plain, levels = levels_of(experiment) is None, None
        detector = None if homodyne is None else detector_of(homodyne, experiment)
        if isinstance(spin, tuple | list):
            spin, levels = tuple(spin), _as_two_levels(spin, experiment)
        elif (spin := as_flag(spin, "spin") or detector is not None) and not is_plain:
            raise ValueError(
                f"{'spin=True' if detector is None else 'homodyne without two levels in spin'} is "
                "for the two-level Atom, and this system's atom has more levels. "
                f"Pass spin=(down, up), with two of the levels {show(level_labels(experiment))}."
            )
        is_text = isinstance(states, str)
        states = as_choice(states, "states", ["pairs"]) if is_text else as_flag(states, "states")
        width = Sampler.of(experiment).width if states else 0
        return cls(spin, states, levels, tuple(level_labels(experiment)), is_plain, detector, width)

    def at(self, experiment: Experiment) -> "OfAtoms":
        """The same arguments for another experiment of a sweep, which may have other atoms."""
        return OfAtoms.of(experiment, self.spin, self.states) if self.states else self

    @property
    def features(self) -> frozenset[str]:
        """What a solver must be able to give."""
        return self._readout.features | ({"spin"} if self.spin else set())

    def asked_of(self, batch: Batch) -> Batch:
        """The batch that tells a solver what to read."""
        if not (self.spin or self.states):
            return batch
        phase = np.exp(-1j * np.angle(batch.coupling + 0.0) * (self.spin is True))
        return attrs.evolve(batch, spin_phase=phase if self.spin else None, readout=self._readout)

    def means(self, response: Response) -> Arrays:
        """What is averaged over the shots."""
        moments = ("spin", "sharp_spin", "spin_noise") * (response.spin is not None)
        means = {name: getattr(response, name) for name in moments} | dict(response.extras)
        if self.is_plain and self.spin_levels == (1, 0):
            means |= {name: upside_down(means[name]) for name in means.keys() - _STATES}
        return means

    def variables(self, means: Arrays, keeps_digits: bool) -> Arrays:
        """The variables, and the marks on them, from those means."""
        variables = {name: means[name] for name in _STATES if name in means}
        if not self.spin:
            return variables
        spin, covariance = cartesian(means["spin"])[0], means.get("spin_covariance")
        covariance = spin_covariance(means, 1) if covariance is None else covariance
        atoms = means["atoms"].reshape(-1, *[1] * (spin.ndim - 2))
        squeezed = squeezing(spin, covariance, atoms)
        variables |= {"spin": spin, "spin_covariance": covariance, "squeezing": squeezed}
        # Where one group of shots has no mean spin, the error of the squeezing is NaN too.
        is_lost = (np.isnan(squeezed) & np.isfinite(spin).all(axis=-1)).any(axis=0, keepdims=True)
        marks = {
            _NO_SPIN: np.broadcast_to(is_lost, squeezed.shape),
            _ROUNDED_SPIN: np.fmin(abs(squeezed), 1) < _SPIN_ROUNDING * atoms * (not keeps_digits),
        }
        if self.detector is not None:
            noise, learnt = (cartesian(means[name])[1] for name in ("spin_noise", "recorded_spin"))
            variables["conditional_spin_covariance"] = noise - learnt
            variables["conditional_squeezing"] = squeezing(spin, noise - learnt, atoms)
            marks[_BEYOND_FILTER] = _is_beyond_filter(noise, learnt, atoms)
        return variables | {
            MARK + flag.name: 1.0 * mark.reshape(*mark.shape[:2], -1).any(axis=-1)
            for flag, mark in marks.items()
        }

    @property
    def size(self) -> int:
        """The bytes for one group of shots, at one point and time."""
        one = self.width * len(self.labels) ** 2
        return 500 * bool(self.spin) + 16 * (one * bool(self.states) + one**2 * self._has_pairs)

    def dimensions(self) -> dict[str, tuple[str, ...]]:
        """Those of each variable."""
        states = [*_STATES.items()][: bool(self.states) + self._has_pairs]
        spin = _SPIN | ({} if self.detector is None else _CONDITIONAL)
        return (spin if self.spin else {}) | dict(states)

    def coordinates(self) -> dict[str, np.ndarray]:
        """The labels of the spin's components, and those of the levels if they have names."""
        found = dict.fromkeys(_MATRIX * bool(self.spin), ("x", "y", "z"))
        if self.states and isinstance(self.labels[0], str):
            found |= dict.fromkeys(("level", "level2"), self.labels)
        return {name: np.array(labels, dtype=object) for name, labels in found.items()}

    def settings(self) -> dict[str, Any]:
        """The arguments, for a result to record."""
        return {name: each for name in ("spin", "states") if (each := getattr(self, name))}

    @property
    def _has_pairs(self) -> bool:
        return self.states == "pairs"

    @property
    def _readout(self) -> Readout:
        levels = None if self.is_plain else self.spin_levels
        return Readout(levels, bool(self.states), self._has_pairs, self.width, self.detector)


def spin_covariance(means: Arrays, factor: Any) -> np.ndarray:
    """The quantum noise of the spin, and a factor times the scatter of its mean between shots."""
    scatter = means["sharp_spin"] - as_if_sharp(means["spin"])
    return cartesian(means["spin_noise"] + factor * scatter)[1]


def _is_beyond_filter(noise: np.ndarray, learnt: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """Whether the spin is far from Gaussian, along the axis that the record tells most about."""
    variances, axes = np.linalg.eigh(np.nan_to_num(learnt))
    most, axis = variances[..., -1], axes[..., -1]
    before = np.einsum("...a,...ab,...b", axis, noise, axis)
    is_resolved = (before - most < _RESOLVED) & (most > _LEARNT * before)
    return is_resolved | (most > _FAR * atoms**2 / 4)


def _as_two_levels(spin: Any, experiment: Experiment) -> tuple[int, int]:
    indices = [level_index(each, experiment, "spin") for each in spin]
    if len(indices) != 2 or indices[0] == indices[1]:
        raise ValueError(
            f"spin must name two different levels, but got {show(spin)}. Pass (down, up), from "
            f"{show(level_labels(experiment))}."
        )
    return indices[0], indices[1]

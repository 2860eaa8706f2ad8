"""Warnings that the samples of a ``Cloud`` do not stand for its atoms."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cavitykit.averaging.occupations import has_occupations, is_extended
from cavitykit.averaging.sampling import GROUPS, Sampler
from cavitykit.averaging.statistics import SAMPLING_SCATTER, Arrays
from cavitykit.solvers.contract.flags import ConvergenceWarning

# A scatter of the field with the relative variance v biases the mean by about v, and gives it the
# error √(v/GROUPS). From here on the bias is the larger.
_SCATTER = 1 / GROUPS
_BRIGHT = 0.01  # the share of the most photons from which a point counts
_FEWEST_SAMPLES = 32  # that tell how a cloud's atoms differ from each other
_FEWEST_ATOMS = 30  # whose counts are as good as continuous


class SampleCheck:
    """Gathers, block by block, how much of the field's scatter comes from the samples."""

    def __init__(self, is_linear: bool) -> None:
        self._is_linear = is_linear
        self._brightest, self._needed, self._atoms = 0.0, 0.0, 0.0
        self._is_sampled = self._has_few_atoms = self._lacks_spin_noise = False
        #: The photons at doubtful points, and the samples that each needs; 0 if that is not known.
        self._doubts = [(np.zeros(0), np.zeros(0))]

    def add(self, sampler: Sampler, estimates: Arrays) -> None:
        """Take note of one block's estimates."""
        experiment: Any = sampler.experiment
        if not has_occupations(experiment):
            return
        lattice, atoms = experiment.lattice, experiment.state.atoms
        self._is_sampled, self._atoms = True, max(self._atoms, atoms)
        is_spread = lattice.width or lattice.is_spread_across or experiment.atom.broadening
        fewest = _FEWEST_SAMPLES if is_spread else min(lattice.sites, _FEWEST_SAMPLES)
        self._needed = max(self._needed, fewest * (sampler.atoms < fewest))
        if "position_noise" not in estimates:
            return
        photons, noise = estimates["photon_number"][0], estimates["position_noise"]
        self._has_few_atoms |= 0 < atoms < _FEWEST_ATOMS and (noise[0] > _SCATTER * photons).any()
        self._brightest = np.fmax.reduce(photons, None, initial=self._brightest)
        is_known = SAMPLING_SCATTER in estimates
        self._lacks_spin_noise |= "spin" in estimates and not is_known
        if is_known and self._is_linear and not is_extended(lattice):
            return  # on average over its shift, a comb of lines gives the field of the continuum
        scatter = estimates.get(SAMPLING_SCATTER, noise)
        # Light alone sets the groups apart too, so an excess must be beyond its own error.
        doubt = np.sqrt(((scatter[1:] - scatter[0]) ** 2).sum(axis=0)) * is_known
        is_coarse = (scatter[0] > np.maximum(_SCATTER * photons, doubt)) & (photons > 0)
        excess = scatter[0][is_coarse] / (_SCATTER * photons[is_coarse])
        # The variance falls at least as 1/samples.
        self._doubts.append((photons[is_coarse], 2 * excess * sampler.atoms * is_known))

    def warnings(self) -> Iterator[Warning]:
        """What is wrong, and the samples or realizations that will do."""
        if not self._is_sampled:
            return
        photons, needs = map(np.concatenate, zip(*self._doubts, strict=True))
        needs = needs[photons >= _BRIGHT * self._brightest]
        if self._has_few_atoms:
            yield ConvergenceWarning(
                f"This Cloud has fewer than {_FEWEST_ATOMS} atoms, whose scatter from shot to shot "
                "the weights of samples give only roughly. Use samples=None."
            )
        elif needed := max(self._needed, needs.max(initial=0)):
            needed = 2 ** np.ceil(np.log2(needed))
            remedy = f"Raise Cloud.samples to at least {needed:,.0f}"
            if needed >= self._atoms:
                remedy = f"Use samples=None, which simulates all {self._atoms:,.0f} atoms"
            yield ConvergenceWarning(
                "The samples of this Cloud are too few to stand for its atoms, so results may be "
                f"wrong by more than their errors. {remedy}."
            )
        elif self._lacks_spin_noise:
            yield ConvergenceWarning(
                "So few shots of a Cloud with samples cannot tell how the spin differs from shot "
                f"to shot, and spin_covariance leaves that out. Use at least {2 * GROUPS} "
                "realizations."
            )
        elif needs.size:
            yield ConvergenceWarning(
                "The field differs from shot to shot, and so few shots cannot tell whether that is "
                "light or comes from the samples of the Cloud. Use at least "
                f"{2 * GROUPS} realizations."
            )

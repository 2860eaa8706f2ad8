"""Warnings that the model, and not the solver, leaves out something that matters."""

from collections.abc import Iterable, Iterator

import numpy as np

from cavitykit.averaging.job import Job
from cavitykit.model.batch import Batch, Points
from cavitykit.model.distributions import quantiles
from cavitykit.model.shapes import vanishes
from cavitykit.solvers.contract.flags import ApproximationWarning, ConvergenceWarning
from cavitykit.solvers.physics.rates import linewidth

_OTHER_LEVELS = 0.1
_BACKWARD = 0.05  # the backward mode's share of the forward power


def unresolved_broadening(job: Job) -> Iterator[Warning]:
    """Classes that lie further apart than their lines are wide give spikes and revivals."""
    needed = 0.0
    for sampler, (request, *_) in zip(job.samplers, job.requests, strict=True):
        classes, broadening = sampler.experiment.state.classes(), sampler.experiment.atom.broadening
        if not classes or broadening is None or request.represented <= classes:
            continue
        spacing = 2 * np.ptp(quantiles(broadening, np.array([0.25, 0.75]))) / classes
        # A motion that ends before the classes rephase cannot tell them from a continuum.
        resolved = linewidth(request.points).min() + np.pi / (request.duration or 1e-300)
        if spacing > resolved:
            needed = max(needed, classes * spacing / resolved if resolved else np.inf)
    if needed:
        remedy = (
            f"Raise Cloud.samples to at least {needed:,.0f}."
            if needed < np.inf
            else "Give the atoms a linewidth."
        )
        yield ConvergenceWarning(
            "The samples do not resolve Atom.broadening: their frequencies lie further apart than "
            f"a line is wide, so spectra turn to spikes and motions revive. {remedy}"
        )


def other_hyperfine_levels(job: Job) -> Iterator[Warning]:
    """Far from its own line, a ``ZeemanAtom`` lacks those of the other F′."""
    worst = 0.0
    for sampler, (request, *_) in zip(job.samplers, job.requests, strict=True):
        atom, levels = sampler.experiment.atom, request.levels
        if levels is None or (lines := getattr(atom, "other_lines", None)) is None:
            continue
        # Light that only drives a stretched transition meets no other F′.
        lit = abs(levels.modes).sum(axis=0) + abs(levels.pump) * (
            not vanishes(sampler.experiment.pump.transverse)
        )
        reached = np.flatnonzero(levels.populations @ lit) - levels.ground
        if atom.excited > atom.ground and set(reached) <= {0, 2 * atom.excited}:  # type: ignore[union-attr]
            continue
        rate = atom.gamma - 1j * request.points.detuning[:, None]
        others = (lines[:, 1] / (rate + 1j * lines[:, 0])).sum(axis=1)
        worst = max(worst, abs(others * rate[:, 0]).max() / atom.strength)  # type: ignore[union-attr]
    if worst > _OTHER_LEVELS:
        yield ApproximationWarning(
            f"At this detuning the other hyperfine levels would add up to {worst:.0%} to the "
            "atom's response. Use Line.atom(ground, 'all')."
        )


def backscattering(
    shots: Iterable[tuple[Batch, Points]], excited: Iterable[float]
) -> Iterator[Warning]:
    """Atoms in a ring scatter Σ g²χ into its other direction, which one mode leaves out.

    Each of the ``shots`` has one point, at which that share of the atoms is ``excited``.
    """
    most = 0.0
    for (batch, point), share in zip(shots, excited, strict=True):
        rates = linewidth(point) + 1j * (batch.shift - point.detuning)
        least = 1e-12 * abs(point.kappa_bar)
        chi = batch.weight * max(1 - 2 * share, 0) / np.where(abs(rates) > least, rates, least)
        load = point.kappa_bar + (abs(batch.coupling) ** 2 * chi).sum(axis=1)
        most = max(most, np.mean(abs((batch.coupling**2 * chi).sum(axis=1) / load) ** 2))
    if most > _BACKWARD:
        yield ApproximationWarning(
            f"mode='ring' has one direction, but these atoms would scatter {most:.0%} of its power "
            "into the backward mode. Unless the ring is one-way, use Multimode.ring."
        )

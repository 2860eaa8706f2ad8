"""``System.to_qutip``: one realization's operators, for what QuTiP does better."""

from typing import Any

import attrs
import numpy as np

from cavitykit.accuracy.choice import Choice
from cavitykit.accuracy.review import TOLERATED, Review
from cavitykit.averaging.job import Job
from cavitykit.averaging.sweep import Grid
from cavitykit.measurements.dataset import warn
from cavitykit.measurements.evolve import Evolution
from cavitykit.measurements.starts import sustained_fields, with_fields
from cavitykit.measurements.steady_state import SteadyState, labels_of
from cavitykit.model.experiment import Experiment, modes_of
from cavitykit.model.homodyne import Homodyne, detected_share, mode_index
from cavitykit.model.in_time import at_moment, values_at
from cavitykit.model.light import mirror_shares
from cavitykit.model.multimode import Multimode
from cavitykit.model.prepared import FOLLOWING
from cavitykit.model.varying import functions_of_time
from cavitykit.solvers.contract.flags import ApproximationWarning
from cavitykit.solvers.master_equation import MasterEquation, QutipModel, without_constant
from cavitykit.support.checks import as_choice, as_count


def qutip_model(
    system: Experiment,
    solver: MasterEquation,
    realization: Any,
    envelopes: Any,
    ramps: Any,
    initial: Any,
    homodyne: Any,
) -> QutipModel:
    """The model, with the warnings of its steady state unless it is meant for a motion."""
    grid, functions = Grid.of(system, None), functions_of_time(system, envelopes, ramps, None)
    labels, points = labels_of([system]), grid.points(0, 0, 1)
    if isinstance(initial, str):
        as_choice(initial, "initial", ("ground", "excited"))
    motion = Evolution.of(solver, labels, system, times=[0.0], initial=initial)
    is_moving = (
        bool(envelopes or ramps or homodyne is not None)
        or motion.initial != "ground"
        or points.is_lossless.any()
    )
    job = Job.of(system, grid, [motion if is_moving else SteadyState(solver, labels)])
    choice = Choice(Review(job))
    choice.refuse_if_hopeless()
    sampler = job.samplers[0]
    first = as_count(realization, "realization", maximum=sampler.realizations - 1)
    shares = np.array([mirror_shares(mode)[1] for mode in modes_of(system).values()])
    batch = motion.started(*sampler.batch(first, 1))
    if solver.keeps_cavity and getattr(motion.initial, "field", 0) == FOLLOWING:
        values = values_at(functions, np.zeros(1))[:, 0]
        (fields,) = sustained_fields(
            *at_moment(batch, points, [p for p, _ in functions.values()], values)
        )
        batch = with_fields(batch, fields)
    functions = functions if envelopes or ramps else {}
    model, response = solver.model(batch, points, shares, motion.protocol.initial, functions)
    if not is_moving and (estimate := choice.review.own).worst > TOLERATED:
        words = f"{estimate.reason}. {estimate.in_words(job)} {choice.remedy(estimate.worst)}"
        warn(ApproximationWarning(words))
    # In a motion, the steady state matters only for the Fock cutoff.
    for flag in (each for each in solver.flags if each.name == "low_cutoff" or not is_moving):
        if flag.category and np.any(response.marks.get(flag.name, False)):
            warn(flag.category(flag.describe("this realization", points, choice.remedy)))
    if homodyne is not None:
        model = _with_detector(model, system, homodyne)
    if isinstance(system.cavity, Multimode):
        by_label = (
            dict(zip(system.cavity.modes, each, strict=True))
            for each in (model.field, model.output)
        )
    else:
        by_label = (each[0] for each in (model.field, model.output))
    return attrs.evolve(model, field=next(by_label), output=next(by_label))


def _with_detector(model: QutipModel, system: Experiment, homodyne: Homodyne) -> QutipModel:
    """The model with one mode's loss split into the part that is detected and the rest."""
    mode, share = mode_index(homodyne, system), detected_share(homodyne, system)
    if thermal := list(modes_of(system).values())[mode].thermal_photons:
        raise ValueError(
            f"to_qutip cannot take homodyne with Cavity.thermal_photons={thermal:g}, since "
            "qutip.smesolve assumes that the detector's noise is that of the vacuum. Use evolve."
        )
    rest = list(model.collapse_operators)
    measured = (
        np.sqrt(homodyne.efficiency)
        * np.exp(-1j * homodyne.phase)
        * without_constant(model.output[mode])
    )
    rest[mode] = np.sqrt(1 - share) * rest[mode]
    return attrs.evolve(model, measured=measured, unmeasured=rest)

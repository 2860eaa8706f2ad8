"""Whether a quantized cavity can hold its photons, as far as mean field tells before a run."""

import attrs
import numpy as np

from cavitykit.accuracy.cases import Case
from cavitykit.accuracy.review import Review
from cavitykit.model.batch import empty_fields
from cavitykit.solvers.semiclassical import SemiclassicalStochastic

_FEW, _SECONDS = 0.3, 1.0  # photons that fit beside any atoms, and the time for one estimate


def photons_to_hold(review: Review, enough: float = _FEW) -> float:
    """The most that a Fock basis needs at a few places. Up to ``enough``, a bound will do."""
    return max(_photons(review.case(place).first(1), enough) for place in review.places(3))


def _photons(case: Case, enough: float) -> float:
    """A basis holds all the photons, or else those that the atoms add to the empty cavity."""
    point, batch, protocol = case.point, case.batch, case.measurement.motion
    duration = case.request(case.measurement.solver).duration
    drive = 1.0 if protocol is None else max(protocol.peak_of("pump_eta"), duration == np.inf)
    # No dipole exceeds 1/2, and nothing fills the cavity for longer than the motion lasts.
    source = (batch.weight * abs(batch.coupling)).sum() / 2
    filling = min(1 / abs(point.kappa_bar[0]), duration)
    empty = drive * min(
        np.linalg.norm(empty_fields(point)), abs(point.eta[0]) * min(duration, 1e99)
    )
    if (bound := (empty + source * filling) ** 2) <= enough:
        return bound
    return case.remembered("photons", lambda: _in_mean_field(case))


def _in_mean_field(case: Case) -> float:
    solver, few = SemiclassicalStochastic(case.measurement.motion is None), case.gathered(4)[0]
    if few.measurement.verb not in ("steady_state", "evolve"):
        few = attrs.evolve(few, measurement=few.measurement.steady_state, given={})
    scale = {"coupling": 0 * few.batch.coupling}
    if few.batch.couplings is not None:
        scale["couplings"] = 0 * few.batch.couplings
    empty = attrs.evolve(few, batch=attrs.evolve(few.batch, **scale), given={})
    if few.cost(solver) > _SECONDS or (found := few.variables(solver)) is None:
        return 0.0
    added = abs(found["field"] - (empty.variables(solver) or found)["field"]) ** 2
    return float(min(found["photon_number"].max(), (added + found["quantum_noise"]).max()))

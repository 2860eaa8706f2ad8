"""What solvers declare is what they do, what they refuse, and what the manual says."""

from pathlib import Path

import numpy as np
import pytest

import cavitykit as ck
from cavitykit.model.features import FEATURES
from cavitykit.solvers.choice.catalog import SOLVERS, label
from cavitykit.solvers.contract.request import VERBS
from tests.crossings.recipes import OF_EVOLVE, OF_READOUT
from tests.released.programs import Dispersive, Reversed
from tests.systems import GENERIC, any_regime

pytestmark = any_regime

ONE = GENERIC.replace(state_positions=[0.2], pump_eta=0.1, ensemble_realizations=4)
ARGUMENTS = {"evolve": [[0, 1]], "profiles": [[0, 1]], "emission": [[0, 1]]}
#: The changes to a system that use each feature.
USES = {
    None: {},
    "zeeman": {"atom": ck.ZeemanAtom(ground=0, excited=1, gamma=0.1)},
    "levels": {"atom": ck.LambdaAtom(gamma=0.1, control=0.2)},
    "modes": {"cavity": ck.Multimode.ring(0.8, 1.3)},
    "dephasing": {"atom_dephasing": 0.1},
    "repump": {"atom_repump": 0.1},
    "atom_thermal": {"atom_thermal_photons": 0.1},
    "cavity_thermal": {"cavity_thermal_photons": 0.01},
    "counter_rotating": {"atom_counter_rotating": 0.1},
    "van_der_waals": {"atom_van_der_waals": 0.1},
    "free_space": {"atom_dipole_direction": (0, 0, 1)},
    "weights": {"lattice": ck.Lattice(1, 0), "state": ck.Cloud(3, samples=1), "cavity_g0": 0.1},
}


def declares(solver, verb, feature):
    offer = solver.offer(verb)
    return offer is not None and feature in {None, *offer.handles}


@pytest.mark.parametrize("feature", USES)
@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize("solver", SOLVERS, ids=label)
def test_a_solver_does_what_it_declares_and_refuses_the_rest(solver, verb, feature):
    def call():
        return getattr(ONE.replace(**USES[feature]), verb)(solver, *ARGUMENTS.get(verb, ()))

    if declares(solver, verb, feature):
        assert all(np.isfinite(variable).all() for variable in call().values())
    else:
        with pytest.raises(ValueError, match=rf"^{type(solver).__name__}.*\. (Use|No solver)"):
            call()


def test_every_feature_is_tried():
    assert set(USES) - {None} == set(FEATURES) - OF_EVOLVE - OF_READOUT  # which are arguments


#: The features that come with the list of terms. The manual names them together.
TERMS = {"atom_thermal", "cavity_thermal", "counter_rotating", "van_der_waals", "free_space"}


def manual_row(solver):
    def widest(verb):
        """The path that takes the most atoms."""
        return ([path for path in solver.paths(verb) if path.has_own_limits] or solver.paths(verb))[
            -1
        ]

    def named(features):
        features = set(features) - TERMS | {"terms"} if set(features) >= TERMS else features
        return [each for each in [*USES, "terms"] if each in features]

    def terms_of(verb):
        offer, handles = widest(verb), solver.offer(verb).handles
        most = offer.max_atoms not in (None, atoms) and f"{offer.max_atoms:,} atoms"
        is_own = offer.limit and offer.limit != usual.limit
        # The manual says once that an eliminated warm cavity has no correlations in time.
        warm = {"cavity_thermal"} if verb in ("coherence", "emission") else set()
        lost = solver.offer(first).handles - handles
        missing = named(lost if lost >= TERMS else lost - warm)
        lacks = [f"no {' or '.join(missing)}"] * bool(missing)
        lacks += ["no inversion"] * (verb == "evolve" and "inversion" not in handles)
        notes = ", ".join(filter(None, [most, is_own and bound(offer.limit), *lacks]))
        return f"`{verb}`" + (f" ({notes})" if notes else "")

    def bound(limit):
        return f"{limit.most:,} {limit.counts}"

    first = next(verb for verb in VERBS if solver.offer(verb))
    usual, general = widest(first), solver.offer(first)
    atoms = usual.max_atoms or solver.max_atoms
    limits = [atoms and f"{atoms:,} atoms", usual.limit and bound(usual.limit)]
    if general.max_atoms not in (None, atoms):
        limits.append(f"{general.max_atoms:,} atoms with terms")
    if general.limit is not None and usual.limit is None:
        limits.append(f"{bound(general.limit)} with terms")
    verbs = ", ".join(terms_of(verb) for verb in VERBS if solver.offer(verb))
    features = ", ".join(named(general.handles))
    return f"| `{label(solver)}` | {verbs} | {features} | {', '.join(filter(None, limits))} |"


def test_the_manuals_table_follows_from_the_declarations():
    rows = {}
    for solver in SOLVERS:  # a setting that changes nothing here gets no row
        row = manual_row(solver)
        rows.setdefault((type(solver), row.split("|", 2)[2]), row)
    table = "\n".join(rows.values())
    manual = (Path(__file__).parents[2] / "docs" / "solvers.md").read_text(encoding="utf-8")
    assert table in manual, f"docs/solvers.md should hold these rows:\n{table}"


@pytest.mark.parametrize("feature", ["dephasing", "repump", "weights"])
def test_a_solver_of_your_own_must_declare_a_feature(feature):
    class Aware(Dispersive):
        features = (feature,)

    system = ONE.replace(**USES[feature])
    with pytest.raises(ValueError, match=r"^Dispersive does not.*\. Use "):
        system.steady_state(Dispersive())
    assert np.isfinite(system.steady_state(Aware()).field)


@pytest.mark.parametrize("arguments", [{"chirp": 1.0}, {"initial": ck.Prepared(0.1)}])
def test_so_must_one_that_evolves(arguments):
    with pytest.raises(ValueError, match=r"^Reversed (does not|cannot)"):
        ONE.evolve(Reversed(), [0, 1], **arguments)

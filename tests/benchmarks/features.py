"""What each feature of a real sample costs, over the same system without it."""

from functools import partial

import numpy as np

import cavitykit as ck
from tests.benchmarks.timing import benchmark, best_in_turn, ratio
from tests.systems import DAMPED

SCAN = {"pump_frequency": np.linspace(-1, 1, 200)}
CLOUD = DAMPED.replace(lattice=ck.Lattice(1, 0.08), state=ck.Cloud(8))
FEATURES = {
    "dephasing": {"atom_dephasing": 0.05},
    "weights": {"state": ck.Cloud(16, samples=8), "cavity_g0": np.sqrt(2)},
    "three dimensions": {"lattice_radial_width": 2, "cavity_waist": 10},
}


@benchmark
def features():
    for solver, changes in (
        (ck.LinearStochastic(), {"ensemble_realizations": 2**17}),
        (ck.SemiclassicalStochastic(), {"ensemble_realizations": 64}),
        (ck.ExactHierarchy(), {"ensemble_realizations": 1024, "state_atoms": 2}),
    ):
        plain = CLOUD.replace(**changes)
        for name, feature in FEATURES.items():
            if name != "weights" or name in solver.features:
                calls = [
                    partial(each.steady_state, solver, SCAN)
                    for each in (plain.replace(**feature), plain)
                ]
                yield ratio(
                    f"{type(solver).__name__}: with {name} / without",
                    *best_in_turn(calls, 6),
                    at_most=1.5,
                )

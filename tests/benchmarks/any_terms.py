"""The general path of the pair closure, on Λ atoms."""

import numpy as np

import cavitykit as ck
from tests.benchmarks.timing import Figure, benchmark, best, fresh

KEPT, ELIMINATED = ck.PairCorrelated(eliminate_cavity=False), ck.PairCorrelated()


def lambda_cloud(classes):
    """A million atoms. One class sits in a single mode, and more are spread along a ring."""
    return ck.System(
        cavity=ck.Cavity(1e-3, 1.3) if classes == 1 else ck.Multimode.ring(1e-3, 1.3),
        lattice=ck.Lattice(1, 0 if classes == 1 else 0.2),
        state=ck.Cloud(1e6, samples=classes),
        atom=ck.LambdaAtom(0.2, 0.5, 0.1, 0.6, 0.01),
        pump=ck.Pump(300, 0.3),
    )


def one_shot(classes, solver=KEPT):
    return lambda_cloud(classes).steady_state(solver, ensemble=ck.Ensemble(1))


@benchmark
def one_class():
    yield Figure("One class of Λ atoms, steady state, in s", best(lambda: one_shot(1)), at_most=1)
    motion = best(lambda: lambda_cloud(1).evolve(KEPT, np.linspace(0, 20, 200)))
    yield Figure("The same, a motion with 200 times, in s", motion, at_most=1)


@benchmark
def many_classes():
    for classes, solver in [(25, KEPT), (50, KEPT), (50, ELIMINATED)]:
        seconds = best(lambda classes=classes, solver=solver: one_shot(classes, solver), 1, False)
        cavity = "kept" if solver is KEPT else "eliminated"
        yield Figure(f"{classes} classes in a ring, {cavity}, in s", seconds)
    peak = fresh("from tests.benchmarks.any_terms import one_shot; one_shot(50)")
    yield Figure("50 classes in a ring, in MB", peak)

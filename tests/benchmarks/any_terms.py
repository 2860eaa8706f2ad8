"""The general paths, which read the list of terms: on Λ atoms, and beside the kernels."""

import functools
from unittest import mock

import numpy as np

import cavitykit as ck
from tests.benchmarks.timing import Figure, benchmark, best, fresh, ratio
from tests.systems import DAMPED

KEPT, ELIMINATED = ck.PairCorrelated(eliminate_cavity=False), ck.PairCorrelated()
MASTER = ck.MasterEquation()


def lambda_cloud(classes):
    """A million atoms. One class sits in a single mode, and more are spread along a ring."""
    return ck.System(
        cavity=ck.Cavity(1e-3, 1.3) if classes == 1 else ck.Multimode.ring(1e-3, 1.3),
        lattice=ck.Lattice(1, 0 if classes == 1 else 0.2),
        state=ck.Cloud(1e6, samples=classes),
        atom=ck.LambdaAtom(0.2, 0.5, 0.1, 0.6, 0.01),
        pump=ck.Pump(300, 0.3),
        ensemble=ck.Ensemble(1),
    )


def steady(classes, solver=KEPT):
    return lambda_cloud(classes).steady_state(solver)


def motion(classes, solver=KEPT):
    return lambda_cloud(classes).evolve(solver, np.linspace(0, 20, 200))


@benchmark
def one_class():
    yield Figure("One class of Λ atoms, steady state, in s", best(lambda: steady(1)), at_most=1)
    yield Figure("The same, a motion with 200 times, in s", best(lambda: motion(1)), at_most=1)


@benchmark
def many_classes():
    for call in (steady, motion):
        for classes, solver in [(25, KEPT), (50, KEPT), (50, ELIMINATED)]:
            seconds = best(functools.partial(call, classes, solver), 1, False)
            cavity = "kept" if solver is KEPT else "eliminated"
            name = f"{classes} classes in a ring, {cavity}, {call.__name__}, in s"
            yield Figure(name, seconds, at_most=30)
    peak = fresh("from tests.benchmarks.any_terms import motion; motion(50)")
    yield Figure("50 classes in a ring, in MB", peak, at_most=1000)


@benchmark
def beside_the_master_equation():
    system = DAMPED.replace(ensemble_realizations=1, atom=ck.LambdaAtom(0.1, 0.05, 0.01, 0.6, 0.01))
    for atoms in (3, 5):
        few = system.replace(lattice_sites=atoms, pump_eta=5)
        times = [
            best(functools.partial(few.steady_state, each), 2) for each in (MASTER, ELIMINATED)
        ]
        yield ratio(f"Steady state of {atoms} Λ atoms: MasterEquation / closure", *times)


@benchmark
def kernels():
    """A kernel stays only if the general path would take over twice its time."""
    plain = DAMPED.replace(ensemble_realizations=8, pump_eta=5)
    levels = plain.replace(atom=ck.LambdaAtom(0.1, 0.05, 0.01, 0.6, 0.01))
    jobs = [(ck.LinearStochastic(), levels), (ck.SemiclassicalStochastic(), levels)]
    for solver, system in [*jobs, (ELIMINATED, plain), (ck.ExactHierarchy(), plain)]:
        general = {verb: paths[-1:] for verb, paths in solver._paths.items()}
        for verb, arguments in (("steady_state", ()), ("evolve", ([0, 10, 20],))):
            call = functools.partial(getattr(system, verb), solver, *arguments)
            fast = best(call)
            with mock.patch.object(type(solver), "_paths", general):
                slow = best(call, 1)
            name = f"{type(solver).__name__}.{verb}: general path / kernel"
            yield ratio(name, slow, fast, at_least=2)

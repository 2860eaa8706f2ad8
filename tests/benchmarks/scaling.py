"""Threads, workers and checkpoints on a semiclassical run of some seconds; the largest state."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster

import cavitykit as ck
from tests.benchmarks.timing import Figure, benchmark, best, best_in_turn, fresh, ratio
from tests.systems import RECOIL, TWO


def study(realizations=1024, threads=2, **execution):
    scan = {"pump_frequency": RECOIL * np.linspace(0.5, 8, 32)}
    system = TWO.replace(ensemble_realizations=realizations)
    system.steady_state(
        ck.SemiclassicalStochastic(), scan, ck.Execution(threads=threads, **execution)
    )


def study_with_checkpoint():
    with tempfile.TemporaryDirectory() as folder:
        study(checkpoint=Path(folder, "run.npz"))


@benchmark
def parallel():
    study(32)
    one, two, saved = best_in_turn([partial(study, threads=1), study, study_with_checkpoint], 3)
    yield ratio("One thread / two", one, two, at_least=1.8)
    yield ratio("With a checkpoint / without", saved, two, at_most=1.03)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        workers = best(partial(study, executor=client), 2)
    yield ratio("One thread / two Dask workers", one, workers, at_least=1.6)


@benchmark
def hubbard():
    system = TWO.replace(lattice_sites=12, state=ck.BoseHubbard(12, 4.0))
    script, peaks = (
        f"import cavitykit as ck; ck.System.from_json({system.to_json()!r}).positions()",
        [],
    )
    elapsed = best(lambda: peaks.append(fresh(script)), 1, warm=False)
    yield Figure("Bose-Hubbard, 12 on 12: seconds", elapsed, at_most=120)
    yield Figure("Bose-Hubbard, 12 on 12: peak MB", peaks[0], at_most=2000)

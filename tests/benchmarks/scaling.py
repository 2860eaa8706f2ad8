"""Threads, workers and checkpoints on a semiclassical run of some seconds; the largest state."""

import tempfile
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster

import cavitykit as ck
from tests.benchmarks.timing import Figure, benchmark, best, fresh, ratio
from tests.systems import RECOIL, TWO


def study(realizations=512, **execution):
    scan = {"pump_frequency": RECOIL * np.linspace(0.5, 8, 32)}
    system = TWO.replace(ensemble_realizations=realizations)
    system.steady_state(ck.SemiclassicalStochastic(), scan, ck.Execution(**execution))


def seconds(repeats=2, **execution):
    study(32, **execution)
    return best(lambda: study(**execution), repeats, warm=False)


@benchmark
def parallel():
    one = seconds(threads=1)
    yield ratio("One thread / two", one, seconds(threads=2), at_least=1.8)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        two = seconds(executor=client)
    yield ratio("One thread / two Dask workers", one, two, at_least=1.6)


@benchmark
def checkpoints():
    plain, saved = [], []
    for _ in range(6):
        plain.append(seconds(1))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "run.npz")
            saved.append(best(lambda path=path: study(checkpoint=path), 1, warm=False))
    yield ratio("With a checkpoint / without", min(saved), min(plain), at_most=1.03)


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

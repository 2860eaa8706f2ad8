"""Executors and checkpoints change no bit of a result."""

import concurrent.futures
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import attrs
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import cavitykit as ck
from tests.systems import DAMPED, any_regime

pytestmark = any_regime

LINEAR = ck.LinearStochastic()
SYSTEM = DAMPED.replace(ensemble_realizations=3000, atom_shift=lambda x: 0.05 * x**2)
SWEEP = {"lattice_width": [0.05, 0.1], "pump_frequency": np.linspace(-1, 1, 5)}
BINS = np.linspace(-1, 1.5, 11)


def every_verb(execution):
    options = {"sweep": SWEEP, "execution": execution}
    few = SYSTEM.replace(ensemble_realizations=70)
    return [
        SYSTEM.steady_state(ck.SemiclassicalStochastic(), **options),
        few.evolve(LINEAR, [0, 3], {"pump_eta": lambda t: np.cos(t)}, **options),
        SYSTEM.profiles(LINEAR, BINS, pairs=True, **options),
        few.modes(LINEAR, BINS, **options),
        few.compare([ck.EffectiveSingleAtom(), ck.ExactHierarchy()], **options),
        SYSTEM.replace(ensemble_tolerance=1e-3).steady_state(LINEAR, **options),
    ]


def assert_as_on_one_thread(execution):
    for found, expected in zip(
        every_verb(execution), every_verb(ck.Execution(threads=1)), strict=True
    ):
        xr.testing.assert_identical(found, expected)


def test_two_threads():
    assert_as_on_one_thread(ck.Execution(threads=2))


def test_a_process_pool():
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(2, context) as pool:
        assert_as_on_one_thread(ck.Execution(pool))


@attrs.frozen
class FatalOnce(ck.AtomicState):
    """Ends the first worker process that gets past shot 1000."""

    marker: str
    owner: int = attrs.field(factory=os.getpid)

    def sample(self, lattice, draws):
        if draws.first > 1000 and os.getpid() != self.owner and not Path(self.marker).exists():
            Path(self.marker).touch()
            os._exit(1)
        return draws.normal(3)


def test_a_dask_cluster_also_when_it_loses_a_worker(tmp_path):
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        assert_as_on_one_thread(ck.Execution(client))
        system = SYSTEM.replace(
            state=FatalOnce(str(tmp_path / "lost")), ensemble_realizations=20_000
        )
        found = system.steady_state(ck.SemiclassicalStochastic(), execution=ck.Execution(client))
    assert (tmp_path / "lost").exists()
    xr.testing.assert_identical(found, system.steady_state(ck.SemiclassicalStochastic()))


class Slow(ck.LinearStochastic):
    """Takes about three seconds for :func:`study`, in many chunks."""

    pause = 0.0

    def pooled_steady_state(self, batch, points, groups):
        time.sleep(self.pause)
        return super().pooled_steady_state(batch, points, groups)

    def cost(self, request):
        return 1e-4


def study(path=None):
    return SYSTEM.steady_state(Slow(), SWEEP, ck.Execution(threads=1, checkpoint=path))


def start_study(path):
    """A process that has begun to write the checkpoint."""
    script = (
        "import sys, tests.averaging.test_execution as t; t.Slow.pause = 0.06; t.study(sys.argv[1])"
    )
    before = path.exists() and path.stat().st_mtime_ns
    process = subprocess.Popen(
        [sys.executable, "-c", script, path],
        cwd=Path(__file__).parents[2],
        stderr=subprocess.DEVNULL,
    )
    while process.poll() is None and before == (path.exists() and path.stat().st_mtime_ns):
        time.sleep(0.02)
    return process


def saved_values(path):
    with np.load(path) as archive:
        return archive["values"].size


def test_a_killed_run_resumes_bit_for_bit(tmp_path):
    path = tmp_path / "étude 1.npz"
    for delay in np.random.default_rng(0).uniform(0.55, 0.9, 2):
        with start_study(path) as process:
            time.sleep(delay)
            process.kill()
        assert process.returncode == (-signal.SIGKILL if os.name == "posix" else 1)
    assert saved_values(path) > 0
    xr.testing.assert_identical(study(path), study())


def test_ctrl_c_keeps_the_progress(tmp_path, monkeypatch):
    path, calls = tmp_path / "run.npz", iter(range(10**6))

    def interrupted(self, batch, points, groups):
        if next(calls) == 20:
            raise KeyboardInterrupt
        return LINEAR.pooled_steady_state(batch, points, groups)

    with monkeypatch.context() as patch:
        patch.setattr(Slow, "pooled_steady_state", interrupted)
        with pytest.raises(KeyboardInterrupt):
            study(path)
    assert saved_values(path) > 0
    xr.testing.assert_identical(study(path), study())


def test_a_finished_checkpoint_solves_nothing_again(tmp_path, monkeypatch):
    execution = ck.Execution(checkpoint=tmp_path / "modes.npz")
    first = DAMPED.modes(LINEAR, BINS, execution=execution)
    monkeypatch.setattr(ck.LinearStochastic, "modes", lambda *_: pytest.fail("solved again"))
    xr.testing.assert_identical(DAMPED.modes(LINEAR, BINS, execution=execution), first)


@pytest.mark.parametrize(
    ("changes", "solver", "sweep", "part"),
    [
        ({"pump_eta": 0.5}, LINEAR, SWEEP, "system"),
        ({}, ck.LinearStochastic(False), SWEEP, "solver"),
        ({}, LINEAR, {"pump_frequency": [0.0]}, "sweep"),
        ({"atom_shift": lambda x: 0.06 * x**2}, LINEAR, SWEEP, "custom function"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_untouched(tmp_path, changes, solver, sweep, part):
    execution = ck.Execution(checkpoint=tmp_path / "run.npz")
    SYSTEM.steady_state(LINEAR, SWEEP, execution)
    before = execution.checkpoint.read_bytes()
    with pytest.raises(ValueError, match=f"different {part}"):
        SYSTEM.replace(**changes).steady_state(solver, sweep, execution)
    assert execution.checkpoint.read_bytes() == before


def test_a_foreign_file_is_not_overwritten(tmp_path):
    (path := tmp_path / "thesis.tex").write_text("precious")
    with pytest.raises(ValueError, match="not a cavitykit checkpoint"):
        study(path)
    assert path.read_text() == "precious"


def test_a_checkpoint_that_drew_atoms_for_each_shift_goes_on_so(tmp_path, monkeypatch):
    system, sweep = DAMPED.replace(atom_shift=0, ensemble_realizations=64), {"atom_shift": [0, 0.3]}
    arguments = ck.LinearStochastic(), sweep, ck.Execution(checkpoint=tmp_path / "run.npz")
    with monkeypatch.context() as patch:
        patch.setattr("cavitykit.system.shortcuts_of", lambda *_: ())
        apart = system.steady_state(*arguments)
    np.testing.assert_array_equal(system.steady_state(*arguments).field, apart.field)
    np.testing.assert_allclose(system.steady_state(*arguments[:2]).field, apart.field, rtol=1e-12)

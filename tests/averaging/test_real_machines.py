"""Interrupts, long runs, failing disks, clusters and quotas."""

import _thread
import concurrent.futures
import os
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from scipy.stats import qmc

import cavitykit as ck
from cavitykit.averaging import display, workers
from cavitykit.averaging.job import Chunk
from cavitykit.numerics import directions
from cavitykit.numerics.stopping import Stopped
from tests.systems import DAMPED, EIGHT, GENERIC, any_regime

pytestmark = any_regime

LINEAR = ck.LinearStochastic()
LOOPBACK = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}


@pytest.fixture
def ctrl_c():
    """A background job starts with SIGINT ignored, and Python then raises no KeyboardInterrupt."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize(
    "call",
    [
        lambda: GENERIC.evolve(ck.SemiclassicalStochastic(), np.linspace(0, 1e9, 100)),
        lambda: GENERIC.evolve(ck.PairCorrelated(), np.linspace(0, 1e9, 100)),
        lambda: GENERIC.evolve(ck.MasterEquation(), [0, 1e8], {"pump_eta": ck.Gradient(1e-8)}),
        lambda: EIGHT.replace(lattice_sites=20_000, ensemble_realizations=1).modes(LINEAR),
    ],
    ids=["semiclassical", "pairs", "qutip", "modes"],
)
def test_ctrl_c_stops_the_work_that_is_running(call, monkeypatch):
    solve, outcome = Chunk.__call__, concurrent.futures.Future()

    def interrupted(chunk):
        threading.Timer(0.1, _thread.interrupt_main).start()
        try:
            outcome.set_result(solve(chunk))
        except Stopped as error:
            outcome.set_exception(error)

    monkeypatch.setattr(Chunk, "__call__", interrupted)
    with pytest.raises(KeyboardInterrupt):
        call()
    assert isinstance(outcome.exception(timeout=60), Stopped)
    monkeypatch.undo()
    assert np.isfinite(GENERIC.evolve(ck.SemiclassicalStochastic(), [0, 1]).field).all()


class Sleepy(ck.LinearStochastic):
    """Declares a tenth of the time that it takes."""

    def pooled_steady_state(self, batch, points, groups):
        time.sleep(2e-4 * len(batch))
        return super().pooled_steady_state(batch, points, groups)

    def cost(self, request):
        return 2e-5


def test_a_long_call_says_so_once_and_without_a_terminal(monkeypatch, capsys):
    system, execution = DAMPED.replace(ensemble_realizations=8000), ck.Execution(threads=1)
    monkeypatch.setattr(display, "_PATIENCE_SECONDS", 0.2)
    system.replace(ensemble_realizations=2000).steady_state(Sleepy(), execution=execution)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(display, "_LONG_SECONDS", 1.0)
    system.steady_state(Sleepy(), execution=execution)
    (line,) = capsys.readouterr().err.splitlines()
    assert "minutes more. To shorten it, reduce its 8,000 realizations, 3 atoms" in line


def test_hopeless_calls_are_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(Chunk, "__call__", lambda _: pytest.fail("solved"))
    monkeypatch.setattr("cavitykit.model.schedule._fit", lambda *_: pytest.fail("tabulated"))
    with pytest.raises(ValueError, match=r"10,000,000 times.*GiB.*fewer times"):
        DAMPED.evolve(LINEAR, np.linspace(0, 1, 10**7))
    bright = GENERIC.replace(cavity_g0=100, pump=ck.Pump(transverse=2000), state_positions=[0.25])
    with pytest.raises(ValueError, match=r"at most 255 photons.*Weaken the pump"):
        bright.steady_state(ck.MasterEquation(eliminate_cavity=False))


def test_a_failing_checkpoint_warns_and_the_run_goes_on(tmp_path):
    (folder := tmp_path / "scratch").mkdir()

    class Unmounting(ck.LinearStochastic):
        def pooled_steady_state(self, batch, points, groups):
            if len(batch) > 1 and folder.exists():
                folder.rename(tmp_path / "gone")
            return super().pooled_steady_state(batch, points, groups)

    with pytest.warns(UserWarning, match="could not be written.*goes on"):
        result = DAMPED.steady_state(
            Unmounting(), None, ck.Execution(checkpoint=folder / "run.npz")
        )
    xr.testing.assert_equal(result, DAMPED.steady_state(LINEAR))


def test_one_failed_write_is_retried_and_the_folder_is_synced(tmp_path, monkeypatch, recwarn):
    sync, folders = os.fsync, []

    def flaky(descriptor):
        folders.append(os.path.samestat(os.fstat(descriptor), tmp_path.stat()))
        if len(folders) == 3:
            raise OSError("Stale file handle")
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", flaky)
    DAMPED.steady_state(LINEAR, execution=ck.Execution(checkpoint=tmp_path / "run.npz"))
    assert folders[:5] == [False, True, False, False, True]
    assert not recwarn


class Counting(concurrent.futures.Executor):
    sent = 0

    def submit(self, function, *arguments):
        self.sent += sum(map(len, arguments))
        (future := concurrent.futures.Future()).set_result(function(*arguments))
        return future


def test_recorded_shots_are_sent_once():
    shots = np.random.default_rng(0).normal(0.25, 0.05, (20_001, 4))
    shots[:10_000, 0] = np.nan
    system, executor = DAMPED.replace(state=ck.FixedPositions(shots)), Counting()
    found = system.steady_state(ck.SemiclassicalStochastic(), execution=ck.Execution(executor))
    assert shots.nbytes < executor.sent < 2 * shots.nbytes
    xr.testing.assert_identical(found, system.steady_state(ck.SemiclassicalStochastic()))


class Witness(Sleepy):
    """Leaves a file for each process that it runs in."""

    def __init__(self, folder):
        object.__setattr__(self, "folder", str(folder))
        super().__init__()

    def __reduce__(self):
        return Witness, (self.folder,)

    def pooled_steady_state(self, batch, points, groups):
        Path(self.folder, str(os.getpid())).touch()
        time.sleep(0.2 * (len(os.listdir(self.folder)) < 2))
        return LINEAR.pooled_steady_state(batch, points, groups)

    def cost(self, request):
        return 1e-2


def test_an_adaptive_cluster_grows_and_gets_a_heavy_system_once(tmp_path):
    table = np.linspace(-2, 2, 20_000)
    system = DAMPED.replace(
        atom_shift=ck.Interpolated(table, table / 20), ensemble_realizations=4000
    )
    with LocalCluster(n_workers=0, **LOOPBACK) as cluster, Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=2, interval="200ms")
        found = system.steady_state(Witness(tmp_path), execution=ck.Execution(client))
        assert cluster.scheduler.task_prefixes["bytes"].state_counts["memory"] <= 2
    assert len(list(tmp_path.iterdir())) == 2
    xr.testing.assert_allclose(found, system.steady_state(LINEAR), rtol=1e-9, atol=1e-20)


def test_a_clients_executor_is_sized_by_its_cluster():
    """This fails if Dask renames the client behind its executor."""
    options = LOOPBACK | {"threads_per_worker": 37, "processes": False, "protocol": "tcp"}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        assert workers.Workers(ck.Execution(client.get_executor()), print).count() == 37
    with concurrent.futures.ThreadPoolExecutor(5) as pool:
        assert workers.Workers(ck.Execution(pool), print).count() == 5


def test_the_default_threads_follow_quotas_and_the_environment(monkeypatch):
    monkeypatch.setattr(workers, "_cores", workers._cores.__wrapped__)
    for name, value, count in (
        ("LOKY_MAX_CPU_COUNT", "1", 1),
        ("SLURM_CPUS_PER_TASK", "1", 1),
        ("CAVITYKIT_THREADS", "7", 7),
    ):
        with monkeypatch.context() as patch:
            patch.setenv(name, value)
            assert workers.default_threads() == count
    monkeypatch.setenv("CAVITYKIT_THREADS", "many")
    with pytest.raises(ValueError, match=r"CAVITYKIT_THREADS.*'many'"):
        DAMPED.steady_state(LINEAR)


def test_no_two_threads_start_a_sobol_engine_at_once(monkeypatch):
    """In SciPy 1.13 the second would get random memory for its direction numbers."""
    sobol, inside, crowds = qmc.Sobol, [], []

    def slow(*arguments, **options):
        inside.append(1)
        time.sleep(0.02)
        crowds.append(len(inside))
        inside.pop()
        return sobol(*arguments, **options)

    monkeypatch.setattr(qmc, "Sobol", slow)
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        list(pool.map(directions.from_scipy, [2] * 4, [3] * 4))
    assert crowds == [1] * 4

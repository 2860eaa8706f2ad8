"""A process that makes many calls, from many threads, stays as it was."""

import concurrent.futures
import gc
import os
import signal
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pytest

import cavitykit as ck
from cavitykit.numerics.interrupts import holding_interrupts
from tests.crossings.recipes import every_job, solved
from tests.crossings.test_invariance import first_choices
from tests.systems import DAMPED, any_regime


def kept_by(call, times):
    """The bytes and the objects that so many more calls leave behind."""
    call()
    tracemalloc.start()
    try:
        sizes = []
        for count in (1, times):
            for _ in range(count):
                call()
            sys._clear_type_cache()  # Python keeps the names of up to 4,096 recent lookups
            gc.collect()
            sizes.append(np.array([tracemalloc.get_traced_memory()[0], len(gc.get_objects())]))
    finally:
        tracemalloc.stop()
    return sizes[1] - sizes[0]


@any_regime
@every_job
def test_memory_does_not_grow_over_repeated_calls(solver, verb):
    recipe = first_choices()
    system, arguments = recipe.system().replace(state_filling=1), recipe.arguments(verb)
    size, objects = kept_by(lambda: solved(system, solver, verb, **arguments), 3)
    assert objects < 30
    # QuTiP frees some arrays without telling tracemalloc. It also judges the pair closure's g².
    is_judged = isinstance(solver, ck.PairCorrelated) and verb == "coherence"
    assert size < (1e6 if isinstance(solver, ck.MasterEquation) or is_judged else 2e4)


@any_regime
def test_calls_from_threads_leave_the_filters_of_warnings_alone(monkeypatch):
    def job(g0):
        execution = ck.Execution(progress=True)
        return DAMPED.replace(cavity_g0=g0).steady_state(ck.LinearStochastic(), None, execution)

    job(1)
    before = list(warnings.filters)
    # Python 3.13 and earlier cannot restore the filters safely if another thread does so too.
    monkeypatch.setattr(warnings, "catch_warnings", lambda **_: pytest.fail("not thread-safe"))
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        results = list(pool.map(job, np.linspace(1, 2, 8)))
    monkeypatch.undo()
    assert warnings.filters == before
    assert results[0].equals(job(1))


def test_an_interrupt_is_held_until_a_compilation_starts_or_ends():
    before, steps = signal.signal(signal.SIGINT, signal.default_int_handler), []

    def compile_two_functions():
        with holding_interrupts():
            signal.raise_signal(signal.SIGINT)
            steps.append("first")
            with holding_interrupts():
                steps.append("second")

    try:
        with pytest.raises(KeyboardInterrupt):
            compile_two_functions()
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert steps == ["first"]


def test_ctrl_c_inside_a_callback_from_llvm_is_not_lost(tmp_path):
    (script := tmp_path / "interrupted.py").write_text("""
import ctypes, signal
from numba.extending import overload
from cavitykit.numerics.compiling import kernel

def one(): ...

@overload(one)
def _():
    ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()
    return lambda: 1

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    kernel(lambda: one())()
except KeyboardInterrupt:
    print("stopped")
""")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, env=environment)
    assert done.stdout == "stopped\n", done.stderr

"""The calls of ``waits.py`` beside earlier releases, which are taken from the clone's history."""

import compileall
import json
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

from tests.benchmarks import waits
from tests.benchmarks.timing import benchmark, best, ratio

ROOT = Path(__file__).parents[2]
COMMITS = {"0.3.0": "04d1238"}


def released(version):
    """A folder with that release, which keeps its compiled kernels for the next run."""
    folder = Path(tempfile.gettempdir(), f"cavitykit-{version}")
    if not folder.exists():
        folder.mkdir()
        archive = ["git", "archive", COMMITS[version], "cavitykit", "tutorials"]
        subprocess.run(["tar", "-x"], input=subprocess.check_output(archive, cwd=ROOT), cwd=folder)
    return folder


def run(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(folder), "MPLBACKEND": "Agg"}
    with tempfile.TemporaryDirectory() as empty:
        environment["XDG_CACHE_HOME"] = empty
        return subprocess.check_output([sys.executable, *arguments], env=environment, cwd=empty)


def timed(folder, name, seconds):
    """The best time within so many seconds, and the answer. With none, that of the first call."""
    return json.loads(run(folder, "-P", Path(__file__).with_name("waits.py"), name, str(seconds)))


def just_installed(folder, work):
    """What ``work`` returns for a copy without compiled kernels."""
    with tempfile.TemporaryDirectory() as copy:
        for part in ("cavitykit", "tutorials"):
            shutil.copytree(
                folder / part, Path(copy, part), ignore=shutil.ignore_patterns("__pycache__")
            )
        compileall.compile_dir(copy, quiet=1)
        return work(Path(copy))


def compared(measure, theirs, ours, target):
    # The paper's atoms have chaotic shots, which rounding sends another way.
    slack = 2e-3 if "Fig." in measure else 1e-7
    np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-5, atol=slack * np.max(theirs[1]))
    return ratio(measure, theirs[0], ours[0], at_least=target)


def warm(measure, name, target, version="0.3.0", seconds=0.7, rounds=3):
    """The two take turns, so that a slow spell hits both."""
    runs = [[timed(at, name, seconds) for at in (released(version), ROOT)] for _ in range(rounds)]
    return compared(f"{measure}: {version} / ours", *map(min, zip(*runs, strict=True)), target)


def cold(measure, work, target):
    both = (just_installed(folder, work) for folder in (released("0.3.0"), ROOT))
    return compared(f"{measure}: 0.3.0 / ours", *both, target)


#: The least ratios that are allowed: for a first call, a small call, and a large one.
FIRST, SMALL, LARGE = 1 / 1.5, 0.5 / 1.2, 1 / 1.15


@benchmark
def first_calls():
    yield cold("First linear call, one atom", lambda at: timed(at, "one_atom", 0), FIRST)
    yield cold("First semiclassical call", lambda at: timed(at, "saturated", 0), FIRST)
    yield cold("The same in a ring", lambda at: timed(at, "ring", 0), FIRST)


@benchmark
def warm_calls():
    yield warm("One atom at 151 frequencies", "one_atom", SMALL)
    yield warm("Five-parameter fit", "fit", SMALL)
    for measure, name in {
        "Linear spectrum of 8 atoms": "spectrum",
        "Semiclassical, Fig. 5": "figure_5",
        "Semiclassical, Fig. 7": "figure_7",
        "Semiclassical, Fig. 11": "figure_11",
        "Semiclassical motion of 8 atoms": "motion",
        "Semiclassical, F = 2 → 3": "zeeman",
        "Semiclassical, in a ring": "many_in_a_ring",
        "Dispersive cloud of 20,000 atoms": "cloud",
        "The same with the cavity kept": "kept_cloud",
        "Sampled cloud, linear": "sampled_cloud",
        "Two atoms exactly": "two_atoms",
        "Six atoms exactly": "six_atoms",
        "Pair correlations of 20 atoms": "pairs",
        "One caesium atom in two polarizations": "caesium",
        "g²(τ) of a Λ atom in a ring": "lambda_in_a_ring",
    }.items():
        yield warm(measure, name, LARGE)


@benchmark
def calls_that_stalled():
    for measure, name, target in [
        ("One atom under 400 pulses", "pulse_train", 30),
        ("Free decay of a Lorentzian line", "free_decay", 20),
        ("Four atoms with the whole D2 line", "whole_line", 10),
        ("A joint fit of 40 traces", "joint_fit", 10),
    ]:
        yield warm(measure, name, target, seconds=0.01, rounds=1)


@benchmark
def growth_of_those():
    for measure, call, few, many in [
        ("pulses", waits.pulse_train, 400, 1600),
        ("traces", waits.joint_fit, 40, 160),
    ]:
        small, large = (best(call(count), 2) for count in (few, many))
        yield ratio(f"4 × {few} {measure} / {many} {measure}", 4 * small, large, at_least=0.67)


@benchmark
def plain_compiler():
    work = partial(timed, name="saturated", seconds=0)
    with mock.patch.dict(os.environ, CAVITYKIT_PLAIN="1"):
        plain = just_installed(ROOT, work)
    yield compared("First semiclassical call: plain / tuned", plain, just_installed(ROOT, work), 1)
    for name in ("spectrum", "figure_5", "motion"):
        with mock.patch.dict(os.environ, CAVITYKIT_PLAIN="1"):
            plain = timed(ROOT, name, 1.0)
        yield ratio(f"Warm {name}: plain / tuned", plain[0], timed(ROOT, name, 1.0)[0])

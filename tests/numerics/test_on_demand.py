"""Parts of kernels are compiled when they are first reached, and are cached like kernels."""

import os
import subprocess
import sys

import pytest

SHAPE = """
from typing import NamedTuple
from cavitykit.numerics.compiling import on_demand

class Square(NamedTuple):
    side: float

def area(shape): ...

@on_demand
def volume(shape, height) -> float:
    if height > 100:
        raise ValueError("too high")
    return area(shape) * height
"""
ENTRY = """
from cavitykit.numerics.compiling import implements, kernel
from cavitykit.numerics.compiling import by_reference
from toy.shape import Square, area, volume

@implements(area, Square)
def _area(shape):
    return {} * shape.side**2

@kernel
def measure(side, height):
    return volume(by_reference(Square(side)), height) if height else 0.0
"""
START = """
from cavitykit.numerics import cache, compiling
cache.INSTALLED = cache.Path("install")
from toy.entry import measure, volume

def compiled():
    return sum(volume.dispatcher.stats.cache_misses.values())

def failure(*arguments):
    try:
        measure(*arguments)
    except BaseException as error:
        return repr(error)
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy" / "shape.py").write_text(SHAPE)

    def run(script, factor=1):
        (tmp_path / "toy" / "entry.py").write_text(ENTRY.format(factor))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", START + script]
        subprocess.run(command, cwd=tmp_path, env=environment, check=True)

    return run


def test_a_part_waits_until_it_is_reached_and_follows_an_edit_of_a_method(run):
    run("""
assert (measure(2.0, 0.0), compiled()) == (0, 0)
compiling.COMPILER.compile_parts(compiling.KERNELS)
assert compiled() == 1
""")
    run("assert (measure(2.0, 3.0), compiled()) == (12, 0)")
    run("assert (measure(2.0, 3.0), compiled()) == (24, 1)", factor=2)


def test_errors_reach_the_caller_and_leave_the_kernel_usable(run):
    run("""
def interrupt(signature):
    raise KeyboardInterrupt

assert measure(2.0, 0.0) == 0
volume.dispatcher.compile = interrupt
assert failure(2.0, 3.0) == "KeyboardInterrupt()"
del volume.dispatcher.compile
assert failure(2.0, 300.0) == "ValueError('too high')"
assert measure(2.0, 3.0) == 12
""")

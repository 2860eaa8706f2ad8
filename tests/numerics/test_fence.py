"""Whatever private part of numba moves, the package imports and gives the same spectrum."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import cavitykit as ck
from cavitykit.numerics import compiling
from cavitykit.numerics.private.fence import IS_CLOSED, tuned_compiler

PACKAGE = Path(ck.__file__).parent
PUBLIC = {"numba", "numba.extending", "llvmlite", "llvmlite.binding"}
LIBRARIES = ("numba", "llvmlite", "xarray", "pandas", "scipy", "numpy", "qutip")


def private_imports(path):
    """Each module and name that a file takes from inside a library."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                module = getattr(node, "module", None) or alias.name
                words = [*module.split("."), alias.name]
                is_inside = "core" in words or any(word.startswith("_") for word in words)
                if words[0] in LIBRARIES and (
                    is_inside or (words[0] == "numba" and module not in PUBLIC)
                ):
                    yield module, alias.name


INSIDE = sorted({each for path in PACKAGE.rglob("private/*.py") for each in private_imports(path)})

#: A spectrum that is large enough for the compiled path, beside the closed form of pinned atoms.
SPECTRUM = """
import numpy as np, cavitykit as ck
from cavitykit.numerics.compiling import WHY_PLAIN
from cavitykit.solvers.linear.fast.spectrum import pooled_steady_states
w, atoms = np.linspace(-9, 9, 3001), ck.FixedPositions([0.25] * 100)
system = ck.System(cavity=ck.Cavity(0.4, 1), state=atoms, atom=ck.Atom(gamma=2), pump=ck.Pump(1e-3))
found = system.steady_state(ck.LinearStochastic(), {"pump_frequency": w}).field
np.testing.assert_allclose(found, 1e-3j / (1 - 1j * w + 16 / (2 - 1j * w)), rtol=1e-12)
assert pooled_steady_states.signatures
print(WHY_PLAIN)
"""
#: The import fails for cavitykit alone, since numba itself still needs the name.
MOVED = """
import builtins
usual = builtins.__import__
def moved(module, place=None, _=None, names=(), level=0):
    is_ours = (place or {{}}).get("__name__", "").startswith("cavitykit")
    if is_ours and module == {!r} and {!r} in (names or [module]):
        raise ImportError("it has moved")
    return usual(module, place, _, names, level)
builtins.__import__ = moved
"""


def why_plain(before, **variables):
    environment = os.environ | {"CAVITYKIT_PLAIN": ""} | variables
    command = [sys.executable, "-c", before + SPECTRUM]
    return subprocess.check_output(command, env=environment, text=True).strip()


def test_no_other_folder_imports_from_inside_a_library():
    outside = (path for path in PACKAGE.rglob("*.py") if path.parent.name != "private")
    assert [(path, each) for path in outside for each in private_imports(path)] == []
    assert len(INSIDE) > 5


@pytest.mark.skipif(IS_CLOSED, reason="CAVITYKIT_PLAIN is set")
def test_the_tuned_compiler_passes_its_self_test_on_a_tested_numba():
    assert compiling.WHY_PLAIN in (None, f"numba {numba.__version__} has not been tested with it")


@pytest.mark.parametrize(("module", "name"), INSIDE)
def test_a_private_name_may_move(module, name):
    reason = why_plain(MOVED.format(module, name))
    assert reason != "None" or module == "numba.core.event"  # which only serves a notice


@pytest.mark.parametrize(
    ("before", "variables", "reason"),
    [
        ("", {"CAVITYKIT_PLAIN": "1"}, "CAVITYKIT_PLAIN is set"),
        ("import numba; numba.__version__ = '0.99.0'", {}, "0.99.0 has not been tested"),
    ],
)
def test_the_plain_compiler_can_be_asked_for_and_serves_an_unknown_numba(before, variables, reason):
    assert reason in why_plain(before, **variables)


@pytest.mark.skipif(bool(compiling.WHY_PLAIN), reason="the tuned compiler is not used")
def test_a_hook_that_numba_has_renamed_fails_the_self_test(monkeypatch):
    from numba.core.codegen import CPUCodeLibrary

    monkeypatch.delattr(CPUCodeLibrary, "_optimize_final_module")
    assert "self-test raised" in tuned_compiler()

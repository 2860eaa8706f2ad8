import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import cavitykit as ck
from cavitykit.accuracy.review import NEGLECTS
from cavitykit.solvers.choice.catalog import SOLVERS
from tests.systems import GENERIC

ROOT = Path(__file__).parent.parent


def test_heavy_libraries_wait_until_they_are_used():
    heavy = {"qutip", "matplotlib", "distributed", "lmfit"}
    script = f"import sys, cavitykit; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_every_public_name_is_listed_and_documented():
    names = {name for name, value in vars(ck).items() if not inspect.ismodule(value)}
    assert {name for name in names if name[0] != "_"} == set(ck.__all__) - {
        "lab",
        "plot",
        "__version__",
    }
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in ck.__all__ if name not in reference] == []


def test_all_that_is_printed_survives_a_windows_console():
    texts = [flag.message for solver in SOLVERS for flag in solver.flags]
    texts += NEGLECTS.values()
    for path in (ROOT / "tutorials").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "print":
                texts += [each.value for each in ast.walk(node) if isinstance(each, ast.Constant)]
    with pytest.warns(UserWarning, match="node|Eliminating"):
        results = [
            GENERIC.evolve(ck.ExactHierarchy(), [0, 1]),
            GENERIC.replace(state_positions=[0]).steady_state(ck.ExactHierarchy()),
        ]
    texts += [GENERIC, GENERIC.advise().to_string(), *(each.attrs for each in results)]
    assert [text for text in map(str, texts) if not text.isascii()] == []

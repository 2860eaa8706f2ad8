"""The manual's "Adding a term", applied to a copy of the package."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import cavitykit as ck

ROOT = Path(__file__).parents[1]

SET_UP = """
import warnings
import numpy as np
import pytest
import cavitykit as ck
from cavitykit.solvers.choice.catalog import SOLVERS

warnings.simplefilter("ignore", ck.ApproximationWarning)
ck.accuracy.review.SECONDS = ck.accuracy.review.SHARE = 0
system = ck.System(
    cavity=ck.Cavity(0.8, 1.3), state=ck.FixedPositions([0.2, 0.7]),
    atom=ck.Atom(gamma=0.3, blockade=0.01), pump=ck.Pump(0.0, 0.2, 0.4),
)
GENERAL = [
    each for each in SOLVERS
    if isinstance(each, ck.SemiclassicalStochastic | ck.PairCorrelated)
    or isinstance(each, ck.LinearStochastic) or each == ck.ExactHierarchy()
]

def refuse(solvers):
    for solver in solvers:
        if solver.offer("steady_state"):
            with pytest.raises(ValueError, match="does not handle Atom.blockade"):
                system.steady_state(solver)
"""

ACTS = """
refuse(each for each in SOLVERS if each not in GENERAL)

def assert_same(found, expected):
    for name in expected:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-7, atol=1e-12)

known = system.replace(atom_blockade=0, atom_van_der_waals=0.01)
for solver in GENERAL:
    assert_same(system.steady_state(solver), known.steady_state(solver))
    doubled = system.evolve(solver, [0, 1], {"atom_blockade": 2})
    assert_same(doubled, known.replace(atom_van_der_waals=0.02).evolve(solver, [0, 1]))
data = known.steady_state(ck.MasterEquation(), {"pump_frequency": [-1, 0, 1]}).excited_fraction
fit = ck.fit(system, ck.ExactHierarchy(), data, {"atom_blockade": 0.007}, "excited_fraction")
assert fit.values["atom_blockade"] == pytest.approx(0.01, rel=1e-5)
assert ck.System.from_json(system.to_json()) == system

ck.accuracy.review.SECONDS = 0.2
pair = system.replace(atom_blockade=0, cavity_g0=10, cavity_kappa=1e4, pump=ck.Pump(transverse=0.2))
assert pair.steady_state(ck.SemiclassicalStochastic()).approximation_error < 0.03
with pytest.warns(ck.ApproximationWarning):
    found = pair.replace(atom_blockade=0.1).steady_state(ck.SemiclassicalStochastic())
exact = pair.replace(atom_van_der_waals=0.1).steady_state(ck.MasterEquation())
truth = float(abs(found.photon_number / exact.photon_number - 1))
assert found.approximation_error == pytest.approx(truth, rel=0.1)
"""

#: The same three steps for a copy of the repump, which makes these atoms lase.
RENAMED_REPUMP = (
    'TwoAtoms("blockade", lambda levels: levels.rydberg, _over_sixth_power)',
    'OnAtom("blockade", lambda levels: levels.repumps, is_jump=True)',
)
LASES = """
for solver in GENERAL:
    for pump in (ck.Pump(), ck.Pump(1, 0.2)):
        laser = system.replace(cavity_g0=2, cavity_frequency=0.3, atom_gamma=0.05, pump=pump)
        found = laser.replace(atom_blockade=1).steady_state(solver)
        paths = {verb: listed[-1:] for verb, listed in solver._paths.items()}
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(type(solver), "_paths", paths)
            expected = laser.replace(atom_blockade=0, atom_repump=1).steady_state(solver)
        assert not found.photon_number < 0.1  # a linear laser has NaN
        for name in expected:
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-9, atol=1e-12)
"""


def steps():
    """Each file, a line of it, and the line to add after that."""
    manual = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    return re.findall(r"```diff\n--- (\S+)\n (.*\n)\+(.*\n)```", manual)


@pytest.mark.parametrize(
    ("count", "script"),
    [(3, ACTS), (3, LASES), (1, "refuse(SOLVERS)"), (2, "refuse(SOLVERS)")],
    ids=[
        "the term acts",
        "a renamed repump",
        "a bare field is refused",
        "a field without a term is refused",
    ],
)
def test_the_walk_through(count, script, tmp_path):
    assert len(steps()) == 3
    package = Path(ck.__file__).parent
    shutil.copytree(package, tmp_path / "cavitykit", ignore=shutil.ignore_patterns("__pycache__"))
    for name, before, added in steps()[:count]:
        text = (tmp_path / name).read_text(encoding="utf-8")
        assert text.count(before) == 1
        added = added.replace(*RENAMED_REPUMP) if script == LASES else added
        (tmp_path / name).write_text(text.replace(before, before + added), encoding="utf-8")
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_OPT": "0"}
    done = subprocess.run(
        [sys.executable, "-c", SET_UP + script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr

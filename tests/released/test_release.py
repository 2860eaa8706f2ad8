"""``format_1`` was written by commit c016ead, release 0.1.0."""

import json
import math
import shutil
from pathlib import Path
from unittest import mock

import attrs
import numpy as np
import pytest

import cavitykit as ck
from cavitykit.averaging.job import Chunk
from tests.released.interface import interface
from tests.released.programs import LINEAR, OWN, PROGRAMS, STUDIES, SYSTEM, Dispersive, Reversed
from tests.systems import any_regime, assert_same, may_not_settle

pytestmark = [any_regime, may_not_settle]

FORMAT_1 = Path(__file__).parent / "format_1"


def recorded(name, folder=FORMAT_1):
    return json.loads((folder / f"{name}.json").read_text(encoding="utf-8"))


def assert_as_recorded(result, data):
    """Each variable agrees to a millionth of its size; an error, of its variable's size."""
    values = {
        name: np.array([1, 1j])[: len(parts)] @ np.array(parts)
        for name, (_, *parts) in data.items()
    }
    for name, (dims, *_) in data.items():
        base = name.removesuffix("_error").removesuffix("_deviation")
        base = "photon_number" if base.endswith("_noise") else base
        assert list(result[name].dims) == dims
        limit = 1e-6 * np.nanmax(abs(values[base]))
        found = result[name].values.ravel()
        np.testing.assert_allclose(found, values[name], rtol=0, atol=limit, err_msg=name)


@pytest.mark.parametrize("folder", ["format_1", "format_2", "format_3"])
def test_every_name_takes_the_calls_that_it_took(folder):
    found = interface()
    for name, before in recorded("interface", FORMAT_1.with_name(folder)).items():
        assert name in found
        if before is None:
            continue
        by_position = [each for each in before if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert [each[0] for each in found[name][: len(by_position)]] == [
            each[0] for each in by_position
        ], name
        now = {each: (kind, default) for each, kind, default in found[name]}
        for each, kind, default in before:
            new_kind, new_default = now.pop(each)
            assert new_kind in (kind, "POSITIONAL_OR_KEYWORD"), (name, each)
            assert default in (None, new_default), (name, each)
        assert all(default or "VAR" in kind for kind, default in now.values()), name


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_gives_the_numbers_that_it_gave(name):
    assert_as_recorded(PROGRAMS[name](), recorded("numbers")[name])


def test_a_solver_of_your_own_is_refused_what_it_does_not_offer():
    with pytest.raises(ValueError, match="does not offer evolve"):
        OWN.evolve(Dispersive(), [0, 1])
    with pytest.raises(ValueError, match="at most 5 atoms"):
        OWN.replace(state_pairs=3).steady_state(Reversed())
    with pytest.raises(ValueError, match="ZeemanAtom"):
        OWN.replace(atom=ck.ZeemanAtom(ground=0, excited=1)).steady_state(Dispersive())


def share_left_to_solve(name, study, folder, tmp_path):
    """Resume a study of 3,000 shots from its checkpoint, and check the numbers that it ends on."""
    solve, solves = Chunk.__call__, []

    def counted(chunk):
        solves.append(chunk.shots * len(chunk.points))
        return solve(chunk)

    path = shutil.copy(folder / f"half_{name}.npz", tmp_path)
    with mock.patch.object(Chunk, "__call__", counted):
        for _ in range(2):  # the second time from what this release has written
            result = study(execution=ck.Execution(checkpoint=path))
            assert_as_recorded(result, recorded("studies", folder)[name])
    dims = ("solver", "pump_frequency", "cavity_g0")
    return sum(solves) / (3000 * math.prod(result.sizes.get(dim, 1) for dim in dims))


def assert_refused_and_kept(name, study, folder, release, tmp_path):
    """A checkpoint that holds wrong numbers does not go on, and is left as it was."""
    original = folder / f"half_{name}.npz"
    path = Path(shutil.copy(original, tmp_path))
    with pytest.raises(ValueError, match=rf"cavitykit {release}, which .* cannot be mixed"):
        study(execution=ck.Execution(checkpoint=path))
    assert path.read_bytes() == original.read_bytes()


@pytest.mark.parametrize("name", STUDIES)
def test_a_half_finished_checkpoint_resumes(name, tmp_path):
    assert 0.1 < share_left_to_solve(name, STUDIES[name], FORMAT_1, tmp_path) < 0.6


def test_a_result_a_system_and_a_finished_checkpoint_open(tmp_path, monkeypatch):
    system = ck.System.from_json((FORMAT_1 / "system.json").read_bytes())
    result = ck.load(FORMAT_1 / "result.nc")
    assert ck.rebuild(result) == (system, LINEAR)
    sweep = {"pump_frequency": result.pump_frequency.values}
    assert_same(system.steady_state(LINEAR, sweep), result, 1e-12)
    execution = ck.Execution(checkpoint=shutil.copy(FORMAT_1 / "checkpoint.npz", tmp_path))
    monkeypatch.setattr(Chunk, "__call__", lambda _: pytest.fail("solved again"))
    assert_same(system.steady_state(LINEAR, sweep, execution), result, 1e-14)


def test_a_new_field_at_its_default_leaves_a_checkpoint_valid(tmp_path):
    def solver(**fields):
        return attrs.make_class("Mine", fields, (Dispersive,), frozen=True)

    execution, later = (
        ck.Execution(checkpoint=tmp_path / "run.npz"),
        solver(x=attrs.field(default=0)),
    )
    first = SYSTEM.steady_state(solver()(), execution=execution)
    with pytest.raises(ValueError, match="different solver"):
        SYSTEM.steady_state(later(x=1), execution=execution)
    assert_same(SYSTEM.steady_state(later(), execution=execution), first, 0)

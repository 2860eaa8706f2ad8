"""What must change no result: sweeping in place of looping, the unit, and the zero of frequency."""

import itertools
from unittest import mock

import numpy as np
import pytest

import cavitykit as ck
from cavitykit.accuracy.choice import Choice
from cavitykit.averaging import sweep
from cavitykit.averaging.shortcuts import SHORTCUTS
from cavitykit.measurements.detector import RATIOS
from cavitykit.model.script import Script
from cavitykit.solvers.choice.catalog import label
from cavitykit.support.checks import is_number
from cavitykit.support.names import flat_fields
from tests.crossings.recipes import (
    JOBS,
    OF_READOUT,
    Recipe,
    declared,
    every_job,
    for_some_recipes,
    solved,
)

#: The power of the unit of rates in each variable that has one.
POWERS = {"count_rate": 1, "frequency": 1, "decay_rate": 1, "emission": -1}
LIGHT = ("coherent_intensity", "position_noise", "quantum_noise", "elastic")


def plain(result):
    """The variables as arrays, which are far quicker to compare."""
    return {name: result.variables[name].values for name in result.data_vars}


def assert_alike(found, expected, context):
    """Each variable agrees to 1e-5 of its size. Parts of the light count beside the whole."""
    # Only the ratios to the axial pump may be missing, where a result has no such pump anywhere.
    assert {name.removesuffix("_error") for name in set(found) ^ set(expected)} <= set(RATIOS)
    if "decay_rate" in expected:
        return assert_same_modes(found, expected, context)
    for name, right in expected.items():
        base = name.removesuffix("_error")
        if base == "error_is_reliable":
            continue
        base = "photon_number" if base in LIGHT else base
        limit = 1e-5 * np.fmax.reduce(abs(expected[base]), None, initial=0) + 1e-14
        is_alike = np.isclose(found[name], right, rtol=0, atol=limit, equal_nan=True)
        assert is_alike.all(), (name, found[name], right, context)


def assert_same_modes(found, expected, context):
    """Modes of one frequency may come in any order, and a sweep pads them."""
    rates = (each["frequency"] + 1j * each["decay_rate"] for each in (found, expected))
    for shot in zip(*rates, strict=False):
        own, right = (each[np.isfinite(each)] for each in shot)
        assert own.size == right.size, context
        gaps = abs(own - right[:, None]).min(axis=1, initial=np.inf)
        assert (gaps <= 1e-5 * abs(right).max(initial=0)).all(), (own, right, context)


def assert_finite_or_explained(result, context):
    """Modes of missing atoms are padding, and one random shot has no error bar."""
    variables = plain(result)
    for name in {"cavity_overlap", "decay_rate", "frequency"}.intersection(variables):
        variables[name] = variables[name][np.isfinite(result.frequency.values)]
    lost = [
        name
        for name, values in variables.items()
        if not np.isfinite(values).all()
        and not (name.endswith("_error") and result.attrs["realizations"] == 1)
    ]
    assert not lost or "NaN" in result.attrs["warnings"], (lost, context)


def other_values(system, name, choose):
    """The field's own value, and one more that the system takes; None if there is none."""
    value = dict(flat_fields(system))[name]
    if isinstance(value, int) or name == "state_atoms":
        candidates = [value + 1 if name.startswith("ensemble") else value - 1, value + 1]
    else:
        candidates = [0.7 * value or 0.15, value + 1]
        if value and choose(f"zero {name}", [False, False, True]) and "gamma" not in name:
            candidates.insert(0, 0.0)
    for candidate in candidates:
        try:
            system.replace(**{name: candidate})
        except ValueError:
            continue
        return [candidate, value]
    return None


def sweeps_of(system, choose, count):
    """Some single names, then pairs: any two, and those that set one field of several modes."""
    numeric = [name for name, value in flat_fields(system) if is_number(value)]
    values = {name: other_values(system, name, choose) for name in numeric}
    names = [name for name in numeric if values[name]]
    alike = [
        pair
        for pair in itertools.combinations(names, 2)
        if pair[0].split("_")[:: pair[0].count("_")] == pair[1].split("_")[:: pair[1].count("_")]
    ]
    singles = names if count is None else [choose(f"name {k}", names) for k in range(count)]
    first = choose("first", names)
    pairs = [(first, choose("second", [name for name in names if name != first]))]
    if alike:
        pairs += alike if count is None else [choose("alike", alike)]
    yield from ({name: values[name]} for name in singles)
    for one, two in pairs:  # their values differ, so that it shows which has won
        yield {one: values[one], two: values[two][:1]}


@mock.patch.object(Choice, "remedy", mock.Mock(return_value=""))  # which is most of the time
def check_sweeps(recipe, solver, verb, count):
    system, arguments = recipe.system(), recipe.arguments(verb)
    for grid in sweeps_of(system, recipe.choose, count):
        changes = [dict(zip(grid, each, strict=True)) for each in itertools.product(*grid.values())]
        try:
            systems = [system.replace(**each) for each in changes]
        except ValueError:  # two values that do not go together
            with pytest.raises(ValueError, match=r"\w"):
                solved(system, solver, verb, sweep=grid, **arguments)
            continue
        swept = solved(system, solver, verb, sweep=grid, **arguments)
        looped = [solved(each, solver, verb, **arguments) for each in systems]
        assert (swept is None) == any(each is None for each in looped), (system, grid)
        if swept is None:
            continue
        assert_finite_or_explained(swept, (system, grid))
        for place, alone in zip(np.ndindex(*map(len, grid.values())), looped, strict=True):
            levels = {dim: alone[dim] for dim in ("m_ground", "m_excited") if dim in alone.dims}
            variables = plain(swept.sel(levels) if levels else swept)
            found = {name: values[place] for name, values in variables.items()}
            assert_alike(found, plain(alone), (system, grid, place))


@every_job
def test_a_sweep_equals_the_loop_over_replace(solver, verb, request):
    for_some_recipes(lambda recipe: check_sweeps(recipe, solver, verb, 1), request, solver, verb)


@pytest.mark.parametrize("feature", [None, "modes", "zeeman", "levels", "weights"])
def test_so_does_that_of_every_name(feature, request):
    solver, verb = ck.LinearStochastic(), "steady_state"
    for_some_recipes(
        lambda recipe: check_sweeps(recipe, solver, verb, None), request, solver, verb, 1, feature
    )


@pytest.mark.parametrize(
    ("solver", "verb", "feature"),
    [
        (solver, verb, feature)
        for solver, verb in JOBS
        for feature in declared(solver, verb)
        if feature in (*OF_READOUT, "homodyne", "fields") and feature != "spin"
        if verb == "evolve" or not solver.keeps_cavity
    ],
    ids=lambda each: each if isinstance(each, str) else label(each),
)
def test_so_does_one_with_a_readout_of_single_atoms(solver, verb, feature, request):
    for_some_recipes(
        lambda recipe: check_sweeps(recipe, solver, verb, 0), request, solver, verb, 1, feature
    )


@pytest.mark.parametrize("solver", [each for each, verb in JOBS if verb == "evolve"], ids=label)
def test_so_does_a_sweep_of_the_protocol(solver, request):
    def check(recipe):
        system, script = recipe.system(), Script(recipe.arguments("evolve"))
        numbers = {name: each for name, each in flat_fields(script) if is_number(each) and each}
        name = recipe.choose("of protocol", [name for name in numbers if "photons" not in name])
        values = [0.8 * numbers[name], numbers[name]]
        swept = solved(system, solver, "evolve", sweep={name: values}, **script.arguments)
        for place, value in enumerate(values if swept is not None else []):
            alone = solved(system, solver, "evolve", **script.changed({name: value}).arguments)
            assert_alike(plain(swept.isel({name: place})), plain(alone), (system, name))

    for_some_recipes(check, request, solver, "evolve")


def first_choices(*features):
    return Recipe(frozenset(features), lambda _, options: options[0], most_atoms=2)


def test_these_tests_catch_a_sweep_of_g0_that_several_modes_share(monkeypatch):
    monkeypatch.setattr(sweep, "shortcuts_for", lambda _, varied: {*varied} & {"cavity_g0"})
    with pytest.raises(AssertionError, match="cavity_g0"):
        check_sweeps(first_choices("modes"), ck.LinearStochastic(), "steady_state", None)


@pytest.mark.parametrize(
    ("name", "feature"),
    [(name, f) for name, each in SHORTCUTS.items() for f in sorted(each.handles)],
)
def test_a_shortcut_holds_for_each_feature_that_it_names(name, feature):
    system = first_choices(feature).system()
    solver = ck.SemiclassicalStochastic() if feature == "repump" else ck.LinearStochastic()
    values = {name: [0.3, 0.02]}
    assert name in sweep.Grid.of(system, values, [name]).shared
    swept = plain(solved(system, solver, "steady_state", sweep=values))
    for index, value in enumerate(values[name]):
        alone = solved(system.replace(**{name: value}), solver, "steady_state")
        assert_alike({k: v[index] for k, v in swept.items()}, plain(alone), value)


@every_job
def test_the_unit_and_the_zero_of_frequency_change_nothing(solver, verb, request):
    def check(recipe):
        system = recipe.system()
        if (expected := solved(system, solver, verb, **recipe.arguments(verb))) is None:
            return
        assert_finite_or_explained(expected, system)
        unit, zero = recipe.choose("unit", [1e-9, 3e-4, 1e8]), recipe.choose("zero", [-40, 1e3])
        moved = recipe.system(unit, zero)
        found = solved(moved, solver, verb, **recipe.arguments(verb, unit))
        found = {
            name: values / unit ** POWERS.get(name.removesuffix("_error"), 0)
            for name, values in plain(found).items()
        }
        if verb == "modes":
            found["frequency"] -= zero
        assert_alike(found, plain(expected), (system, unit, zero))

    for_some_recipes(check, request, solver, verb)


@every_job
def test_without_a_pump_its_frequency_changes_no_photon_number(solver, verb, request):
    def check(recipe):
        system, arguments = recipe.system().replace(pump=ck.Pump()), recipe.arguments(verb)
        if (expected := solved(system, solver, verb, **arguments)) is None:
            return
        assert_finite_or_explained(expected, system)
        arguments.pop("chirp", None)
        found = solved(system.replace(pump_frequency=30), solver, verb, **arguments)
        in_frame = ("field", "polarization", "g1", "emission", "spin", "atom_state", "pair_state")
        found, expected = (
            {k: v for k, v in plain(each).items() if not k.startswith(in_frame)}
            for each in (found, expected)
        )
        assert_alike(found, expected, system)

    features = solver.offer(verb).handles
    shines = "prepared" if verb == "evolve" else "repump" if "repump" in features else None
    for_some_recipes(check, request, solver, verb, needs=shines)

"""All the paper's figures, on the tutorials' grids, with the accuracy of 10⁵ random realizations.

The time for all those realizations is scaled from fewer. So is the error that they leave.
"""

import time
from unittest import mock

import numpy as np

import cavitykit as ck
from cavitykit.accuracy import review
from tests.benchmarks.timing import Figure, benchmark
from tests.systems import EIGHT, RECOIL, STEPPED, STRONG, TILTED, TWO

LINEAR = ck.LinearStochastic()
EXACT = ck.ExactHierarchy()
SEMICLASSICAL = ck.SemiclassicalStochastic()
FIG_5 = [(1e-8, 2, 7), *((eta, 0, 9) for eta in (0.05, 0.1, 0.2)), (0.4, -4, 12), (1, -10, 16)]
FIG_7 = [(1e-8, -0.35, -0.15), *((eta, -1.5, 0.5) for eta in (0.05, 0.1, 0.2, 0.4, 5))]
MISSED = []  # the error over its aim, for each point that has ended above it
PHASES = [TILTED, TILTED.replace(state=ck.Superfluid(12))]


def timed(call, *arguments, **options):
    """The minutes that a call takes, and its result."""
    start = time.perf_counter()
    result = call(*arguments, **options)
    return (time.perf_counter() - start) / 60, result


def at_random(system, shots, verb, *arguments, **options):
    """The minutes for 10⁵ random realizations without the judging, and the result of fewer."""
    getattr(system.replace(ensemble_realizations=1), verb)(*arguments, **options)
    call = getattr(system.replace(ensemble=ck.Ensemble(shots, method="random")), verb)
    with mock.patch.multiple(review, SECONDS=0, SHARE=0):
        minutes, result = timed(call, *arguments, **options)
    return minutes * 1e5 / shots, result


def curve(system, shots, verb, arguments, sweep, watch):
    """The minutes for 10⁵ realizations, and those if each point stops at their largest error.

    Faint points on narrow lines may never become reliable. So a first run of the semiclassical
    solver ends at 8,192 shots, and a second one takes only the points that are not yet precise.
    """
    whole, result = at_random(system, shots, verb, *arguments, sweep=sweep)
    aim, stopping = float(result[f"{watch}_error"].max()) * np.sqrt(shots / 1e5), 0.0
    ((name, values),) = sweep.items()
    for most in (2**13, 2**17)[arguments[0] != SEMICLASSICAL :]:
        size = float(abs(result[watch].sel({name: values})).max())
        ensemble = ck.Ensemble(most, tolerance=0.97 * aim / size, watch=watch, pointwise=True)
        call = getattr(system.replace(ensemble=ensemble), verb)
        minutes, result = timed(call, *arguments, sweep={name: values})
        errors = result[f"{watch}_error"].values.reshape(len(values), -1).max(axis=1)
        stopping, values = stopping + minutes, values[errors > aim]
        if not len(values):
            break
    MISSED.extend(errors[errors > aim] / aim)
    return np.array([whole, stopping])


def spectrum(system, shots, solver, low, high, count, name="pump_frequency"):
    sweep = {name: np.linspace(low, high, count)}
    return curve(system, shots, "steady_state", [solver], sweep, "coherent_intensity")


def mean_modes():
    """Fig. 1. Modes do not stop on their own, so Sobol shots are doubled until they will do."""
    arguments = ck.LinearStochastic(False), None, {"cavity_frequency": np.linspace(-10, 10, 101)}
    whole, result = at_random(EIGHT, 1024, "modes", *arguments)
    aim = result.frequency.std("realization").max() / np.sqrt(1e5)
    for shots in 2 ** np.arange(8, 18):
        minutes, result = timed(EIGHT.replace(ensemble_realizations=shots).modes, *arguments)
        groups = result.frequency.groupby(result.realization % 32).mean()
        if groups.std("realization", ddof=1).max() / np.sqrt(32) <= aim:
            break
    return np.array([whole, minutes])


def panels(system, settings, shots, solver, count):
    return sum(
        spectrum(system.replace(pump_eta=eta), shots, solver, low * RECOIL, high * RECOIL, count)
        for eta, low, high in settings
    )


def other_curves():
    yield mean_modes()
    for state in (ck.MottInsulator(), ck.Superfluid(8)):  # histograms, which take all the shots
        bins = np.linspace(-2.2, 2.2, 89)
        yield np.full(2, at_random(EIGHT.replace(state=state), 10**5, "modes", LINEAR, bins)[0])
    yield spectrum(EIGHT, 10**5, LINEAR, -0.0035, 0.0035, 800)
    yield spectrum(
        EIGHT.replace(pump=ck.Pump(transverse=ck.Window(-0.5, 0.5, 1e-9))),
        10**5,
        LINEAR,
        -2e-3,
        2e-3,
        201,
    )
    yield panels(TWO, FIG_5, 4096, EXACT, 145) + panels(STEPPED, FIG_7, 4096, EXACT, 145)
    for solver in (EXACT, SEMICLASSICAL):
        scan = {"pump_frequency": np.array([3.16, 4.2, 5.8]) * RECOIL}
        arguments = solver, np.linspace(-0.6, 0.6, 97), True
        yield curve(TWO, 4096, "profiles", arguments, scan, "ground_polarization")
        yield spectrum(STRONG, 2048, solver, 2, 100, 50, "pump_eta")
    for system in PHASES:
        yield 2 * spectrum(system, 10**5, LINEAR, -130, 10, 561)


@benchmark
def all_figures():
    parts = {
        "the semiclassical curves of Fig. 5": panels(TWO, FIG_5, 1024, SEMICLASSICAL, 37),
        "those of Fig. 7": panels(STEPPED, FIG_7, 1024, SEMICLASSICAL, 37),
        "those of Fig. 11": sum(
            spectrum(system.replace(pump_eta=20), 1024, SEMICLASSICAL, -130, 10, 81)
            for system in PHASES
        ),
        "all other curves": sum(other_curves()),
    }
    whole, stopping = sum(parts.values())
    detail = f"{whole:.1f} min / {stopping:.1f} min"
    yield Figure("All figures: 10⁵ realizations / pointwise", whole / stopping, detail, at_least=15)
    yield Figure(
        "Points that end above that error",
        len(MISSED),
        f"by up to {max(MISSED, default=1):.2g} times",
        at_most=0,
    )
    for name, (whole, stopping) in parts.items():
        yield Figure(f"Of these, {name}", whole / stopping, f"{whole:.1f} min / {stopping:.2f} min")

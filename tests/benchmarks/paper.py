"""All the paper's figures, on the tutorials' grids, with the accuracy of 10⁵ random realizations.

The time for all those realizations is scaled from fewer. So is the error that they leave.
"""

from unittest import mock

import numpy as np

import cavitykit as ck
from cavitykit.accuracy import review
from tests.benchmarks.timing import Figure, benchmark, best
from tests.systems import EIGHT, RECOIL, STEPPED, STRONG, TILTED, TWO

LINEAR = ck.LinearStochastic()
EXACT = ck.ExactHierarchy()
SEMICLASSICAL = ck.SemiclassicalStochastic()
FIG_5 = [(1e-8, 2, 7), *((eta, 0, 9) for eta in (0.05, 0.1, 0.2)), (0.4, -4, 12), (1, -10, 16)]
FIG_7 = [(1e-8, -0.35, -0.15), *((eta, -1.5, 0.5) for eta in (0.05, 0.1, 0.2, 0.4, 5))]
PHASES = [TILTED, TILTED.replace(state=ck.Superfluid(12))]


def minutes(system, shots, verb, *arguments, **options):
    """Those that a call would take with 10⁵ realizations, twice, since it cannot stop early."""
    call = getattr(system.replace(ensemble_realizations=shots), verb)
    return np.full(2, scaled(lambda: call(*arguments, **options), shots))


def scaled(call, shots):
    """The minutes for 10⁵ realizations. Judging takes as long for any number, and is left out."""
    with mock.patch.multiple(review, SECONDS=0, SHARE=0):
        return best(call, 1, warm=False) * 1e5 / shots / 60


def spectrum(system, shots, solver, low, high, count, name="pump_frequency"):
    """The minutes for 10⁵ realizations, and those if each point stops at their largest error."""
    scan, found = {name: np.linspace(low, high, count)}, []
    system.replace(ensemble_realizations=1).steady_state(solver)
    random = system.replace(ensemble=ck.Ensemble(shots, method="random"))
    whole = scaled(lambda: found.append(random.steady_state(solver, scan)), shots)
    error = found[0].coherent_intensity_error.max() * np.sqrt(shots / 1e5)
    tolerance = float(error / found[0].coherent_intensity.max())
    ensemble = ck.Ensemble(10**5, tolerance=tolerance, watch="coherent_intensity", pointwise=True)
    stopping = best(
        lambda: system.replace(ensemble=ensemble).steady_state(solver, scan), 1, warm=False
    )
    return np.array([whole, stopping / 60])


def panels(system, settings, shots, solver, count):
    return sum(
        spectrum(system.replace(pump_eta=eta), shots, solver, low * RECOIL, high * RECOIL, count)
        for eta, low, high in settings
    )


def other_curves():
    yield minutes(
        EIGHT,
        1024,
        "modes",
        ck.LinearStochastic(False),
        sweep={"cavity_frequency": np.linspace(-10, 10, 101)},
    )
    for state in (ck.MottInsulator(), ck.Superfluid(8)):
        yield minutes(
            EIGHT.replace(state=state), 10**5, "modes", LINEAR, np.linspace(-2.2, 2.2, 89)
        )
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
        yield minutes(TWO, 4096, "profiles", solver, np.linspace(-0.6, 0.6, 97), True, scan)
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
    for name, (whole, stopping) in parts.items():
        yield Figure(f"Of these, {name}", whole / stopping, f"{whole:.1f} min / {stopping:.2f} min")

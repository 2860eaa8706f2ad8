"""Every public argument, given each of some wrong values, is named in a short error of our own."""

import inspect
import traceback
import warnings
from functools import cache, partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import cavitykit as ck
from tests.systems import DAMPED, GENERIC

LINEAR, LINE = ck.LinearStochastic(), ck.lab.Line("Rb87", "D2")
SMALL = DAMPED.replace(ensemble_realizations=2, lattice_sites=2, atom_frequency=30)
SCAN, EDGES, LOWER = {"pump_frequency": np.linspace(-1, 1, 9)}, [-1, 0, 1], [[0, 1], [0, 0]]
RING = ck.Multimode.ring(1, 1)

WRONG = {
    "None": None,
    "text": "wrong",
    "long text": "wrong " * 1000,
    "NaN": np.nan,
    "infinity": np.inf,
    "negative": -3,
    "complex": 1j,
    "bool": True,
    "empty": [],
    "words": ["a", "b"],
    "ragged": [[1, 2], [3]],
    "block": np.ones((2, 2, 2, 2)),
    "mapping": {1: None},
    "object": object(),
    "result": xr.Dataset({f"v{k}": ("x", np.arange(50.0)) for k in range(9)}),
}


@cache
def made(name):
    """The results that other calls take."""
    if name == "fit":
        return ck.fit(GENERIC, LINEAR, made("spectrum").transmission, ["cavity_g0"])
    return {
        "spectrum": lambda: GENERIC.steady_state(LINEAR, SCAN),
        "map": lambda: GENERIC.steady_state(LINEAR, {"pump_eta": [1, 2], **SCAN}),
        "comparison": lambda: GENERIC.compare([LINEAR, ck.ExactHierarchy()], sweep=SCAN),
        "evolution": lambda: GENERIC.evolve(LINEAR, [0, 1]),
        "coherence": lambda: GENERIC.coherence(ck.ExactHierarchy(), [0, 1]),
        "emission": lambda: GENERIC.emission(ck.ExactHierarchy(), [0, 1]),
        "spin": lambda: GENERIC.steady_state(ck.ExactHierarchy(), spin=True),
        "populations": lambda: GENERIC.steady_state(ck.ExactHierarchy(), states=True),
        "modes": lambda: GENERIC.modes(LINEAR),
        "profile": lambda: SMALL.profiles(LINEAR, EDGES, pairs=True),
    }[name]()


def plot(name):
    return getattr(ck.plot, name), lambda: [made(name.replace("pair_correlation", "profile"))]


def fit_of_trace(data, variable=None, sigma=None, system=None, instrument=None, arguments=None):
    trace = ck.Trace(data, variable, sigma, system, instrument, arguments)
    return ck.fit(GENERIC, LINEAR, {"one": trace}, ["cavity_g0"])


def given(function, *arguments, **named):
    return partial(function, **named), lambda: arguments


#: Each public call, with a function that returns good arguments for it.
CALLS = {
    "Atom": given(ck.Atom),
    "Beam": given(ck.Beam, 1),
    "BoseHubbard": given(ck.BoseHubbard, 2, 1),
    "Cavity": given(ck.Cavity, 1, 1),
    "Cavity.coupling": given(ck.Cavity(1, 1, waist=2).coupling, np.zeros(3)),
    "Cloud": given(ck.Cloud, 5),
    "Control": given(ck.Control, LOWER, 1),
    "Ensemble": given(ck.Ensemble),
    "Execution": given(ck.Execution),
    "FermiGas": given(ck.FermiGas, 2),
    "FixedPositions": given(ck.FixedPositions, [0, 1]),
    "Gaussian": given(ck.Gaussian, 0, 1),
    "Gradient": given(ck.Gradient, 1),
    "Instrument": given(ck.Instrument),
    "Interpolated": given(ck.Interpolated, [0, 1], [0, 1]),
    "LambdaAtom": given(ck.LambdaAtom, 1, 1),
    "Lattice": given(ck.Lattice, 2, 0.1),
    "Lattice.at": given(ck.Lattice.at, [[0, 0, 0]], 0.1),
    "Lattice.nearest": given(ck.Lattice(2, 0.1).nearest, np.zeros(3)),
    "Lorentzian": given(ck.Lorentzian, 1),
    "MottInsulator": given(ck.MottInsulator),
    "MultilevelAtom": given(ck.MultilevelAtom, np.eye(2), LOWER, [0, 1]),
    "Multimode": given(ck.Multimode, RING.modes),
    "Multimode.polarized": given(ck.Multimode.polarized, ck.Cavity(1, 1)),
    "Multimode.ring": given(ck.Multimode.ring, 1, 1),
    "Normal": given(ck.Normal, 1),
    "Prepared": given(ck.Prepared),
    "Homodyne": given(ck.Homodyne),
    "plot.spin": plot("spin"),
    "plot.populations": plot("populations"),
    "Pump": given(ck.Pump),
    "RandomFilling": given(ck.RandomFilling, 0.5),
    "Spatial": given(ck.Spatial, lambda x, y, z: x),
    "Step": given(ck.Step),
    "Superfluid": given(ck.Superfluid, 2),
    "Tabulated": given(ck.Tabulated, [0, 1], [1, 1]),
    "Trace": (fit_of_trace, lambda: [made("spectrum").transmission]),
    "Window": given(ck.Window, 0, 1),
    "ZeemanAtom": given(ck.ZeemanAtom, ground=1, excited=2),
    **{each.__name__: given(each) for each in ck.solvers.choice.catalog.SOLVER_CLASSES},
    "System": given(ck.System, cavity=SMALL.cavity, state=GENERIC.state, pump=SMALL.pump),
    "System.advise": given(GENERIC.advise),
    "System.coherence": given(GENERIC.coherence, ck.ExactHierarchy()),
    "System.compare": given(GENERIC.compare, [LINEAR]),
    "System.emission": given(GENERIC.emission, ck.ExactHierarchy(), [0, 1]),
    "System.equilibrated": given(SMALL.equilibrated, 1),
    "System.equilibrium": given(SMALL.equilibrium, 1),
    "System.evolve": given(GENERIC.evolve, LINEAR, [0, 1]),
    "System.from_json": given(ck.System.from_json, GENERIC.to_json()),
    "System.modes": given(GENERIC.modes, LINEAR),
    "System.positions": given(GENERIC.positions),
    "System.profiles": given(GENERIC.profiles, LINEAR, EDGES),
    "System.steady_state": given(GENERIC.steady_state, LINEAR),
    "System.to_qutip": given(GENERIC.to_qutip),
    "QutipModel.options": (lambda times: GENERIC.to_qutip().options(times), lambda: [[0, 1]]),
    "fit": (
        ck.fit,
        lambda: [
            GENERIC.replace(pump=ck.Pump(1e-4)),
            LINEAR,
            made("spectrum").transmission,
            ["cavity_g0"],
        ],
    ),
    "Fit.model": (lambda trace=None, alternative=None: made("fit").model(trace, alternative), list),
    "load": given(ck.load, "missing.nc"),
    "overlap": (ck.overlap, lambda: [made("profile").density] * 2),
    "rebuild": (ck.rebuild, lambda: [made("spectrum")]),
    "save": (ck.save, lambda: [made("spectrum"), "result.nc"]),
    "lab.Isotope": given(ck.lab.Isotope, 6, 1),
    "lab.Term": given(ck.lab.Term, 1, 1, 600, 20),
    "lab.thermal_photons": given(ck.lab.thermal_photons, 1e4, 300),
    "lab.Line": given(ck.lab.Line, "Rb87", "D2"),
    "lab.Line.atom": given(LINE.atom, 2, 3),
    "lab.Line.cavity": given(LINE.cavity, 1e-3, 2e-5, 1e5),
    "lab.Line.eta": given(LINE.eta, 1e-9, ck.Cavity(1, 1)),
    "lab.Line.width": given(LINE.width, 1e-6, 1e5),
    **{f"plot.{name}": plot(name) for name in ck.plot.__all__},
}
#: Classes that the package fills in, or that a user derives from.
NOT_CALLED = {"AtomicState", "Batch", "Draws", "Equilibrated", "Fit", "Points", "QutipModel"}
NOT_CALLED |= {"Response", "Solver", "ApproximationWarning", "ConvergenceWarning"}


def test_no_public_call_is_left_out():
    names = [name for name in ck.__all__ if callable(getattr(ck, name))]
    names += [f"System.{name}" for name, _ in inspect.getmembers(ck.System, inspect.isroutine)]
    left = {name for name in names if "._" not in name} - NOT_CALLED - set(CALLS)
    assert left == {"System.replace", "System.to_json"}  # which have no argument of their own


def complaint(error, argument):
    """What is wrong with an error, or None."""
    last, message = traceback.extract_tb(error.__traceback__)[-1], str(error)
    is_ours = Path(ck.__file__).parent in Path(last.filename).parents and "raise" in last.line
    if not (is_ours and isinstance(error, TypeError | ValueError | OSError)):
        return f"raw {type(error).__name__} from {Path(last.filename).name}:{last.lineno}"
    if len(message) > 500 or "\n" in message:
        return f"{len(message)} characters"
    return None if argument in message else f"not named in: {message}"


@pytest.mark.parametrize("name", CALLS)
def test_a_wrong_value_is_named(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("cavitykit.accuracy.review.SECONDS", 0.0)
    warnings.simplefilter("ignore", UserWarning)
    function, good = CALLS[name]
    signature, complaints = inspect.signature(function), []
    arguments = signature.bind(*good()).arguments
    for argument, parameter in signature.parameters.items():
        for kind, value in WRONG.items() if parameter.kind != parameter.VAR_KEYWORD else ():
            try:
                function(**arguments | {argument: value})
            except Exception as error:
                if found := complaint(error, argument):
                    complaints.append(f"{argument}={kind}: {found}")
            else:
                if kind == "object":
                    complaints.append(f"{argument}={kind}: accepted")
            plt.close("all")
    assert not complaints, "\n".join(complaints)

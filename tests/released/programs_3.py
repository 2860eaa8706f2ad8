"""Small programs written against release 0.3.0: what it added to ``programs_2``.

None of them gives a number that this release is known to get wrong. Those that it does are in
``FAULTY``, of which only the checkpoints are kept. The estimates of error and the choice that
``solver=None`` makes may improve, so only their presence is a promise.
"""

import functools

import attrs
import numpy as np
import pandas as pd
import qutip
import xarray as xr

import cavitykit as ck
from cavitykit.lab import Line, MHz
from tests.released.programs import BINS, LINEAR, PAIR, SCAN, SEMICLASSICAL, SYSTEM, TIMES, ZEEMAN
from tests.released.programs_2 import BURST, HEAP, LADDER, LAMBDA, ONE, RING, SOLVERS, WIGNERS

call = functools.partial

MOVING = [name for name in SOLVERS if "two" not in name]
ANY_LEVELS = ["semiclassical", "semiclassical, kept", "master", "master, kept"]

_g, _e, _f = np.eye(3)
CONTROLLED = ck.MultilevelAtom(
    hamiltonian=np.diag([0, 0, 0.2]),
    dipole=np.outer(_g, _e),
    quanta=[0, 1, 1],
    collapse=[0.6 * np.outer(_g, _e), 0.3 * np.outer(_g, _f)],
    shift=ck.Gradient(0.5),
    controls={"stokes": ck.Control(np.outer(_e, _f), 0.4 + 0.1j)},
    shift_weights=[0, 1, 0],
)
SIDE_BY_SIDE = PAIR.replace(atom_dipole_direction=(0, 0.6, 0.8), lattice_radial_width=0.1)
#: A cloud whose samples differ, and so carry the noise of real occupation numbers.
CLOUD = HEAP.replace(
    lattice=ck.Lattice(2, 0.1),
    state=ck.Cloud(1e4, samples=16),
    cavity_g0=0.01,
    atom_broadening=ck.Normal(0.1),
    ensemble=ck.Ensemble(4),
)
RUBIDIUM = ck.System(
    cavity=ck.Cavity(5 * MHz, 2 * MHz, polarization="pi"),
    state=ck.FixedPositions([0.25]),
    atom=Line("Rb87", "D1").atom("all", "all", gauss=30, m=1),
    pump=ck.Pump(0.01),
)

PROTOCOL = {
    "envelopes": {
        "cavity_g0": 1 - ck.Gaussian(1, 0.6, 0.5),
        "cavity_kappa": 1 + ck.Gradient(0.3),
        "atom_gamma": ck.Window(0.3, 1.4, 2),
    },
    "ramps": {"atom_frequency": ck.Gradient(0.2), "cavity_frequency": ck.Step(0.3, 0.9)},
}
#: Each motion: its system, its arguments, and the solvers whose numbers for it are kept.
MOTIONS = {
    "envelopes and ramps": (PAIR, PROTOCOL, MOVING),
    "pulsed repump": (
        PAIR.replace(atom_repump=0.3, atom_dephasing=0.1),
        {"envelopes": {"atom_repump": ck.Window(0, 1), "atom_dephasing": ck.Gradient(1)}},
        [*ANY_LEVELS, "pairs", "pairs, kept", "hierarchy"],
    ),
    "one mode's envelope": (
        RING,
        {"envelopes": {"cavity_backward_g0": ck.Window(0, 1), "cavity_backscatter": np.cos}},
        ["linear", "linear, kept", *ANY_LEVELS[:3]],
    ),
    "control": (
        ONE.replace(atom=LAMBDA),
        {
            "envelopes": {"atom_control": ck.Gradient(0.5j)},
            "ramps": {"atom_control_detuning": ck.Gradient(0.1)},
            "initial": ck.Prepared(state="s"),
        },
        ANY_LEVELS,
    ),
    "labelled control": (
        ONE.replace(atom=CONTROLLED),
        {"envelopes": {"atom_stokes_amplitude": ck.Gaussian(1, 1)}},
        ["linear", *ANY_LEVELS],
    ),
    "larmor ramp": (ZEEMAN, {"ramps": {"atom_larmor": ck.Gradient(0.4)}}, ["linear", "master"]),
    "mixed start": (
        PAIR,
        {"initial": ck.Prepared(state=[[0.7, 0.2j], [-0.2j, 0.3]])},
        [*ANY_LEVELS, "pairs", "pairs, kept", "hierarchy"],
    ),
    "fock start": (ONE, {"initial": ck.Prepared(photons=2)}, ["master, kept"]),
    "whole start": (PAIR, {"initial": qutip.bell_state("10")}, ["master"]),
    "lossless": (
        ONE.replace(cavity_kappa=0),
        {"initial": ck.Prepared(0.3)},
        [name for name in MOVING if "kept" in name],
    ),
    "spin": (
        PAIR,
        {"initial": ck.Prepared(1.2), "spin": True},
        [*ANY_LEVELS, "pairs", "pairs, kept", "hierarchy"],
    ),
    "sampled cloud": (CLOUD, {}, ["linear, kept", "semiclassical", "pairs", "pairs, kept"]),
}


def _exported():
    """The motion of a model that QuTiP integrates itself."""
    model = ONE.to_qutip(ck.MasterEquation(False), initial=ck.Prepared(1.0), **PROTOCOL)
    options = {"atol": 1e-12, "rtol": 1e-10, "max_step": 0.01, "nsteps": 10**6}
    states = qutip.mesolve(
        model.hamiltonian, model.initial, TIMES, model.collapse_operators, options=options
    ).states
    output = [qutip.expect(model.output(t), state) for t, state in zip(TIMES, states, strict=True)]
    return xr.Dataset({"output": ("time", output)})


_FITTED = ck.System(
    cavity=ck.Cavity(2, 1, input_share=0.7),
    state=ck.FixedPositions([0.25]),
    atom=ck.Atom(gamma=0.5),
    pump=ck.Pump(1e-3),
)
_FREQUENCIES = np.linspace(-6, 6, 61)
_NOISE = 0.003 * np.cos(np.arange(61) ** 2.0)


def _trace(variable, **changes):
    spectrum = _FITTED.replace(**changes).steady_state(LINEAR, {"pump_frequency": _FREQUENCIES})
    return spectrum[variable]


def _fit_through_a_cable():
    data = (_trace("reflection_amplitude") * np.exp(0.1j * _FREQUENCIES)).conj() + _NOISE
    free = {"cavity_g0": 1.9, "cavity_kappa": 1.1, "instrument_delay": 0.08}
    instrument = ck.Instrument(conjugate=True)
    return ck.fit(_FITTED, LINEAR, data, free, "reflection_amplitude", instrument=instrument)


def _fit_jointly():
    traces = {
        "weak": _trace("transmission", cavity_g0=1.5) + _NOISE,
        "strong": ck.Trace(_trace("reflection") + _NOISE[::-1], "reflection"),
    }
    free = {"cavity_g0": 1.8, "cavity_kappa": 1.1}
    return ck.fit(_FITTED, LINEAR, traces, free, sigma=0.002, separate=["cavity_g0"])


def _fit_counts_in_time():
    times, exact = np.linspace(0, 3, 31), SOLVERS["hierarchy"]
    system = _FITTED.replace(cavity_kappa=20, pump_eta=0)
    rate = system.evolve(exact, times, initial="excited").count_rate.values
    counts = pd.Series(np.round(4000 * rate), pd.Index(times, name="time"))
    return ck.fit(
        system, exact, counts, {"atom_gamma": 0.4}, "count_rate", "poisson", scale=True,
        derived={"purcell": lambda cavity_g0, cavity_kappa, atom_gamma: cavity_g0**2 / cavity_kappa
                 / atom_gamma},
        arguments={"initial": "excited"},
    )  # fmt: skip


#: Fits of which the release left a file.
FITS = {"cable": _fit_through_a_cable, "joint": _fit_jointly, "counts": _fit_counts_in_time}


def _best_values(fit):
    return xr.Dataset(fit().values)


def _programs():
    for motion, (system, arguments, names) in MOTIONS.items():
        for name in names:
            yield f"{motion}: {name}", call(system.evolve, SOLVERS[name], TIMES, **arguments)
    for name, solver in WIGNERS.items():
        lossy = BURST.replace(atom_gamma=0.1, atom_repump=0.05, cavity_frequency=5)
        tipped = {"initial": ck.Prepared(2.0), "spin": True}
        yield f"lossy burst: {name}", call(lossy.evolve, solver, [0, 0.73], **tipped)
    for name in ("semiclassical", "pairs", "pairs, kept", "hierarchy", "master"):
        yield f"steady spin: {name}", call(PAIR.steady_state, SOLVERS[name], SCAN, spin=True)
    for name in ("linear", "master"):
        yield f"free space: {name}", call(SIDE_BY_SIDE.steady_state, SOLVERS[name], SCAN)
        yield f"free space in time: {name}", call(SIDE_BY_SIDE.evolve, SOLVERS[name], TIMES)
    yield "free space: modes", call(SIDE_BY_SIDE.modes, LINEAR, BINS)
    for name in ("linear", "semiclassical", "pairs", "pairs, kept", "two photons"):
        yield f"sampled cloud, steady: {name}", call(CLOUD.steady_state, SOLVERS[name])
    for name in ("linear", "semiclassical", "master"):
        amplitudes = {"atom_stokes_amplitude": [0.2, 0.5j]}
        controlled = ONE.replace(atom=CONTROLLED)
        yield f"swept control: {name}", call(controlled.steady_state, SOLVERS[name], amplitudes)
    yield "dephased ring", call(RING.replace(atom_dephasing=0.1).steady_state, LINEAR, SCAN)
    yield "swept mixing", call(RING.steady_state, LINEAR, {"cavity_backscatter": [0.1, 0.3j]})
    yield "whole line", call(RUBIDIUM.steady_state, LINEAR, {"pump_frequency": [0, -814 * MHz]})
    yield "to_qutip", _exported
    for name, fit in FITS.items():
        yield f"fit: {name}", call(_best_values, fit)


PROGRAMS = dict(_programs())

#: Systems that hold what could not be saved before.
SYSTEMS = {
    "controlled": ONE.replace(atom=CONTROLLED, cavity_kappa=0),
    "side_by_side": SIDE_BY_SIDE,
    "doppler_free": CLOUD.replace(atom=attrs.evolve(LAMBDA, shift_weights=(0, 1, 0))),
    "ladder": RING.replace(atom=LADDER),
}

#: Results of which the release left a file.
RESULTS = {
    "protocol": call(PAIR.evolve, SOLVERS["hierarchy"], TIMES, spin=True, **PROTOCOL),
    "cloud": call(CLOUD.steady_state, SEMICLASSICAL, SCAN),
    "emission": call(RING.emission, SOLVERS["master"], [-0.5, 0.2]),
}

_MANY = SYSTEM.replace(ensemble_realizations=3000)
_LONG_CLOUD = CLOUD.replace(ensemble_realizations=3000)
#: Runs of several chunks, of which the release left a checkpoint half way.
STUDIES = {
    "protocol": call(_MANY.evolve, SOLVERS["hierarchy"], TIMES, **PROTOCOL),
    "pairs": call(_MANY.replace(atom_repump=0.1).steady_state, SOLVERS["pairs"]),
    "spin": call(_MANY.steady_state, SEMICLASSICAL, SCAN, spin=True),
    "cloud": call(_LONG_CLOUD.steady_state, SEMICLASSICAL),
    "free_space": call(
        _MANY.replace(atom_dipole_direction=(0, 0, 1)).steady_state, LINEAR,
        {"pump_frequency": np.linspace(-1, 1, 12)},
    ),
}  # fmt: skip

#: Runs whose checkpoints hold wrong numbers, and must not go on.
FAULTY = {
    "cloud_spin": call(
        _LONG_CLOUD.evolve, SEMICLASSICAL, [0, 2], initial=ck.Prepared(np.pi / 2), spin=True
    ),
    "hann": call(
        _MANY.replace(pump_eta=0).evolve, SEMICLASSICAL, np.linspace(0, 6, 7),
        {"pump_transverse": lambda t: np.sin(np.pi * t / 6) ** 2},
        sweep={"pump_frequency": np.linspace(-1, 1, 8)},
    ),
}  # fmt: skip

"""Calls that users wait for, in words that every release understands.

``python waits.py name`` runs one, and prints its seconds and its answer. Each function here sets up
a call and returns it. The answer is an array, which ``releases.py`` compares between versions.
"""

import json
import sys
import time
import warnings

STARTED = time.perf_counter()

import numpy as np  # noqa: E402

import cavitykit as ck  # noqa: E402

EIGHT = ck.System(
    cavity=ck.Cavity(g0=0.9, kappa=1.0, frequency=-100.0),
    lattice=ck.Lattice(sites=8, width=0.08),
    state=ck.MottInsulator(),
    atom=ck.Atom(shift=ck.Gradient(-1.4e-3)),
    pump=ck.Pump(eta=1e-6),
)
ONE = ck.System(
    cavity=ck.Cavity(g0=4, kappa=2),
    state=ck.FixedPositions([0.25]),
    atom=ck.Atom(gamma=0.7),
    pump=ck.Pump(eta=1e-3),
)
FEW = ck.System(
    cavity=ck.Cavity(g0=2.0, kappa=100.0),
    lattice=ck.Lattice(sites=3, width=0.08),
    state=ck.MottInsulator(),
    atom=ck.Atom(gamma=0.1, shift=ck.Gradient(0.05)),
    pump=ck.Pump(eta=5.0, frequency=0.02),
    ensemble=ck.Ensemble(realizations=64),
)
LINEAR, SEMICLASSICAL, QUANTIZED = (
    ck.LinearStochastic(),
    ck.SemiclassicalStochastic(),
    ck.MasterEquation(False),
)


def photons(system, solver, *scan):
    sweep = {"pump_frequency": np.linspace(*scan)} if scan else None
    return lambda: system.steady_state(solver, sweep).photon_number.values


def one_atom():
    return photons(ONE, LINEAR, -12, 12, 151)


def small_lattice():
    return photons(EIGHT.replace(ensemble_realizations=64), LINEAR, 0.04, 0.075, 151)


def spectrum():
    return photons(EIGHT.replace(ensemble_realizations=2**17), LINEAR, 0, 0.08, 200)


def fit():
    system = ONE.replace(cavity_input_share=0.8)
    data = system.steady_state(LINEAR, {"pump_frequency": np.linspace(-12, 12, 151)}).reflection
    data += 0.01 * np.random.default_rng(0).standard_normal(data.shape)
    start = {"cavity_g0": 3.5, "cavity_kappa": 1.5, "atom_gamma": 1.0}
    start |= {"cavity_frequency": 0.3, "atom_frequency": -0.3}
    return lambda: ck.fit(system, LINEAR, data, start, "reflection").values["cavity_kappa"]


def saturated():
    return photons(FEW, SEMICLASSICAL, -1, 1, 21)


def ring():
    return photons(FEW.replace(cavity=ck.Multimode.ring(2, 100)), SEMICLASSICAL, -1, 1, 21)


def cloud(atoms=20_000, eliminated=True, eta=0.1):
    system = ck.System(
        cavity=ck.Cavity(g0=4, kappa=0.5, frequency=-atoms * 4**2 / 2 / 500),
        lattice=ck.Lattice(sites=1, width=30),
        state=ck.Cloud(atoms),
        atom=ck.Atom(frequency=-500, gamma=3),
        pump=ck.Pump(eta=eta),
        ensemble=ck.Ensemble(realizations=2),
    )
    return photons(system, ck.SemiclassicalStochastic(eliminated))


def kept_cloud():
    return cloud(eliminated=False)


def figure_5():
    system = EIGHT.replace(lattice_sites=2, atom=ck.Atom(), pump_eta=0.2, ensemble_realizations=256)
    return photons(system, SEMICLASSICAL, 0, 9 / 342, 37)


def figure_7():
    system = EIGHT.replace(lattice_sites=2, pump_eta=0.2, ensemble_realizations=256)
    return photons(
        system.replace(atom_shift=ck.Step(-0.5 / 342)), SEMICLASSICAL, -1.5 / 342, 0.5 / 342, 37
    )


def sampled_cloud():
    system = ONE.replace(lattice=ck.Lattice(1, 30), state=ck.Cloud(1e6, 512), cavity_g0=0.01)
    return photons(system, LINEAR, -12, 12, 151)


def figure_11():
    system = ck.System(
        cavity=ck.Cavity(g0=168, kappa=1),
        lattice=ck.Lattice(sites=12, width=0.08, site_coupling=[1] * 6 + [0] * 6),
        state=ck.MottInsulator(),
        atom=ck.Atom(frequency=2257.92),
        pump=ck.Pump(eta=20),
        ensemble=ck.Ensemble(realizations=128),
    )
    return photons(system, SEMICLASSICAL, -130, 10, 81)


def motion():
    system = EIGHT.replace(pump=ck.Pump(0.1, 0.05), ensemble_realizations=4096)
    return lambda: system.evolve(SEMICLASSICAL, np.linspace(0, 2000, 101)).photon_number.values


def two_atoms():
    system = FEW.replace(lattice_sites=2, ensemble_realizations=4096)
    return photons(system, ck.ExactHierarchy(), -1, 1, 101)


def pairs():
    return photons(FEW.replace(lattice_sites=20, ensemble_realizations=16), ck.PairCorrelated())


def zeeman():
    atom = ck.ZeemanAtom(ground=2, excited=3, gamma=0.1)
    return photons(FEW.replace(lattice_sites=8, atom=atom), SEMICLASSICAL, -1, 1, 11)


def many_in_a_ring():
    system = FEW.replace(cavity=ck.Multimode.ring(2, 100), ensemble_realizations=256)
    return photons(system, SEMICLASSICAL, -1, 1, 21)


def caesium_system():
    return ONE.replace(
        cavity=ck.Multimode.polarized(ck.Cavity(8, 1)),
        atom=ck.ZeemanAtom(ground=4, excited=5, gamma=0.6),
        pump=ck.Pump(0.2, 6),
    )


def caesium():
    return photons(caesium_system(), QUANTIZED)


def lambda_in_a_ring():
    system = ONE.replace(
        cavity=ck.Multimode.ring(2, 1),
        atom=ck.LambdaAtom(gamma=1, control=1),
        pump=ck.Pump(0.2, 0.5),
    )
    return lambda: system.coherence(QUANTIZED, np.linspace(0, 10, 101)).g2.values


def pulse_train(pulses=400):
    train = sum(ck.Window(k, k + 0.3) for k in range(pulses))
    system, times = ONE.replace(cavity_kappa=200, pump_eta=50), np.linspace(0, pulses, 201)
    return lambda: system.evolve(SEMICLASSICAL, times, {"pump_eta": train}).excited_fraction.values


def free_decay():
    system = ck.System(
        cavity=ck.Cavity(g0=0.003, kappa=1),
        lattice=ck.Lattice(sites=1, width=0),
        state=ck.Cloud(1e6, samples=256),
        atom=ck.Atom(gamma=0.1, broadening=ck.Lorentzian(1)),
        pump=ck.Pump(),
        ensemble=ck.Ensemble(realizations=64),
    )
    times, start = np.linspace(0, 10, 101), ck.Prepared(0.01)
    return lambda: (
        system.evolve(ck.LinearStochastic(False), times, initial=start).photon_number.values
    )


def whole_line():
    line, mhz = ck.lab.Line("Rb87", "D2"), ck.lab.MHz
    system = ck.System(
        cavity=ck.Cavity(3 * mhz, 20 * mhz),
        state=ck.FixedPositions([0.2, 0.25, 0.7, 1.3]),
        atom=line.atom("all", "all"),
        pump=ck.Pump(eta=10 * mhz),
    )
    return lambda: system.evolve(SEMICLASSICAL, np.linspace(0, 5, 51)).photon_number.values


def joint_fit(count=40):
    import pandas as pd

    x, rng, data = np.linspace(-12, 12, 201), np.random.default_rng(0), {}
    for k, g in enumerate(np.linspace(3, 5, count)):
        power = (1 + k / count) * abs(2 / (2 - 1j * x + g**2 / (0.7 - 1j * x))) ** 2
        power *= 1 + 0.1 * np.sin(2 * x) * (k == 3)
        data[f"t{k}"] = pd.Series(
            power + rng.normal(0, 0.003, 201), pd.Index(x, name="pump_frequency")
        )
    start, free = ONE.replace(cavity_kappa=2.2), ["cavity_kappa", "atom_gamma", "cavity_g0"]
    return lambda: ck.fit(start, LINEAR, data, free, scale=True, separate=["cavity_g0"]).values[
        "cavity_kappa"
    ]


def six_atoms():
    return photons(FEW.replace(lattice_sites=6, ensemble_realizations=8), ck.ExactHierarchy())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    name, seconds = sys.argv[1], float(sys.argv[2])
    call = globals()[name]()
    answer = call()
    times, deadline = [time.perf_counter() - STARTED], time.perf_counter() + seconds
    while (start := time.perf_counter()) < deadline:
        call()
        times.append(time.perf_counter() - start)
    print(json.dumps([min(times), np.ravel(answer).tolist()]))

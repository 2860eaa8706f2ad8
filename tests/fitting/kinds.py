"""Synthetic data with the traits of real measurements, from closed formulas, and their fits.

``python -m tests.fitting.kinds`` prints how often the 95% intervals of 200 fits cover the truth.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import cavitykit as ck

LINEAR = ck.LinearStochastic()


def system_of(cavity, atoms=1, **parts):
    state = ck.FixedPositions([0.25] * atoms)
    return ck.System(**{"cavity": cavity, "state": state, "pump": ck.Pump(1e-6), **parts})


def series(values, **axes):
    return pd.Series(np.ravel(values), pd.MultiIndex.from_product(axes.values(), names=list(axes)))


def noise(seed, rms, shape):
    return rms * np.random.default_rng(seed).standard_normal(shape)


def resonator(seed, conjugate=True):
    """A notch on a network analyser, behind a cable that turns the phase several times."""
    truth = {"cavity_kappa": 0.2, "cavity_frequency": 4e4 + 0.1, "cavity_input_share": 0.3}
    truth |= {"instrument_delay": 5.0, "instrument_asymmetry": 0.4, "instrument_slope": 0.02}
    x = np.linspace(-2, 2, 120)
    notch = 1 - 0.6 * np.exp(0.4j) * 0.2 / (0.2 - 1j * (x - 0.1))
    data = np.conj(0.03j * notch * np.exp(5j * x)) * (1 + 0.02 * x)
    data = series(data + noise(seed, 3e-4, (120, 2)) @ [1, 1j], pump_frequency=4e4 + x)
    empty = system_of(ck.Cavity(0, 0.3, 4e4, input_share=0.2), atoms=0)
    instrument = ck.Instrument(conjugate=conjugate)
    fit = ck.fit(
        empty, LINEAR, data, truth.keys(), "reflection_amplitude", scale=True, instrument=instrument
    )
    return fit, truth


def crossing(seed):
    """An avoided crossing over a coil's current, in decibels."""
    current, x = np.linspace(0.5, 1.5, 11), np.linspace(-6, 6, 41)
    atom = 2.0**2 / (0.5 - 1j * (x - 9 * (current[:, None] - 1.05)))
    data = 10 * np.log10(3e-3 * abs(1 / (1 - 1j * x + atom)) ** 2 + 1e-5)
    data = series(data + noise(seed, 0.3, data.shape), current=current, pump_frequency=x)
    derived = {
        "atom_frequency": lambda current, slope, zero: slope * (current - zero),
        "cooperativity": lambda cavity_g0, cavity_kappa, atom_gamma: (
            cavity_g0**2 / (2 * cavity_kappa * atom_gamma)
        ),
    }
    free = {"cavity_g0": 1.6, "atom_gamma": 0.7, "slope": 8, "zero": 1}
    fit = ck.fit(
        system_of(ck.Cavity(1, 1)), LINEAR, data, free, sigma=0.3, scale=True, background=True,
        instrument=ck.Instrument(reading="dB"), derived=derived,
    )  # fmt: skip
    return fit, {"cavity_g0": 2, "atom_gamma": 0.5, "slope": 9, "zero": 1.05, "cooperativity": 4}


def ring_down(seed):
    """A cavity whose pump is cut at a time that is not quite zero."""
    time = np.linspace(-1, 4, 60)
    data = 50 * np.exp(-2 * 0.7 * np.maximum(time - 0.13, 0)) + 3
    fit = ck.fit(
        system_of(ck.Cavity(0, 1), atoms=0), ck.LinearStochastic(False),
        series(data + noise(seed, 0.5, 60), time=time), ["cavity_kappa", "instrument_offset"],
        scale=True, background=True, arguments={"initial": "steady", "envelopes": {"pump_eta": 0}},
    )  # fmt: skip
    return fit, {"cavity_kappa": 0.7, "instrument_offset": 0.13, "scale": 50}


def histogram(seed):
    """Coincidences of one weakly driven atom, with a detector's jitter and few counts."""
    delay, fine = np.linspace(-8, 8, 81), np.linspace(-12, 12, 2401)
    jitter = np.exp(-0.5 * ((delay[:, None] - 0.3 - fine) / 0.4) ** 2)
    g2 = jitter @ (1 - np.exp(-0.8 * abs(fine))) ** 2 / jitter.sum(axis=1)
    counts = series(np.random.default_rng(seed).poisson(60 * g2), delay=delay)
    atom = system_of(ck.Cavity(0.1, 1e3), atom=ck.Atom(gamma=1), pump=ck.Pump(transverse=1e-3))
    fit = ck.fit(
        atom, ck.ExactHierarchy(), counts, ["atom_gamma", "instrument_offset"], sigma="poisson",
        scale=True, instrument=ck.Instrument(resolution=0.4),
    )  # fmt: skip
    return fit, {"atom_gamma": 0.8, "instrument_offset": 0.3, "scale": 60}


def few_counts(seed):
    """A line with five counts at its peak."""
    x = np.linspace(-6, 6, 201)
    counts = series(np.random.default_rng(seed).poisson(5 / (1 + x**2)), pump_frequency=x)
    empty = system_of(ck.Cavity(0, 1.3, 0.2), atoms=0)
    fit = ck.fit(
        empty, LINEAR, counts, ["cavity_kappa", "cavity_frequency"], sigma="poisson", scale=True
    )
    return fit, {"cavity_kappa": 1, "cavity_frequency": 0, "scale": 5}


def joint(seed):
    """Transmission and a far noisier reflection, of one cavity with two couplings."""
    x = np.linspace(-8, 8, 60)
    near, far = (1 / (1 - 1j * x + g**2 / (0.5 - 1j * x)) for g in (3, 1.5))
    through = series(200 * abs(near) ** 2 + noise(seed, 0.5, 60), pump_frequency=x)
    back = series(abs(1 - far) ** 2 + noise(seed + 10**6, 0.03, 60), pump_frequency=x)
    fit = ck.fit(
        system_of(ck.Cavity(2, 1.2), atom=ck.Atom(gamma=0.5)), LINEAR,
        {"near": through, "far": ck.Trace(back, variable="reflection")},
        {"cavity_kappa": None, "cavity_g0_near": 2.7}, scale=True, separate=["cavity_g0"],
    )  # fmt: skip
    return fit, {"cavity_kappa": 1, "cavity_g0_near": 3, "cavity_g0_far": 1.5, "scale_near": 200}


def leaky(seed):
    """The magnitude of a transmission, with light that passes the resonator by."""
    x = np.linspace(-10, 10, 121)
    data = series(3 * abs(1 / (1 - 1j * x) + 0.2j) + noise(seed, 0.01, 121), pump_frequency=x)
    free = ["cavity_kappa", "cavity_frequency", "instrument_leakage", "instrument_leakage_phase"]
    empty, magnitude = system_of(ck.Cavity(0, 1.2, 0.2), 0), ck.Instrument(reading="magnitude")
    fit = ck.fit(empty, LINEAR, data, free, scale=True, instrument=magnitude)
    return fit, {"cavity_kappa": 1, "cavity_frequency": 0}


def lifetime(seed):
    """Photons in bins of time, which a detector with a slow tail has counted. The rate is 1."""
    edges, lag = np.linspace(-2, 8, 101), np.arange(0.005, 6, 0.01)
    response = pd.Series(lag * np.exp(-lag / 0.15), lag)
    arrived = (1 - np.exp(-(edges[:, None] - lag).clip(0))) @ response / response.sum()
    counts = np.random.default_rng(seed).poisson(5000 * np.diff(arrived) + 2)
    data = pd.Series(counts, pd.IntervalIndex.from_breaks(edges, name="time"))
    fit = ck.fit(
        system_of(ck.Cavity(14, 1e3), atom=ck.Atom(gamma=0.25), pump=ck.Pump()),
        ck.ExactHierarchy(), data, ["cavity_g0"], "count_rate", "poisson", True, True,
        instrument=ck.Instrument(response=response), arguments={"initial": "excited"},
    )  # fmt: skip
    return fit, {"cavity_g0": np.sqrt(250), "background": 2}


def flops(times, drive, detuning):
    """Rabi's formula."""
    beat = np.hypot(2 * drive, detuning)
    return (2 * drive / beat * np.sin(beat * times / 2)) ** 2


def qubit(drive, **pump):
    return system_of(ck.Cavity(0, 1e3), pump=ck.Pump(transverse=drive, **pump))


def iq_signal(seed):
    """A qubit's population, which a readout has turned into a complex voltage."""
    time = np.linspace(0, 6, 61)
    signal = 1 + 0.4j + (0.7j - 1.5) * flops(time, 2, 0) + noise(seed, 0.05, (61, 2)) @ [1, 1j]
    fit = ck.fit(
        qubit(2.1), ck.ExactHierarchy(), series(signal, time=time), ["pump_transverse"],
        "excited_fraction", scale=True, background=True,
    )  # fmt: skip
    return fit, {"pump_transverse": 2}


def far_start(seed, starts=1):
    """A vacuum Rabi doublet, with each start two to eight half-widths from the truth."""
    x, rng = np.linspace(-15, 15, 121), np.random.default_rng(seed)
    data = abs(1 / (1 - 1j * x + 25 / (1 - 1j * (x - 1)))) ** 2 + noise(seed, 0.005, 121)
    truth = {"cavity_frequency": 0, "atom_frequency": 1, "cavity_g0": 5}
    free = {k: v + rng.uniform(2, 8) * rng.choice([-1, 1]) for k, v in truth.items()}
    free["cavity_g0"] = abs(free["cavity_g0"])
    system = system_of(ck.Cavity(1, 1), atom=ck.Atom(gamma=1))
    data = series(data, pump_frequency=x)
    return ck.fit(system, LINEAR, data, free, scale=True, starts=starts), truth


def many_starts(seed):
    """The same with twelve starts."""
    return far_start(seed, 12)


KINDS = [resonator, crossing, ring_down, histogram, few_counts, joint, leaky, lifetime, iq_signal]


def pulls(kind, seeds):
    """How many errors each value is from the truth."""
    return outcomes(kind, seeds).drop(columns=["has_warned", "misses"])


def outcomes(kind, seeds):
    """The same, with whether each fit has warned, and its reduced χ²."""
    rows = []
    for fit, truth in map(kind, seeds):
        rows.append({k: (fit.values[k] - v) / fit.errors[k] for k, v in truth.items()})
        rows[-1] |= {"has_warned": bool(fit.warnings), "misses": fit.reduced_chi_square}
    return pd.DataFrame(rows)


def rates(kind, seeds):
    """The shares of the fits that are safe, for the worst parameter, and that warn needlessly."""
    found = outcomes(kind, seeds)
    has_warned, misses, gaps = found.pop("has_warned"), found.pop("misses"), found.abs()
    is_right = (gaps < 4).all(axis=1) & (misses < 3 * misses.quantile(0.1))  # in the true minimum
    return {
        "covered or warned": min(((gaps[name] < 1.96) | has_warned).mean() for name in gaps),
        "right": is_right.mean(),
        "right, yet warned": has_warned[is_right].mean(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for kind in (*KINDS, far_start, many_starts):
        if kind.__name__ in sys.argv or len(sys.argv) == 1:
            found = rates(kind, range(200))
            print(kind.__name__, {name: f"{each:.1%}" for name, each in found.items()}, flush=True)

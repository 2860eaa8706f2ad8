"""Data as scikit-rf and pandas read it from the files of instruments and spreadsheets."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import skrf

import cavitykit as ck
from cavitykit.lab import GHz, MHz, us
from tests.fitting.kinds import LINEAR, noise, system_of

HERTZ = np.linspace(4.99e9, 5.01e9, 101)
S21 = 1e6 / (1e6 + 1j * (HERTZ - 5e9)) + noise(0, 1e-3, (101, 2)) @ [1, 1j]
NETWORK = skrf.Network(f=HERTZ, f_unit="Hz", s=S21[:, None, None] * [[0, 1], [1, 0]])
EMPTY = system_of(ck.Cavity(0, 1.3 * MHz, 5 * GHz), atoms=0)


@pytest.mark.parametrize("reading", ["linear", "magnitude"])
def test_a_network_brings_its_axis_and_its_phase_convention(reading):
    fit = ck.fit(
        EMPTY, LINEAR, NETWORK.s21, ["cavity_kappa"], instrument=ck.Instrument(reading=reading)
    )
    assert fit.values["cavity_kappa"] == pytest.approx(MHz, rel=3e-3)


def test_a_network_with_two_ports_is_refused_and_scikit_rf_is_never_imported():
    with pytest.raises(ValueError, match=r"2 ports.*network\.s21"):
        ck.fit(EMPTY, LINEAR, NETWORK, ["cavity_kappa"])
    script = "import sys, cavitykit; assert 'skrf' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


EDGES = np.array([0, 100, 200, 400, 700, 1000, 1500, 2000, 3000])  # in ns


@pytest.mark.parametrize(
    "index",
    [
        pd.IntervalIndex.from_breaks(EDGES / 1000 * us, name="time"),
        pd.IntervalIndex.from_breaks(pd.to_timedelta(EDGES, "ns")),
        pd.CategoricalIndex(pd.IntervalIndex.from_breaks(EDGES / 1000 * us), name="time"),
    ],
)
def test_counts_in_unequal_bins_are_integrals_of_the_rate(index):
    counts = pd.Series(np.rint(-1e7 * np.diff(np.exp(-1.4 * EDGES / 1000))), index)
    fit = ring_down(counts, sigma="poisson")
    assert fit.values["cavity_kappa"] == pytest.approx(0.7 / us, rel=1e-5)


def test_timedeltas_become_the_times_of_lab():
    data = pd.Series(np.exp(-1.4 * EDGES / 1000), pd.to_timedelta(EDGES, "ns"))
    assert ring_down(data).values["cavity_kappa"] == pytest.approx(0.7 / us)


def ring_down(data, **options):
    return ck.fit(
        *(system_of(ck.Cavity(0, 1), atoms=0), ck.LinearStochastic(False), data, ["cavity_kappa"]),
        **{"scale": True, "arguments": {"initial": "steady", "envelopes": {"pump_eta": 0}}},
        **options,
    )


ROWS = "pump_frequency,signal\n-1.5,0.31\n0.5,0.8\n1.5,0.3\n"


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        (ROWS.replace(",", ";"), "sep=';'"),
        (ROWS.replace(",", ";").replace(".", ","), "decimal=','"),
        (ROWS.replace(",", "\t"), r"sep='\\t'"),
        ('pump_frequency,signal\n"-1,5","0,31"\n"0,5","0,8"\n', "decimal=','"),
        (f"A scan of the cavity,\n{ROWS}", "skiprows"),
        (f"# from the wavemeter\n{ROWS}", "comment='#'"),
        (ROWS.replace("signal\n", "signal\nMHz,V\n"), r"skiprows=\[1\]"),
        (ROWS.replace("-1.5", "(1.5)"), "minus in front"),
        (ROWS.replace("0.8", "#DIV/0!"), "na_values"),
        (ROWS.replace("\n", ",\n"), "usecols"),
        (ROWS.partition("\n")[2], "header=None"),
    ],
)
def test_a_misread_csv_names_the_argument_that_mends_it(text, remedy):
    data = pd.read_csv(io.StringIO(text))
    data = data.set_index(data.columns[0]).squeeze("columns")
    with pytest.raises((TypeError, ValueError), match=remedy):
        ck.fit(EMPTY, LINEAR, data, ["cavity_kappa"])

"""Squeezing of many atoms with three levels, and sweeps of a protocol. Judging is included."""

import functools

import numpy as np

import cavitykit as ck
from tests.benchmarks.timing import Figure, benchmark, best
from tests.measurements.test_homodyne import EQUATOR, probed
from tests.systems import GENERIC


@benchmark
def squeezing_of_a_million_atoms():
    """The probe lies 200 half-widths from the atoms' line, and their dipoles ring at that rate."""
    times = np.linspace(0, 100, 200)
    for detector in (None, ck.Homodyne()):
        for solver in (ck.PairCorrelated(), ck.PairCorrelated(False)):
            call = functools.partial(
                probed(1e6, 0.01).evolve, solver, times, homodyne=detector, **EQUATOR
            )
            name = "kept" if solver.keeps_cavity else "eliminated"
            name += ", with a detector" * bool(detector)
            yield Figure(f"10^6 three-level atoms, {name}", best(call, 1), "seconds", at_most=1)


@benchmark
def sweep_of_pulse_lengths():
    solver, lengths = ck.ExactHierarchy(), np.linspace(0.1, 3, 100)

    def pulsed(length, sweep=None):
        return GENERIC.evolve(solver, [0, 3], {"pump_eta": ck.Window(0, length)}, sweep=sweep)

    swept = best(lambda: pulsed(1, {"envelopes_pump_eta_stop": lengths}))
    looped = best(lambda: [*map(pulsed, lengths)], 1)
    yield Figure("100 pulse lengths: loop / sweep", looped / swept, f"{swept:.2f} s", at_least=1)

"""Frequencies in radians per microsecond, times in microseconds, and constants in SI units."""

import math

us = 1.0
ns, ms, SECOND = 1e-3 * us, 1e3 * us, 1e6 * us

MHz = 2 * math.pi / us
Hz, kHz, GHz = 1e-6 * MHz, 1e-3 * MHz, 1e3 * MHz

# The first three are exact in the SI, and the others are from CODATA 2018.
LIGHT_SPEED = 299_792_458.0
HBAR = 6.626_070_15e-34 / (2 * math.pi)
BOLTZMANN = 1.380_649e-23
ATOMIC_MASS = 1.660_539_066_60e-27
LARMOR_PER_GAUSS = 1.399_624_493_61 * MHz

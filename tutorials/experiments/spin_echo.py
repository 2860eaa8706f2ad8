"""
A spin echo
===========

After a π/2 pulse, the spins of a broadened ensemble fan out. A π pulse at the time τ reverses that,
and they meet again at 2τ. Only true dephasing then remains. This script is an illustration, and all
parameters are representative.
"""

import matplotlib.pyplot as plt
import numpy as np

import cavitykit as ck

width, dephasing, rabi = 1.0, 0.05, 400.0
ensemble = ck.System(
    cavity=ck.Cavity(g0=1e-3, kappa=1e5),
    state=ck.Cloud(1e6, samples=64),
    atom=ck.Atom(dephasing=dephasing, broadening=ck.Normal(width)),
    pump=ck.Pump(transverse=rabi / 2),
    ensemble=ck.Ensemble(64),
)
flip, waits, times = np.pi / rabi, np.array([3.0, 5.0, 7.0]), np.linspace(0, 18, 181)
pulses = {"pump_transverse": ck.Window(0, flip / 2) + ck.Window(1, 1 + flip)}
second_pulse = "envelopes_pump_transverse_1_start", "envelopes_pump_transverse_1_stop"
sweep = {second_pulse: (waits, waits + flip)}
result = ensemble.evolve(ck.SemiclassicalStochastic(), times, pulses, sweep=sweep, spin=True)
signal = abs(result.spin.sel(component="y")) / 5e5

# %%
# Each echo has the height exp(−2τ × dephasing), and the Gaussian shape of the first decay.

figure, axis = plt.subplots(figsize=(6, 3.8), layout="constrained")
for wait, trace in zip(waits, signal, strict=True):
    expected = np.exp(-dephasing * times - (width * (times - 2 * wait)) ** 2 / 2)
    np.testing.assert_allclose(trace[times > wait + 0.1], expected[times > wait + 0.1], atol=0.015)
    axis.plot(times[1:], trace[1:], label=f"τ = {wait:g}")
axis.plot(times, np.exp(-dephasing * times), "k--", linewidth=1, label="dephasing alone")
axis.set(xlabel="time (1/width of the line)", ylabel="transverse spin, over N/2")
axis.legend(frameon=False)
figure.savefig("spin_echo.png", dpi=150)

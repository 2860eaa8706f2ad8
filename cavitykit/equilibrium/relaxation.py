"""The field and the thermal density that sustain each other.

Let the density be thermal in the field b, and let each atom be in its steady state. Then
F(b) = κ̄b − iη − iΣ g*σ vanishes in equilibrium. As the density relaxes, b moves by b′ = −F/K, where
K is κ̄ with the atoms' load. The search follows that motion in implicit steps. They become Newton's
where the motion is stable, and are kept too short to hold it where it is not.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import Array, abs2, hot, inlined, inverse, kernel, scaled, times_i
from cavitykit.numerics.stopping import poll

Point = Any  #: a record with the fields of ``Points``

#: What is found at each point.
EQUILIBRIUM = np.dtype(
    [
        ("field", complex),
        ("scale", float),  # of the terms that add up to the field
        ("noise", float),  # the photons that the atoms' thermal disorder would add to |field|²
        ("coupling", complex),  # the mean of g
        ("strength", float),  # the mean of |g|²
        ("excited", float),
        ("peak", float),  # the largest share of a well's atoms on one node
        ("pushed", float),  # the mean of γn, where radiation pressure rivals the dipole force
    ]
)

_STEPS = 5000
_SOLVED = 1e-13  # the motion of the field, over its scale
_MARGINAL = 1e-9  # a rate of growth that counts as none
_KICK = 0.01  # the change of U, over T, that leaves an unstable state; no step makes over 1
_RESONANT = 0.1  # γ/|Δ|


class _Balance(NamedTuple):
    """F/K, and its derivatives by the two parts of b."""

    miss: complex
    by_real: complex
    by_imag: complex
    ordering: complex  #: the direction of b in which the mean of Re g rises
    variance: tuple[float, float, float]  #: the covariances of ∂U/∂Re b and ∂U/∂Im b, over T²


@inlined
def _log1p(x: float) -> float:
    """ln(1 + x). Far from resonance its series is exact to rounding, and much quicker."""
    if x > 3e-3:
        return math.log1p(x)
    return x * (1 - x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5 - x * (1 / 6))))))


@hot
def _shares(
    nodes: Any, well: int, point: Point, temperature: float, b: complex, out: Array
) -> None:
    """The share of a well's atoms at each place along x."""
    largest, total = -np.inf, 0.0
    for x in range(len(out)):
        potential = 0.0
        for k in range(len(nodes.across)):
            delta = point.detuning - nodes.shift[well, x, k]
            power = abs2(nodes.coupling[well, x, k] * b + nodes.transverse[well, x, k])
            saturation = 2 * power / max(delta * delta + point.gamma**2, 1e-290)
            potential += nodes.across[k] * delta / 2 * _log1p(saturation)
        out[x] = nodes.log_weight[x] - potential / temperature
        largest = max(largest, out[x])
    for x in range(len(out)):
        out[x] = math.exp(out[x] - largest)
        total += out[x]
    for x in range(len(out)):
        out[x] /= total


@hot
def _balance(
    nodes: Any, atoms: Array, point: Point, temperature: float, b: complex, shares: Array, out: Any
) -> _Balance:
    """Also fills ``out``. The density changes with b by minus its covariance with ∂U/∂b, over T."""
    source, load, by_real, by_imag, ordering = times_i(point.eta), point.kappa_bar, 0j, 0j, 0j
    scale, xx, xy, yy, total = abs(point.eta), 0.0, 0.0, 0.0, max(atoms.sum(), 1e-300)
    out.coupling, out.strength, out.excited, out.pushed, out.peak = 0j, 0.0, 0.0, 0.0, 0.0
    disorder = 0.0  # the variance of the light that the atoms emit
    for well in range(len(atoms)):
        _shares(nodes, well, point, temperature, b, shares)
        count, emitted, force, coupling = atoms[well], 0j, 0j, 0j
        for x in range(len(shares)):
            own, slope, g_mean, share = 0j, 0j, 0j, count * shares[x]
            out.peak = max(out.peak, shares[x])
            for k in range(len(nodes.across)):
                g, delta = nodes.coupling[well, x, k], point.detuning - nodes.shift[well, x, k]
                drive = g * b + nodes.transverse[well, x, k]
                softness = 1 / max(delta * delta + point.gamma**2 + 2 * abs2(drive), 1e-290)
                chi = scaled(nodes.across[k] * softness, complex(point.gamma, delta))
                lit = g.conjugate() * drive
                taken = chi * lit
                own, g_mean = own - taken, g_mean + scaled(nodes.across[k], g)
                scale += share * (abs(taken.real) + abs(taken.imag))
                slope += scaled(2 * nodes.across[k] * delta * softness / temperature, lit)
                load += scaled(share * abs2(g), chi)
                by_real -= scaled(4 * share * softness * lit.real, taken)  # as atoms saturate
                by_imag -= scaled(4 * share * softness * lit.imag, taken)
                weight, excited = share * nodes.across[k] / total, abs2(drive) * softness
                out.strength += weight * abs2(g)
                out.excited += weight * excited
                out.pushed += (
                    weight * point.gamma * excited * (point.gamma > _RESONANT * abs(delta))
                )
            emitted, force = emitted + scaled(shares[x], own), force + scaled(shares[x], slope)
            coupling += scaled(shares[x], g_mean)
            disorder += share * abs2(own)
            by_real += scaled(share * slope.real, own)
            by_imag += scaled(share * slope.imag, own)
            ordering -= scaled(share * g_mean.real, slope)
            xx += share * slope.real**2
            xy += share * slope.real * slope.imag
            yy += share * slope.imag**2
        source += scaled(count, emitted)
        disorder -= count * abs2(emitted)
        by_real -= scaled(count * force.real, emitted)
        by_imag -= scaled(count * force.imag, emitted)
        ordering += scaled(count * coupling.real, force)
        xx -= count * force.real**2
        xy -= count * force.real * force.imag
        yy -= count * force.imag**2
        out.coupling += scaled(count / total, coupling)
    response = inverse(load)
    out.field, out.scale = b, (scale + abs(point.kappa_bar * b)) * abs(response)
    out.noise = disorder * abs2(response)
    miss, variance = (point.kappa_bar * b - source) * response, (xx / total, xy / total, yy / total)
    return _Balance(miss, 1 + by_real * response, 1j + by_imag * response, ordering, variance)


@hot
def _growth(found: _Balance) -> float:
    """The largest rate of growth."""
    mean = (found.by_real.real + found.by_imag.imag) / 2
    determinant = (found.by_real.conjugate() * found.by_imag).imag
    return math.sqrt(max(mean * mean - determinant, 0.0)) - mean


@hot
def _stir(found: _Balance, step: complex) -> float:
    """How much a step would change U from place to place, over T."""
    xx, xy, yy = found.variance
    return math.sqrt(
        max(xx * step.real**2 + 2 * xy * step.real * step.imag + yy * step.imag**2, 0.0)
    )


@hot
def _relax(
    nodes: Any, atoms: Array, point: Point, temperature: float, b: complex, shares: Array, out: Any
) -> bool:
    """Follow the motion from b; False if it reaches no stable state."""
    for _ in range(_STEPS):
        poll()
        found = _balance(nodes, atoms, point, temperature, b, shares, out)
        growth, source = _growth(found), -found.miss
        if abs(found.miss) <= _SOLVED * out.scale:
            if growth <= _MARGINAL:
                # Disorder is amplified near a threshold, by up to √N for N atoms.
                out.noise /= max(-growth, 1 / math.sqrt(1 + atoms.sum()))
                return True
            source = found.ordering if found.ordering != 0 else 1 + 0j
            b += scaled(_KICK / max(_stir(found, source), abs(source) / out.scale), source)
            continue
        damping = max(2 * growth, _MARGINAL)
        by_real, by_imag = found.by_real + damping, found.by_imag + complex(0.0, damping)
        determinant = (by_real.conjugate() * by_imag).imag
        step = complex((source.conjugate() * by_imag).imag, (by_real.conjugate() * source).imag)
        step = scaled(1 / determinant, step)
        b += scaled(1 / max(_stir(found, step), abs(step) / out.scale, 1.0), step)
    return False


@kernel
def equilibria(
    nodes: Any,
    atoms: Array,
    points: Array,
    temperatures: Array,
    cells: Array,
    starts: Array,
    out: Array,
) -> None:
    """Fill the ``cells`` of ``out`` in order, each from the field at its index in ``starts``.

    Where that is negative, the search starts from darkness. The field is NaN if it fails.
    """
    shares, spare = np.empty(len(nodes.log_weight)), np.empty(1, EQUILIBRIUM)
    for index in range(len(cells)):
        point, temperature, own = points[index], temperatures[index], out[cells[index]]
        start = out[starts[index]].field if starts[index] >= 0 else 0j
        if not _relax(
            nodes, atoms, point, temperature, start if abs(start) < np.inf else 0j, shares, own
        ):
            own.field = complex(np.nan, np.nan)
        elif own.coupling.real < 0:  # of two mirror images, take the other
            found = _balance(nodes, atoms, point, temperature, -own.field, shares, spare[0])
            if abs(found.miss) <= 1e3 * _SOLVED * own.scale and spare[0].coupling.real > 0:
                _balance(nodes, atoms, point, temperature, -own.field, shares, own)

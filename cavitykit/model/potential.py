"""The thermal density of atoms in their wells and in the light, on a grid for quadrature.

With Ω = ga + h, the light adds the potential U = (Δ/2) ln[1 + 2|Ω|²/(Δ² + γ²)]. Along x the density
is that of the well times exp(−U/T). Across the axis it stays that of the well, and U is its mean.
"""

import functools
import math
from typing import Any, NamedTuple

import attrs
import numpy as np

from cavitykit.model.across import CENTER, Rule, resolving_rule
from cavitykit.model.atom import Atom
from cavitykit.model.beams import Beam
from cavitykit.model.lattice import Lattice
from cavitykit.model.light import Cavity, Pump
from cavitykit.model.shapes import evaluate

MAX_NODES = 2 * 10**7

_PER_WAVELENGTH = 32  # nodes, at least
_REACH = 6.0  # widths from a well's centre, and then one wavelength more
# Places in a well, in its widths: on its axis, and two that share no symmetry with any light.
_LINES = np.array([[0.07, 0, 0], [-0.61, -0.43, 0.37], [0.83, 0.71, 0.59]])


class Nodes(NamedTuple):
    """The arrays run over distinct wells × places along x × places across the axis."""

    coupling: np.ndarray
    transverse: np.ndarray
    shift: np.ndarray
    log_weight: np.ndarray  #: of the well's own density, at each place along x
    across: np.ndarray  #: the weight of each place across the axis


@attrs.frozen(eq=False)
class Wells:
    """The wells of a lattice in some light. Those that the light cannot tell apart count as one."""

    cavity: Cavity
    pump: Pump
    atom: Atom
    lattice: Lattice
    is_periodic: bool  #: whether the light is the same in every wavelength along x
    kinds: np.ndarray  #: the index of each site among the distinct wells
    rows: np.ndarray  #: of those: x, y, z, the shift, and the two parts of the factor on g
    _rules: dict[tuple[int, int], Rule] = attrs.field(factory=dict)  #: by axis and level

    @classmethod
    def of(cls, cavity: Cavity, pump: Pump, atom: Atom, lattice: Lattice) -> "Wells":
        """The distinct wells."""
        functions = (cavity.mode, pump.transverse, atom.shift)
        is_periodic = all(not callable(each) or _is_even_along_x(each) for each in functions)
        return cls(cavity, pump, atom, lattice, is_periodic, *_distinct(lattice, is_periodic))

    def spacing(self, level: int) -> float:
        """The distance between nodes, which halves with each level and divides the wavelength."""
        coarsest = min(1 / _PER_WAVELENGTH, self.lattice.width / 3 or 1)
        return 2.0 ** (math.floor(math.log2(coarsest)) - level)

    def size(self, level: int, folded: bool) -> float:
        """The number of :meth:`nodes`."""
        span = 2 * _reach(self.lattice.width, level)
        whole = span / self.spacing(level) + 1  # which folding needs too, for one well
        along = min(whole, 1 / self.spacing(level)) if folded and self.is_periodic else whole
        return max(len(self.rows) * along * len(self._across(level)[0]), whole)

    def nodes(self, level: int, folded: bool) -> tuple[np.ndarray, Nodes]:
        """The distances from a well's centre, and the values there."""
        offsets, log_weight = _along(
            self.lattice.width, self.spacing(level), level, folded and self.is_periodic
        )
        across, dy, dz = self._across(level)
        x, y, z, shift, real, imag = self.rows.T[..., None, None]
        x, y, z = (
            each.ravel() for each in np.broadcast_arrays(x + offsets[:, None], y + dy, z + dz)
        )

        def at_nodes(profile: Any, name: str, dtype: type) -> np.ndarray:
            values = evaluate(profile, x, name, real=dtype is float, across=(y, z))
            return np.asarray(values, dtype).reshape(len(self.rows), len(offsets), len(across))

        transverse = at_nodes(self.pump.transverse, "Pump.transverse", complex)
        coupling = self.cavity.coupling(x, y, z).reshape(transverse.shape) * (real + 1j * imag)
        shifts = shift + at_nodes(self.atom.shift, "Atom.shift", float)
        return offsets, Nodes(coupling, np.array(transverse), shifts, log_weight, across)

    def unresolved(self, level: int) -> float:
        """The share of the light that the places across the axis are known to get wrong."""
        return max(self._rule(axis, level).error for axis in (1, 2))

    def _across(self, level: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The weights of the places across the axis, and their y and z."""
        (y, by_y, _), (z, by_z, _) = (self._rule(axis, level) for axis in (1, 2))
        return np.outer(by_y, by_z).ravel(), np.repeat(y, len(z)), np.tile(z, len(y))

    def _rule(self, axis: int, level: int) -> Rule:
        """Along y or z. It has more nodes than that of the level before, so that the two differ."""
        if not (width := self._widths[axis]):
            return CENTER
        if (axis, level) not in self._rules:
            fewest = len(self._rule(axis, level - 1).places) + 4 if level else 6
            light = functools.partial(self._light_along, axis)
            self._rules[axis, level] = resolving_rule(width, light, level, fewest)
        return self._rules[axis, level]

    @functools.cached_property
    def _widths(self) -> np.ndarray:
        return np.append(self.lattice.width, np.broadcast_to(self.lattice.radial_width, 2))

    def _light_along(self, axis: int, distances: np.ndarray) -> np.ndarray:
        """What the atoms feel on a few lines through the wells that run along an axis."""
        centers = self.rows[np.linspace(0, len(self.rows) - 1, len(_LINES)).astype(int), :3]
        along = np.eye(3)[axis]
        starts = centers + (1 - along) * self._widths * _LINES
        x, y, z = (starts[:, None] + distances[:, None] * along).transpose(2, 0, 1)
        g = self.cavity.coupling(x, y, z)
        h = evaluate(self.pump.transverse, x, "Pump.transverse", across=(y, z))
        shift = evaluate(self.atom.shift, x, "Atom.shift", real=True, across=(y, z))
        return np.vstack([g, h, abs(g) ** 2, abs(h) ** 2, g.conj() * h, shift])


def cumulative_density(
    nodes: Nodes, field: complex, detuning: float, gamma: float, temperature: float
) -> np.ndarray:
    """The share of each well's atoms up to each node."""
    delta, power = detuning - nodes.shift, abs(nodes.coupling * field + nodes.transverse) ** 2
    potential = delta / 2 * np.log1p(2 * power / np.maximum(delta**2 + gamma**2, 1e-290))
    exponent = nodes.log_weight - potential @ nodes.across / temperature
    density = np.exp(exponent - exponent.max(axis=1, keepdims=True))
    return (np.cumsum(density, axis=1) - density / 2) / density.sum(axis=1, keepdims=True)


def _is_even_along_x(function: Any) -> bool:
    return (
        isinstance(function, Beam)
        and function.waist is None
        and not np.ravel(function.direction)[0]
    )


@functools.lru_cache(maxsize=4)
def _distinct(lattice: Lattice, is_periodic: bool) -> tuple[np.ndarray, np.ndarray]:
    rows = np.zeros((lattice.sites, 6))
    rows[:, 0] = np.round(lattice.centers % 1, 9) % 1 if is_periodic else lattice.centers
    if lattice.points is not None:
        rows[:, 1:3] = np.asarray(lattice.points)[:, 1:]
    rows[:, 3] = 0 if lattice.site_shift is None else lattice.site_shift
    factors = np.asarray(1 if lattice.site_coupling is None else lattice.site_coupling)
    rows[:, 4], rows[:, 5] = factors.real, factors.imag
    rows, kinds = np.unique(rows, axis=0, return_inverse=True)
    return kinds.ravel(), rows


def _reach(width: float, level: int) -> int:
    return math.ceil((_REACH + level / 2) * width + 1) if width else 0


@functools.lru_cache(maxsize=8)
def _along(width: float, spacing: float, level: int, folded: bool) -> tuple[np.ndarray, np.ndarray]:
    from scipy.special import logsumexp

    if not width:
        return np.zeros(1), np.zeros(1)
    offsets = np.arange(-_reach(width, level), _reach(width, level), spacing)
    log_weight = -((offsets / width) ** 2)
    if not folded:
        return offsets, log_weight
    return np.arange(0, 1, spacing), logsumexp(log_weight.reshape(-1, round(1 / spacing)), axis=0)

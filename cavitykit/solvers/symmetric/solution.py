"""One shot at one sweep point: the smallest basis that holds its state, and that state.

A first basis follows from the symmetries of the equation. Each solution is then checked, and is
found anew in a better basis until the check passes.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.solvers.cumulants import mean_field
from cavitykit.solvers.cumulants.shot import Shot
from cavitykit.solvers.symmetric import resolvent
from cavitykit.solvers.symmetric.coefficients import Coefficients
from cavitykit.solvers.symmetric.dicke_basis import EXCITED, ONE, DickeBasis
from cavitykit.solvers.symmetric.liouvillian import Vectors
from cavitykit.solvers.symmetric.states import Moments, Start

_WHOLE = 20_000  # elements, up to which all orders are kept
_FIRST_ORDERS = 16  # that a larger basis with many blocks starts from
_SAME = 1e-6  # how much halving the highest order may change the moments
_FAINT = 1e-3  # of the quanta that the sizes were made for, below which they are made anew
_ROUGH = 2000  # elements, beyond which a rough, driven steady state gets no more photons
_ROUNDS = 30


class Settings(NamedTuple):
    """How large a basis may be, and how well it must hold the state."""

    photons: int | None  #: the cutoff, if the user has chosen it
    most_elements: int
    is_rough: bool

    @property
    def cutoff_error(self) -> float:
        """The share of the photons that may be in the highest Fock state."""
        return 3e-3 if self.is_rough else 1e-7

    def cutoff_for(self, photons: float, given: int = 0) -> int:
        """The highest Fock state to try first, for coherent light on top of a given Fock state."""
        margin = 1 if self.is_rough else 2
        highest = min(photons + 3 * margin * math.sqrt(photons), 1e4)
        return self.photons or given + math.ceil(highest) + 1 + margin


@attrs.frozen(eq=False)
class Frame:
    """A basis for a shot's state, and the field that its Fock states are counted from."""

    shot: Shot
    vectors: Vectors
    settings: Settings
    alpha: complex = 0j

    @classmethod
    def first(
        cls,
        shot: Shot,
        equations: list[Coefficients],
        start: Start,
        settings: Settings,
        jumps: float = np.inf,
        is_whole: bool = False,
    ) -> "Frame":
        """The basis for a start and the equations that follow it."""
        basis = basis_for(
            atoms := round(shot.classes.weights.sum()),
            start,
            math.gcd(*(each.order_step for each in equations)),
            jumps if any(each.local.any() for each in equations) else 0,
            shot.keeps_cavity * settings.cutoff_for(abs(start.field) ** 2, start.photons),
            is_whole,
        )
        if basis.size > (most := settings.most_elements):
            raise ValueError(
                f"ExactSymmetric holds at most {most:,} elements, and a shot of {atoms:,} atoms "
                f"needs {basis.size:,}. Use PairCorrelated()."
            )
        return cls(shot, Vectors(basis), settings)

    @property
    def basis(self) -> DickeBasis:
        """The blocks, orders and Fock states."""
        return self.vectors.basis

    def equations(self, batch: Batch | None = None, point: Points | None = None) -> Coefficients:
        """The equation of the shot, or that of the same atoms with other parameters."""
        return equations_of(self.shot, batch, point, self.alpha)

    def with_photons(self, photons: int) -> "Frame":
        """The frame with another cutoff, or with the highest that there is room for."""
        old = self.basis
        for cutoff in range(photons, old.photons, -1):
            orders = _orders(old.orders[1], old.atoms + cutoff) if self.mixes_orders else old.orders
            basis = attrs.evolve(old, photons=cutoff, orders=orders)
            if basis.size <= self.settings.most_elements:
                return self._with(basis)
        return self

    def with_orders(self, highest: int) -> "Frame":
        """The frame with another highest order, if there is room for that."""
        old = self.basis
        basis = attrs.evolve(old, orders=_orders(old.orders[1], min(highest, old.atoms)))
        return self._with(basis) if basis.size <= self.settings.most_elements else self

    @property
    def mixes_orders(self) -> bool:
        """Whether the basis has more orders than observables need."""
        return self.basis.orders[-1] > 2

    @property
    def lacks_orders(self) -> bool:
        """Whether the equation reaches orders that the basis leaves out."""
        return (
            self.mixes_orders and self.basis.orders[-1] + self.basis.orders[1] <= self.basis.atoms
        )

    def _with(self, basis: DickeBasis) -> "Frame":
        return attrs.evolve(self, vectors=attrs.evolve(self.vectors, basis=basis))


def equations_of(
    shot: Shot, batch: Batch | None = None, point: Points | None = None, alpha: complex = 0j
) -> Coefficients:
    """The equation of a shot, or that of the same atoms with other parameters."""
    return Coefficients.of(shot.system(batch, point), shot.keeps_cavity, alpha)


def basis_for(
    atoms: int, start: Start, step: int, jumps: float, photons: int, is_whole: bool
) -> DickeBasis:
    """The first basis, for an equation that changes the order of elements in such steps.

    ``jumps`` bounds how often each atom jumps by itself, on average. A large basis that need not be
    ``is_whole`` starts with the lower orders alone.
    """
    jumps, blocks = atoms * min(jumps, 1.0), 1 + atoms // 2
    if start.is_pure:  # the chance of more jumps than this is below 1e-12
        blocks = min(blocks, 1 + math.ceil(jumps + 8 * math.sqrt(jumps) + 12 * (jumps > 0)))
    if not step:
        return DickeBasis(atoms, blocks, (0, 1, 2) if start.has_phase else (0,), photons)
    step = 1 if start.has_phase else step
    whole = DickeBasis(atoms, blocks, _orders(step, atoms + photons), photons)
    if is_whole or photons or whole.size <= _WHOLE:
        return whole
    return attrs.evolve(
        whole, orders=_orders(step, _FIRST_ORDERS if jumps else 2 * math.isqrt(atoms))
    )


def _orders(step: int, highest: int) -> tuple[int, ...]:
    """They always go beyond those of observables, which tells that the equation mixes them."""
    return tuple(range(0, max(highest, 4) + 1, step))


class Solution(NamedTuple):
    """The states that were found in one frame."""

    frame: Frame
    outputs: list[Moments]  #: one for a steady state, or those at the output times that it reached
    last: np.ndarray  #: the vector of the last state
    is_accurate: bool
    peaks: np.ndarray  #: over all states: ⟨b†b⟩, ⟨b†b†bb⟩, the top Fock state, and the quanta
    needs_orders: bool = False  #: whether orders that were left out may matter

    @classmethod
    def of(
        cls, frame: Frame, states: Iterable[tuple[np.ndarray, bool]], is_accurate: bool
    ) -> "Solution":
        """Read each vector, and keep its moments if it comes with a true flag."""
        reader, outputs, peaks, vector = Moments.reader(frame.vectors), [], np.zeros(4), np.zeros(0)
        for vector, is_output in states:
            moments = Moments.of(reader @ vector)
            outputs += [moments] * is_output
            quanta = moments.of_atoms[ONE, EXCITED].real + moments.photons
            peaks = np.fmax(peaks, [*moments[2:], quanta])
        return cls(frame, outputs, vector, is_accurate, peaks)

    def is_cutoff_low(self, clicks: int) -> bool:
        """Whether the highest Fock state matters for the mean of so many detected photons."""
        frame, (photons, pairs, highest, _) = self.frame, self.peaks
        coherent = abs(frame.alpha) ** 2
        whole = photons + coherent if clicks == 1 else pairs + coherent * (coherent + photons)
        return bool(
            frame.basis.photons**clicks * highest > frame.settings.cutoff_error * whole + 1e-250
        )

    def differs_from(self, other: "Solution") -> bool:
        """Whether the mean spin or its covariance differs, beside the largest of each kind."""
        if len(self.outputs) != len(other.outputs):
            return True
        ours, theirs = (np.array([each.centred for each in one.outputs]) for one in (self, other))
        parts = np.s_[:, 0], np.s_[:, 1:]
        return not all(abs(ours - theirs)[p].max() <= _SAME * abs(ours[p]).max() for p in parts)

    def better_frame(self, clicks: int) -> Frame:
        """A frame to solve in once more. It is the same if it will do, or if no other fits."""
        frame, quanta = self.frame, self.peaks[3]
        faint = _FAINT ** (1 + (frame.settings.is_rough and len(self.outputs) == 1))
        if 0 < quanta < faint * frame.vectors.excitation and frame.vectors.excitation > 1e-40:
            return attrs.evolve(frame, vectors=attrs.evolve(frame.vectors, excitation=quanta))
        is_slow = len(self.outputs) == 1 and frame.mixes_orders and frame.basis.size > _ROUGH
        may_grow = not (frame.settings.is_rough and is_slow)
        if self.is_cutoff_low(clicks) and not frame.settings.photons and may_grow:
            return frame.with_photons(math.ceil(1.3 * frame.basis.photons + 1))
        return frame.with_orders(2 * frame.basis.orders[-1]) if self.needs_orders else frame


def converged(frame: Frame, solve: Callable[[Frame], Solution], clicks: int = 1) -> Solution:
    """The solution in the first frame that holds it, or else in the largest that fits.

    High orders act on observables only through all those in between. So few are needed, even where
    their elements are large, and a solution with half as many shows whether there are enough.
    """
    rougher = solve(frame.with_orders(frame.basis.orders[-1] // 2)) if frame.lacks_orders else None
    for _ in range(_ROUNDS):
        solution = solve(frame)
        if rougher is not None and frame.lacks_orders:
            solution = solution._replace(needs_orders=solution.differs_from(rougher))
        if (better := solution.better_frame(clicks)) is frame:
            break
        rougher = rougher if better.basis == frame.basis else solution
        frame = better
    return solution


def steady(shot: Shot, settings: Settings, clicks: int, is_whole: bool) -> Solution:
    """The steady state, with a cutoff for so many detected photons, and all orders if asked."""
    first = Frame.first(shot, [equations_of(shot)], Start(), settings, is_whole=is_whole)
    return converged(centred(first), steady_in, clicks)


def steady_in(frame: Frame) -> Solution:
    """The state that the ground state leads to, in one frame."""
    vector, is_accurate = resolvent.steady_state(
        frame.vectors, frame.equations().flat, Start().vector(frame.vectors)
    )
    return Solution.of(frame, [(vector, True)], is_accurate)


def centred(frame: Frame) -> Frame:
    """A kept cavity's frame for a steady state, about the fields that mean field finds.

    The cutoff reaches all of its branches. A lower one could pass a dim state as converged, and
    miss a bright one.
    """
    shot, system = frame.shot, frame.shot.system()
    if not shot.keeps_cavity or frame.settings.photons:
        return frame
    empty = complex(*system.cavity.mean()) / np.sqrt(2)
    radiated = shot.classes.weights @ abs(system.couplings).max(axis=(1, 2, 3), initial=0)
    if abs(empty) + radiated / abs(system.cavity.drift).max() < 1:
        return frame
    fields, noise = [0j, empty], 0.0
    if frame.settings.is_rough:
        fields = [empty * (abs(empty) > 1)]
    elif frame.equations().local.any():  # or else mean field has no damping, and does not settle
        means = attrs.evolve(shot, is_correlated=False)
        branches = [mean_field.steady_state(means, "rising")]
        branches += (
            [mean_field.steady_state(means, "falling")] if branches[0].is_multistable else []
        )
        fields = [complex(each.seen.field[0]) for each in branches]
        noise = max(each.seen.noise[0] for each in branches)
    alpha = complex(np.mean(fields)) * (frame.mixes_orders and frame.basis.orders[1] == 1)
    photons = frame.settings.cutoff_for(abs(fields[0] - alpha) ** 2 + noise)
    return attrs.evolve(frame, alpha=alpha).with_photons(photons)

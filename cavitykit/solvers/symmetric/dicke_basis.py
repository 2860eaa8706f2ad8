"""The elements of a state that treats all atoms alike, and the operators that move them.

Such a state has one block for each total spin J, over the kets |J, m⟩ ⊗ |n photons⟩. Each block
stands for very many equal copies, whose number would overflow a float. So a block holds the sum of
its copies, and the traces of all blocks add up to one.

The *order* of an element is the number of quanta in its ket, less that in its bra. Observables have
orders up to two, and only a coherent drive or a counter-rotating coupling mixes orders.
"""

import functools
from typing import NamedTuple

import attrs
import numpy as np

#: The operators that every term is made of: 1, S⁻, the number of excited atoms, S⁺, b and b†.
ONE, LOWER, EXCITED, RAISE, ANNIHILATE, CREATE = range(6)
#: The index of each one's adjoint, and the quanta that each adds.
ADJOINT, QUANTA = np.array([0, 3, 2, 1, 5, 4]), np.array([0, -1, 0, 1, -1, 1])


class Step(NamedTuple):
    """An operator that takes each ket to one other. Both arrays run over the kets."""

    target: np.ndarray
    amplitude: np.ndarray

    def after(self, first: "Step") -> "Step":
        """The product of this operator and one that acts first."""
        return Step(self.target[first.target], self.amplitude[first.target] * first.amplitude)


@attrs.frozen(slots=False)
class DickeBasis:
    """Some of the blocks, and some of the orders in each. Arrays are made when they are needed."""

    atoms: int
    blocks: int  #: how many there are, from J = atoms/2 downwards
    orders: tuple[int, ...]  #: each stands for its negative too
    photons: int = 0  #: the highest Fock state

    @property
    def size(self) -> int:
        """The number of elements, which is known before any is made."""
        gaps = np.arange(-self.photons, self.photons + 1)  # between the photons of ket and bra
        shifts = abs(self._signed_orders[:, None] - gaps)
        ways = np.bincount(shifts.ravel(), np.tile(self.photons + 1 - abs(gaps), len(shifts)))
        # A block of the width w has w − s elements whose two m lie s apart.
        moments = np.cumsum([ways, ways * np.arange(len(ways))], axis=1)
        count, total = moments[:, np.minimum(self.widths, len(ways)) - 1]
        return int((self.widths * count - total).sum())

    @property
    def widths(self) -> np.ndarray:
        """2J + 1 for each block."""
        return self.atoms + 1 - 2 * np.arange(self.blocks)

    @functools.cached_property
    def kets(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each ket's block, its number of excited atoms, and its photons."""
        block = np.repeat(np.arange(self.blocks), self.widths * (self.photons + 1))
        rung, photons = np.divmod(np.arange(len(block)) - self.first_kets[block], self.photons + 1)
        return block, block + rung, photons

    @property
    def first_kets(self) -> np.ndarray:
        """Where each block's kets begin, and at last their number."""
        return np.append(0, np.cumsum(self.widths * (self.photons + 1)))

    @functools.cached_property
    def elements(self) -> tuple[np.ndarray, np.ndarray]:
        """The ket and the bra of each element, sorted by the ket and then by the bra."""
        block, excited, photons = (each[:, None, None] for each in self.kets)
        others = np.arange(self.photons + 1)
        bras, exists = self._index(
            block, excited + photons - self._signed_orders[:, None] - others, others
        )
        keys = np.sort(np.nonzero(exists)[0] * len(block) + bras[exists])
        return keys // len(block), keys % len(block)

    @functools.cached_property
    def mirror(self) -> np.ndarray:
        """For each element, the one that has its ket and its bra exchanged."""
        return self.find(*self.elements[::-1])[0]

    @property
    def quanta(self) -> np.ndarray:
        """The excited atoms and the photons of each ket."""
        return self.kets[1] + self.kets[2]

    def find(self, kets: np.ndarray, bras: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The places of some elements, and whether the basis has each at all."""
        keys = kets * len(self.kets[0]) + bras
        places = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return places, self._keys[places] == keys

    @functools.cached_property
    def operators(self) -> list[Step]:
        """The six operators, in the order of their names above."""
        (spin, m), (_, excited, photons) = self._spins, self.kets
        return [
            self._step(np.ones(len(m))),
            self._step(np.sqrt((spin + m) * (spin - m + 1)), excited=-1),
            self._step(1.0 * excited),
            self._step(np.sqrt((spin - m) * (spin + m + 1)), excited=1),
            self._step(np.sqrt(photons), photons=-1),
            self._step(np.sqrt(photons + 1), photons=1),
        ]

    @functools.cached_property
    def local_steps(self) -> list[list[Step]]:
        """The operators Vₐ with Σⱼ sₐ ρ s_b† = Σ Vₐ ρ V_b†, for s = σ, σ†σ − ½ and σ† of atom j.

        An operator on one atom is a vector, and so changes J by at most one. The sum runs over
        those three changes, and each V follows from the Wigner-Eckart theorem.
        """
        (spin, m), half = self._spins, self.atoms / 2
        up, down, positive = spin + m, spin - m, np.maximum(spin, 0.5)
        #: For each change of the block: its weight, and the squared amplitudes with their signs.
        table = {
            0: ((half + 1) / (spin + 1) / positive, up * (down + 1), m * abs(m), down * (up + 1)),
            1: (
                (half + spin + 1) / (2 * spin + 1) / positive,
                *(-up * (up - 1), up * down, down * (down - 1)),
            ),
            -1: (
                (half - spin) / (2 * spin + 1) / (spin + 1),
                *((down + 1) * (down + 2), (up + 1) * (down + 1), -(up + 1) * (up + 2)),
            ),
        }
        return [
            [
                self._step(np.sign(square) * np.sqrt(weight / 2 * abs(square)), block, excited)
                for excited, square in enumerate(squares, start=-1)
            ]
            for block, (weight, *squares) in table.items()
        ]

    @property
    def _signed_orders(self) -> np.ndarray:
        return np.union1d(self.orders, np.negative(self.orders))

    @functools.cached_property
    def _keys(self) -> np.ndarray:
        return self.elements[0] * len(self.kets[0]) + self.elements[1]

    @property
    def _spins(self) -> tuple[np.ndarray, np.ndarray]:
        """J and m of each ket."""
        return self.atoms / 2 - self.kets[0], self.kets[1] - self.atoms / 2

    def _step(
        self, amplitude: np.ndarray, block: int = 0, excited: int = 0, photons: int = 0
    ) -> Step:
        changes = zip(self.kets, (block, excited, photons), strict=True)
        target, exists = self._index(*(label + change for label, change in changes))
        return Step(target * exists, amplitude * exists)

    def _index(
        self, block: np.ndarray, excited: np.ndarray, photons: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The kets with these labels, and whether there are such."""
        exists = (block >= 0) & (block < self.blocks) & (photons >= 0) & (photons <= self.photons)
        exists = exists & (excited >= block) & (excited <= self.atoms - block)
        first = self.first_kets[block.clip(0, self.blocks)]
        return first + (excited - block) * (self.photons + 1) + photons, exists

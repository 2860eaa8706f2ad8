"""Atoms with any levels, and the Λ atom as the usual case."""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cavitykit.model.distributions import as_distribution
from cavitykit.model.parameters import ENVELOPE, RAMP
from cavitykit.model.shapes import Function, as_profile
from cavitykit.support.checks import (
    as_array,
    as_complex,
    as_instance,
    as_real,
    as_share,
    as_weights,
    checked,
)
from cavitykit.support.labelled import Labelled, as_labelled
from cavitykit.support.messages import show

MAX_LEVELS = 64

_ROUNDING = 1e-12  # of an operator's largest element


class Knob(NamedTuple):
    """A field of an atom that can change in time, as ``Points.turns`` says.

    Each turn adds that much of one of ``Levels.turned`` to H. The last is for the collapse
    operators.
    """

    name: str
    column: int  #: its turn; a complex one has the next too
    in_time: str = ENVELOPE
    dtype: type = float
    is_rate: bool = False


class Scheme(NamedTuple):
    """An atom's matrices, before the polarizations of the light are known; see ``Levels``."""

    quanta: np.ndarray
    dipoles: np.ndarray  #: one lowering operator, or those for q = −1, 0, 1
    decays: Any
    populations: np.ndarray
    moments: Any = 0.0
    hamiltonian: Any = 0.0
    collapse: Any = ()
    knobs: tuple[Knob, ...] = ()
    turned: Any = ()
    shift_weights: Any = None


def _as_operators(value: Any, name: str, ndim: tuple[int, ...]) -> np.ndarray:
    def dense(each: Any) -> Any:
        return each.full() if hasattr(each, "full") else each

    items = [dense(each) for each in value] if isinstance(value, list | tuple) else dense(value)
    is_list = isinstance(items, list)
    shapes = {each.shape for each in items if isinstance(each, np.ndarray)} if is_list else set()
    if len(sizes := sorted({shape[0] for shape in shapes if len(shape) == 2})) > 1:
        raise ValueError(f"{name} holds operators of the sizes {sizes}. Give them one size.")
    is_empty = not (len(items) if is_list else getattr(items, "size", 1))
    array = as_array(items, name, ndim=(1, 3) if is_empty else ndim, real=False)
    return as_array(array.real, name, ndim=(array.ndim,)) if not array.imag.any() else array


def _as_quanta(value: Any, name: str) -> np.ndarray:
    quanta = as_array(value, name, minimum=0)
    if (quanta % 1).any() or not 2 <= quanta.size <= MAX_LEVELS or quanta.min():
        raise ValueError(
            f"{name} must hold a whole number for each of 2 to {MAX_LEVELS} levels, the least of "
            f"them 0, but got {show(value)}. For two levels, pass [0, 1]."
        )
    return quanta


@attrs.frozen
class Control:
    """A classical field within a :class:`MultilevelAtom`: H gains −amplitude × operator + h.c.

    Parameters
    ----------
    operator
        A ``Qobj`` or an array, which conserves quanta.
    amplitude
        Half the Rabi frequency. It may be complex.

    Examples
    --------
    >>> Control(np.outer([0, 1, 0], [0, 0, 1]), amplitude=2.0).amplitude
    2.0
    """

    operator: Any = checked(_as_operators, ndim=(2,))
    amplitude: complex = checked(as_complex)


def _as_controls(value: Any, name: str) -> Labelled:
    check = functools.partial(as_instance, kind=Control, example="Control(operator, amplitude=1)")
    return as_labelled(value, name, check)


def _driving(raising: np.ndarray) -> list[np.ndarray]:
    """A control's part of H, and what it would be with its amplitude times i."""
    return [-(each + each.conj().T) for each in (raising, 1j * raising)]


@attrs.frozen
class MultilevelAtom:
    """An atom with up to 64 levels, given by ``Qobj`` or arrays.

    In the frame of the pump, its H is ``hamiltonian − Δ × diag(quanta)``. Results have
    ``level_population`` over ``level``, and ``excited_fraction`` counts the levels that ``dipole``
    lowers.

    Parameters
    ----------
    hamiltonian
        The levels' energies, and any control fields in their own frames. It must conserve quanta.
    dipole
        The lowering operator that g and h multiply, or the three for q = −1, 0, 1. It must lower
        ``quanta`` by one.
    quanta
        The number of the pump's photons in each level.
    collapse
        Collapse operators with their rates, as in QuTiP. Each must change ``quanta`` by one amount.
    populations
        The population of each level at the start, which is normalized for you. By default the
        levels without quanta share them.
    frequency, shift, broadening
        As for :class:`Atom`. They enter Δ.
    controls
        Maps labels to :class:`Control` fields. The flat name ``atom_stokes_amplitude`` of the one
        labelled ``stokes`` can be swept, fitted and given an envelope.
    shift_weights
        How much ``shift`` and ``broadening`` move each level; by default ``quanta``.
    van_der_waals
        As for :class:`Atom`, between two atoms that are both in their last level.

    Examples
    --------
    >>> lowering = np.array([[0, 1], [0, 0]])
    >>> MultilevelAtom(np.zeros((2, 2)), lowering, quanta=[0, 1], collapse=[2 * lowering]).gamma
    2.0
    """

    hamiltonian: Any = checked(_as_operators, ndim=(2,))
    dipole: Any = checked(_as_operators, ndim=(2, 3))
    quanta: Any = checked(_as_quanta)
    collapse: Any = checked(_as_operators, (), ndim=(3,))
    populations: ArrayLike | None = checked(as_weights, None)
    frequency: float = checked(as_real, 0.0)
    shift: float | Function = checked(as_profile, 0.0, real=True)
    broadening: Any = checked(as_distribution, None)
    controls: Any = checked(_as_controls, None)
    shift_weights: ArrayLike | None = checked(as_array, None)
    van_der_waals: float = checked(as_real, 0.0)

    # These are among the collapse operators.
    dephasing: ClassVar[float] = 0.0
    repump: ClassVar[float] = 0.0

    def __attrs_post_init__(self) -> None:
        self._check_sizes()
        hamiltonian = self.hamiltonian
        if abs(hamiltonian - hamiltonian.conj().T).max() > _ROUNDING * abs(hamiltonian).max():
            raise ValueError(
                f"MultilevelAtom.hamiltonian is not Hermitian: got {show(hamiltonian)}. Add the "
                "conjugate of each coupling, and put losses in collapse."
            )
        self._check_change(hamiltonian, "hamiltonian", 0, "conserve quanta")
        for operator in self.dipole.reshape(-1, *hamiltonian.shape):
            self._check_change(operator, "dipole", -1, "lower quanta by one")
        for label, control in (self.controls or {}).items():
            name = f"controls[{label!r}].operator"
            if label in attrs.fields_dict(MultilevelAtom):
                raise ValueError(
                    f"MultilevelAtom.controls has the label {label!r}, which names a field. Choose "
                    "another."
                )
            if control.operator.shape != hamiltonian.shape:
                raise ValueError(
                    f"MultilevelAtom.{name} has the shape {control.operator.shape}, but quanta has "
                    f"{len(self.quanta)} levels. Give them one size."
                )
            self._check_change(control.operator, name, 0, "conserve quanta")
        for index, operator in enumerate(self.collapse):
            change = self._changes.flat[abs(operator).argmax()]
            self._check_change(
                operator, f"collapse[{index}]", change, "change quanta by one amount"
            )

    @property
    def gamma(self) -> float:
        """The largest half-width that ``collapse`` gives a level."""
        return (
            float((abs(self.collapse) ** 2).sum(axis=(0, 1)).max() / 2)
            if self.collapse.size
            else 0.0
        )

    @property
    def labels(self) -> np.ndarray:
        """The names of the levels, which label the dimension ``level`` of a result."""
        return np.arange(len(self.quanta))

    def scheme(self) -> Scheme:
        """The atom as the matrices that solvers read, without rounding that breaks the quanta."""
        changes = self._changes
        jumps = [each * (changes == changes.flat[abs(each).argmax()]) for each in self.collapse]
        controls = self.controls or {}
        raising = (each.amplitude * each.operator * (changes == 0) for each in controls.values())
        turned = [part for each in raising for part in _driving(each)]
        own = (self.hamiltonian + self.hamiltonian.conj().T) / 2 * (changes == 0)
        return Scheme(
            quanta=self.quanta,
            dipoles=self.dipole.reshape(-1, *changes.shape) * (changes == -1),
            decays=np.divide(jumps, np.sqrt(2 * self.gamma) or 1),
            populations=np.asarray(
                self.quanta == 0 if self.populations is None else self.populations
            ),
            hamiltonian=sum(turned[::2], own),
            knobs=tuple(
                Knob(f"{label}_amplitude", 2 * k, dtype=complex) for k, label in enumerate(controls)
            ),
            turned=turned,
            shift_weights=self.shift_weights,
        )

    def _children(self) -> dict[str, Any]:
        fields = attrs.asdict(self, recurse=False)
        return fields | {"controls": self.controls and dict(self.controls), **(self.controls or {})}

    def _with_children(self, changes: Mapping[str, Any]) -> "MultilevelAtom":
        fields = {name: each for name, each in changes.items() if name not in (self.controls or ())}
        if own := {name: each for name, each in changes.items() if name not in fields}:
            fields["controls"] = {**fields.get("controls", self.controls), **own}
        return attrs.evolve(self, **fields)

    @property
    def _changes(self) -> np.ndarray:
        return np.subtract.outer(self.quanta, self.quanta)

    def _check_sizes(self) -> None:
        size = len(self.quanta)
        for name in ("hamiltonian", "dipole", "collapse", "populations", "shift_weights"):
            if (array := getattr(self, name)) is None or (name == "collapse" and not array.size):
                continue
            if set(array.shape[-2:]) != {size}:
                raise ValueError(
                    f"MultilevelAtom.{name} has the shape {array.shape}, but quanta has {size} "
                    "levels. Give them one size."
                )
        if self.dipole.ndim == 3 and len(self.dipole) not in (1, 3):
            raise ValueError(
                f"MultilevelAtom.dipole holds {len(self.dipole)} operators. Give one, or the three "
                "for q = -1, 0, 1."
            )

    def _check_change(self, operator: np.ndarray, name: str, change: float, rule: str) -> None:
        wrong = abs(operator) * (self._changes != change)
        if wrong.max() > _ROUNDING * abs(operator).max():
            row, column = np.unravel_index(wrong.argmax(), wrong.shape)
            raise ValueError(
                f"MultilevelAtom.{name} must {rule}, but its element [{row}, {column}] takes "
                f"{self.quanta[column]:g} quanta to {self.quanta[row]:g}. Correct it, or quanta."
            )


@attrs.frozen
class LambdaAtom:
    """Three levels: the pump and the cavity couple g to e, and a control laser couples s to e.

    Atoms start in g. H has the terms ``−control |e⟩⟨s| + h.c.`` and
    ``−(Δ − control_detuning) |s⟩⟨s|``.

    Parameters
    ----------
    gamma
        The half-width of e.
    control, control_detuning
        Half the control laser's Rabi frequency, and its frequency less that of s → e.
    branching
        The share of the decay that ends in g; the rest ends in s.
    ground_dephasing
        The rate at which the coherence of g and s decays.
    frequency, shift, broadening
        As for :class:`Atom`. They enter Δ, and so move s along with e.
    shift_weights
        How much ``shift`` and ``broadening`` move g, e and s, in place of (0, 1, 1). With (0, 1, 0)
        the two-photon resonance is free of Doppler shifts.
    van_der_waals
        As for :class:`Atom`, between two atoms that are both in s, which is then a Rydberg level.

    Examples
    --------
    >>> LambdaAtom(gamma=3.0, control=1.0).labels
    array(['g', 'e', 's'], dtype=object)
    """

    gamma: float = checked(as_real, minimum=0)
    control: complex = checked(as_complex)
    control_detuning: float = checked(as_real, 0.0)
    branching: float = checked(as_share, 0.5)
    ground_dephasing: float = checked(as_real, 0.0, minimum=0)
    frequency: float = checked(as_real, 0.0)
    shift: float | Function = checked(as_profile, 0.0, real=True)
    broadening: Any = checked(as_distribution, None)
    shift_weights: ArrayLike | None = checked(as_array, None)
    van_der_waals: float = checked(as_real, 0.0)

    dephasing: ClassVar[float] = 0.0
    repump: ClassVar[float] = 0.0

    def __attrs_post_init__(self) -> None:
        if self.shift_weights is not None and np.size(self.shift_weights) != 3:
            raise ValueError(
                f"LambdaAtom.shift_weights is {show(self.shift_weights)}. Give one each for g, e "
                "and s."
            )

    @property
    def labels(self) -> np.ndarray:
        """The names of the levels, which label the dimension ``level`` of a result."""
        return np.array(["g", "e", "s"], dtype=object)

    def scheme(self) -> Scheme:
        """The atom's Hamiltonian, dipoles and jumps, as the matrices that solvers read."""
        g, e, s = np.eye(3)
        control = self.control * np.outer(e, s)
        return Scheme(
            quanta=e + s,
            dipoles=np.outer(g, e)[None],
            decays=[
                np.sqrt(self.branching) * np.outer(g, e),
                np.sqrt(1 - self.branching) * np.outer(s, e),
            ],
            populations=g,
            hamiltonian=self.control_detuning * np.outer(s, s) - control - control.conj().T,
            collapse=[np.sqrt(2 * self.ground_dephasing) * np.outer(s, s)],
            knobs=(
                Knob("control", 0, dtype=complex),
                Knob("control_detuning", 2, RAMP),
                Knob("ground_dephasing", 3, is_rate=True),
            ),
            turned=[*_driving(control), np.outer(s, s)],
            shift_weights=self.shift_weights,
        )

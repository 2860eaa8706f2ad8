"""A Liouvillian that changes in time, as constant ones with a factor each."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.schedule import Protocol, Schedule
from cavitykit.numerics.stopping import stop_if_asked
from cavitykit.solvers.master_equation.fock import shines_by_itself
from cavitykit.solvers.master_equation.operators import Operators, largest

#: A coefficient, as a function of a piece of the schedule and the time since it began.
Factor = Callable[[int, float], Any]


class Modes(NamedTuple):
    """The cavity at one moment."""

    kappa_bar: np.ndarray  #: as a matrix
    eta: np.ndarray
    coupling: np.ndarray  #: the factor on each mode's g

    def at(self, signals: np.ndarray) -> "Modes":
        """The cavity while the signals have these values, if this came from ``modes_in_time``."""
        return Modes(*(each[..., 0] + each[..., 1:] @ signals for each in self))


def modes_in_time(point: Points, moments: Callable[..., Iterable[tuple[Batch, Points]]]) -> Modes:
    """Modes whose arrays have a last axis: their rest, and then their slope by each signal.

    An atom that couples to each mode with 1 shows what becomes of the couplings.
    """
    one, modes = np.ones((1, 1)), np.ones((1, 1, point.by_mode[1].shape[1]), complex)
    probe = Batch(
        coupling=one + 0j, couplings=modes, shift=one, transverse=one, present=one, larmor=one
    )
    found = [
        (*(each[0] for each in at.by_mode), atom.by_mode[0, 0].real)
        for atom, at in moments(probe, point)
    ]
    terms = [np.stack(each, axis=-1) for each in zip(*found, strict=True)]
    for each in terms:
        each[..., 1:] -= each[..., :1]
    return Modes(*terms)


@attrs.frozen(eq=False)
class CavityInTime:
    """The modes along a schedule."""

    signals: Schedule
    terms: Modes  #: from :func:`modes_in_time`

    @classmethod
    def of(cls, point: Points, protocol: Protocol) -> "CavityInTime":
        """The modes of one sweep point along a protocol."""
        return cls(protocol.signals.schedule, modes_in_time(point, protocol.unit_moments))

    def varies(self, *names: str) -> bool:
        """Whether any of the named fields of :class:`Modes` changes in time."""
        return any(getattr(self.terms, name)[..., 1:].any() for name in names)

    def empty_motion(self, start: np.ndarray) -> Factor:
        """The fields α without atoms."""
        from scipy.integrate import solve_ivp

        unit = max(
            abs(self.terms.kappa_bar).sum(axis=-1).max(), 1 / (np.ptp(self.signals.edges) or np.inf)
        )
        pieces: list[Callable[[float], np.ndarray]] = []

        def change(time: float, alpha: np.ndarray) -> np.ndarray:
            stop_if_asked()
            kappa_bar, eta, _ = self.terms.at(self.signals.on_piece(len(pieces), time / unit))
            return (1j * eta - kappa_bar @ alpha) / unit

        for length in np.diff(self.signals.edges):
            span = (0, length * unit or 1)
            found = solve_ivp(
                change, span, start + 0j, "DOP853", dense_output=True, rtol=1e-12, atol=1e-12
            )
            pieces.append(found.sol)
            start = found.y[:, -1]
        return lambda piece, elapsed: pieces[piece](elapsed * unit)


def is_linear_in_signals(operators: Operators, point: Points, protocol: Protocol) -> bool:
    """Whether :func:`liouvillians` holds. It knows no product of two functions of time."""
    varied = {protocol.parameters[row].name for row in protocol.signals.rows}
    factors = {"atom_thermal_photons", "cavity_thermal_photons", "atom_counter_rotating"}
    of_cavity = {"cavity_g0", "cavity_kappa", "cavity_frequency", "pump_frequency"}
    is_felt = point.bath is not None and not operators.photons and varied & of_cavity
    return not (shines_by_itself(point) and (varied & factors or is_felt))


def liouvillian_at(operators: Operators, point: Points, protocol: Protocol, values: Any) -> Any:
    """The Liouvillian while a protocol's functions have the given values, built anew."""
    import qutip

    batch, at = protocol.at(operators.batch, point, values)
    return qutip.liouvillian(*operators.of(batch, at).master_equation(at))


def liouvillians(
    operators: Operators,
    point: Points,
    protocol: Protocol,
    cavity: CavityInTime,
    alpha: Factor | None,
) -> tuple[Any, list[tuple[Any, Factor]]]:
    """The constant Liouvillian, and others that the real parts of their factors multiply.

    ``alpha`` is the field that a displaced cavity is counted from.
    """
    import qutip

    signals = functools.lru_cache(1)(cavity.signals.on_piece)
    fixed, *others = (
        qutip.liouvillian(*operators.of(batch, at).local_terms(at))
        for batch, at in protocol.unit_moments(operators.batch, point)
    )
    varying: list[tuple[Any, Factor]] = [
        (slope, functools.partial(lambda k, *when: signals(*when)[k], k))
        for k, each in enumerate(others)
        if largest(slope := each - fixed)
    ]

    @functools.lru_cache(1)
    def light(*when: Any) -> tuple[np.ndarray, Any]:
        """What multiplies each of ``axial_drives``, and each Jₘ†Jₙ of an eliminated cavity."""
        kappa_bar, eta, coupling = cavity.terms.at(signals(*when))
        if operators.photons:
            return eta if alpha is None else coupling * alpha(*when), None
        response = coupling[:, None] * np.linalg.inv(kappa_bar)
        return 1j * response @ eta, response * coupling

    def add(left: Any, right: Any, factor: Factor, is_varying: bool) -> None:
        """factor × left + its conjugate × right."""
        nonlocal fixed
        for phase in (1, 1j):
            whole = phase * left + np.conj(phase) * right
            part = functools.partial(lambda phase, *when: np.conj(phase) * factor(*when), phase)
            if not is_varying:
                fixed += part(0, 0.0).real * whole
            elif largest(whole):
                varying.append((whole, part))

    is_felt = operators.is_classical and cavity.varies("kappa_bar", "coupling")
    for m, drive in enumerate(operators.axial_drives() if alpha or cavity.terms.eta.any() else ()):
        left, right = (1j * (qutip.spre(each) - qutip.spost(each)) for each in (drive, drive.dag()))
        factor = functools.partial(lambda m, *when: light(*when)[0][m], m)
        add(left, right, factor, bool(alpha) or is_felt or cavity.varies("eta"))
    for m, n in np.ndindex((0, 0) if operators.photons else cavity.terms.kappa_bar.shape[:2]):
        first, second = operators.collective[m], operators.collective[n]
        left = qutip.sprepost(second, first.dag()) - qutip.spre(first.dag() @ second)
        right = qutip.sprepost(first, second.dag()) - qutip.spost(second.dag() @ first)
        factor = functools.partial(lambda m, n, *when: light(*when)[1][m, n], m, n)
        add(left, right, factor, is_felt)
    return fixed, varying

"""One realization as the objects that QuTiP's own solvers take."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from cavitykit.model.batch import Points
from cavitykit.model.in_time import at_moment, unit_moments, values_at
from cavitykit.model.parameters import RAMP, Parameter
from cavitykit.model.schedule import make_protocol
from cavitykit.solvers.master_equation.fock import shines_by_itself
from cavitykit.solvers.master_equation.in_time import Modes, modes_in_time
from cavitykit.solvers.master_equation.operators import Operators, largest, untidied_qutip

#: By the words for it: each function of time, with the parameter that it changes.
Functions = Mapping[str, tuple[Parameter, Any]]


@attrs.frozen(eq=False, kw_only=True, repr=False)
class QutipModel:
    """The master equation of one realization, as ``qutip.Qobj``, in the frame of the pump.

    The tensor factors are the atoms that are present, in the order of ``System.positions``, and
    then each mode of a cavity that is kept. A Zeeman atom's ground levels come first, by rising m.
    A field too bright for its Fock states is counted from that of the empty cavity, and ``field``
    includes that constant. With envelopes or ramps, the operators that may change are ``QobjEvo``.
    """

    hamiltonian: Any  #: H
    collapse_operators: list[Any]  #: with their rates included; the first are the modes' losses
    initial_state: Any  #: as a density matrix; by default the ground state, with an empty cavity
    #: The steady state reached from the ground state, with every envelope at 1. None without loss.
    state: Any
    field: Any  #: a, or iη/κ̄ + iJ/κ̄ if it is eliminated; for a ``Multimode``, a dict by label
    lowering: list[Any]  #: σⱼ for each atom, along the cavity's polarization
    output: Any = None  #: √(2κ_out) a, whose square is the flux through the far mirror
    initial: Any = None  #: ``initial_state``, as a ket if it is pure
    #: With a ``Homodyne``, the operator c for ``sc_ops=[c]`` in ``qutip.smesolve``. The record is
    #: ⟨c + c†⟩ and noise, less the constant of any field that is classical.
    measured: Any = None
    unmeasured: list[Any] | None = None  #: the rest of ``collapse_operators``, for its ``c_ops``
    _functions: Functions = attrs.field(factory=dict)

    def options(self, times: Any) -> dict[str, Any]:
        """The ``options`` with which QuTiP's solvers notice every pulse between these times.

        By default QuTiP lengthens its steps while nothing happens, and can step over a late pulse.
        """
        schedule = make_protocol(times, self._functions, "ground", None).schedule
        shortest = schedule.shortest_feature()
        return {"nsteps": 10**8} | ({"max_step": shortest / 2} if shortest < np.inf else {})

    def __repr__(self) -> str:
        return (
            f"<QutipModel: dimensions {self.hamiltonian.dims[0]}, "
            f"{len(self.collapse_operators)} collapse operator(s)>"
        )


def exported(
    operators: Operators,
    point: Points,
    states: tuple[np.ndarray, np.ndarray | None],
    shares: np.ndarray,
    functions: Functions,
) -> QutipModel:
    """The model, from the first and the steady state and each mode's ``output_share``."""
    with untidied_qutip() as qutip:
        if functions:
            make = _built_anew if shines_by_itself(point) else _in_time
            hamiltonian, collapse, fields, outputs = make(operators, point, shares, functions)
        else:
            hamiltonian, collapse, fields, outputs = _at_rest(operators, point, shares)
        dims = operators.identity.dims
        start, steady = (None if each is None else qutip.Qobj(each, dims=dims) for each in states)
        column = states[0][:, states[0].diagonal().real.argmax()]
        ket = qutip.Qobj(column / np.linalg.norm(column), dims=[dims[0], [1] * len(dims[0])])
        return QutipModel(
            hamiltonian=hamiltonian,
            collapse_operators=collapse,
            initial_state=start,
            initial=ket if np.vdot(states[0], states[0]).real > 1 - 1e-12 else start,
            state=steady,
            field=fields,
            output=outputs,
            lowering=operators.lowering,
            functions=functions,
        )


def without_constant(field: Any) -> Any:
    """A field's operator less its classical part, which is the only one that has a trace."""
    import qutip

    if isinstance(field, qutip.QobjEvo):
        return qutip.QobjEvo(
            functools.partial(_without_constant_at, field), function_style="pythonic"
        )
    with untidied_qutip():
        return field - field.tr() / field.shape[0] * qutip.qeye_like(field)


def _without_constant_at(field: Any, t: float) -> Any:
    return without_constant(field(t))


def _at_rest(
    operators: Operators, point: Points, shares: np.ndarray, keeps_zeros: bool = False
) -> tuple[Any, list[Any], list[Any], list[Any]]:
    """H, the collapse operators, the fields and the outputs, if nothing changes in time."""
    hamiltonian, collapse = operators.master_equation(point, keeps_zeros)
    fields, rates = operators.fields(point), 2 * shares * point.by_mode[0][0].diagonal().real
    outputs = [np.sqrt(rate) * a for rate, a in zip(rates, fields, strict=True)]
    if point.frame_offset is not None:
        hamiltonian -= point.frame_offset[0] * operators.quanta
    return hamiltonian, collapse, fields, outputs


def _built_anew(
    operators: Operators, point: Points, shares: np.ndarray, functions: Functions
) -> tuple[Any, list[Any], list[Any], list[Any]]:
    """The operators, built anew at each time. That is slow, but allows products of envelopes."""
    import qutip

    builder = _Builder(operators, point, shares, functions)
    hamiltonian, collapse, fields, outputs = (
        [
            qutip.QobjEvo(_Entry(builder, kind, k), function_style="pythonic")
            for k in range(len(each))
        ]
        for kind, each in enumerate(builder.at(0.0))
    )
    return hamiltonian[0], collapse, fields, outputs


@attrs.define(eq=False)
class _Builder:
    """Makes all the operators at a time, and keeps the last."""

    operators: Operators
    point: Points
    shares: np.ndarray
    functions: Functions
    _latest: tuple[float, Any] = (np.nan, None)

    def at(self, t: float) -> list[list[Any]]:
        if (latest := self._latest)[0] != t:
            parameters = [parameter for parameter, _ in self.functions.values()]
            values = values_at(self.functions, np.array([t]))[:, 0]
            batch, point = at_moment(self.operators.batch, self.point, parameters, values)
            with untidied_qutip():
                hamiltonian, *rest = _at_rest(
                    self.operators.of(batch, point), point, self.shares, True
                )
            latest = self._latest = t, [[hamiltonian], *rest]
        return latest[1]


@attrs.frozen(eq=False)
class _Entry:
    """One of a builder's operators, as a function of time."""

    builder: _Builder
    kind: int
    index: int

    def __call__(self, t: float) -> Any:
        return self.builder.at(t)[self.kind][self.index]


def _in_time(
    operators: Operators, point: Points, shares: np.ndarray, functions: Functions
) -> tuple[Any, list[Any], list[Any], list[Any]]:
    """H, the collapse operators, the fields and the outputs."""
    import qutip

    parameters = [parameter for parameter, _ in functions.values()]
    scale = abs(point.kappa_bar[0]) + max(map(largest, operators.collective))
    parts = [
        (row, phase)
        for row, each in enumerate(parameters)
        for phase in (1, 1j)[: 1 + (each.dtype is complex)]
    ]
    rows = np.array([row for row, _ in parts])
    units = np.array(
        [phase * (scale if parameters[row].in_time == RAMP else 1) for row, phase in parts]
    )
    moments = functools.partial(unit_moments, parameters=parameters, rows=rows, units=units)
    kept, modes = bool(operators.photons), range(len(shares))
    own = [(operators.of(batch, at), at) for batch, at in moments(operators.batch, point)]
    rates = np.array([[rate for rate, _ in each.atomic_jumps(at)] for each, at in own])
    clock = _Clock(functions, rows, units, modes_in_time(point, moments), rates.T, kept)

    def varying(terms: Iterable[tuple[Any, str, Any]], rest: Any = None) -> Any:
        """A sum of operators, each times the entry of one of the clock's arrays."""
        # QuTiP would merge terms that are all tiny.
        scaled = [
            [each / size, _Coefficient(clock, name, index, size)]
            for each, name, index in terms
            if (size := largest(each))
        ]
        return qutip.QobjEvo(
            [0 * operators.identity if rest is None else rest, *scaled], function_style="pythonic"
        )

    def number(name: str, index: Any) -> Any:
        return varying([(operators.identity, name, index)])

    rest, *others = (each.local_terms(at)[0] for each, at in own)
    hamiltonian = varying([(each - rest, "signals", k) for k, each in enumerate(others)], rest)
    if point.frame_offset is not None:
        hamiltonian -= point.frame_offset[0] * operators.quanta
    if kept:
        fields = own_light = operators.photons
        drive = varying((a.dag(), "eta", m) for m, a in enumerate(fields))
    else:
        dipoles = [varying([(j, "coupling", m)]) for m, j in enumerate(operators.collective)]
        own_light, empty = (
            [sum(number("response", (m, n)) * sources[n] for n in modes) for m in modes]
            for sources in (dipoles, [number("eta", n) for n in modes])
        )
        fields = [a + b for a, b in zip(own_light, empty, strict=True)]
        drive = sum(
            j.dag() * (alpha + a / 2) for j, alpha, a in zip(dipoles, empty, own_light, strict=True)
        )
    roots = [number("mode_loss", m) for m in modes]
    collapse = [root * a for root, a in zip(roots, own_light, strict=True)]
    for k, (_, jumps) in enumerate(operators.atomic_jumps(point)):
        if rates[:, k].any():
            collapse += [varying([(jump, "atom_loss", k)]) for jump in jumps]
    outputs = [
        np.sqrt(share) * root * a for share, root, a in zip(shares, roots, fields, strict=True)
    ]
    return hamiltonian - drive - drive.dag(), collapse, fields, outputs


@attrs.define(eq=False)
class _Clock:
    """All the numbers that change in time. Unlike closures, it can be sent to other processes."""

    functions: Functions
    rows: np.ndarray  #: the function that each signal is the real or imaginary part of
    units: np.ndarray  #: what that function gains if the signal is one
    cavity: Modes
    rates: np.ndarray  #: each kind of jump's rate with no signal, and then with each signal at one
    keeps_cavity: bool
    _latest: tuple[float, dict[str, np.ndarray]] = (np.nan, {})

    def at(self, t: float) -> dict[str, np.ndarray]:
        """The numbers by name. QuTiP asks each term in turn at one time, so the last are kept."""
        if (latest := self._latest)[0] == t:
            return latest[1]
        signals = (values_at(self.functions, np.array([t]))[self.rows, 0] / self.units).real
        modes, rest = self.cavity.at(signals), self.rates[:, 0]
        rates = rest + (self.rates[:, 1:] - rest[:, None]) @ signals
        found = {
            "signals": signals,
            "eta": modes.eta,
            "coupling": modes.coupling,
            "mode_loss": np.sqrt(2 * modes.kappa_bar.diagonal().real.clip(0)),
            "atom_loss": np.sqrt(2 * rates.clip(0)),
        }
        if not self.keeps_cavity:
            found["response"] = 1j * np.linalg.inv(modes.kappa_bar)
        self._latest = t, found
        return found


@attrs.frozen(eq=False)
class _Coefficient:
    """One entry of a clock's arrays, times ``size``, as a function of time."""

    clock: _Clock
    name: str
    index: Any
    size: float

    def __call__(self, t: float) -> complex:
        return self.size * self.clock.at(t)[self.name][self.index]

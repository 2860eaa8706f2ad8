"""The equations of motion of Zeeman atoms in the mean field.

Each atom has a density matrix, held as a real vector y with y′ = Σₖ cₖ Lₖ y. The sparse generators
Lₖ and their coefficients cₖ are the fields of :class:`Terms`.

The state holds y for each atom in turn, then a.
"""

from typing import Any, NamedTuple

import numpy as np

from cavitykit.numerics.compiling import (
    Array,
    abs2,
    clear,
    copy,
    hot,
    implements,
    inlined,
    pasted,
    scaled,
    summing,
    times_i,
)
from cavitykit.numerics.runge_kutta import derivative, observe
from cavitykit.solvers.semiclassical.mean_field import (
    adopt,
    cavity_response,
    make_medium,
    self_coupling,
    set_field_derivative,
    total_field,
)
from cavitykit.solvers.terms import (
    EXCITED,
    NOISE,
    TRANSVERSE,
    Atom,
    bare_rate,
    kept_field,
    make_envelopes,
    set_observables,
)

#: The first rows of ``Generators.readout``, which give Re σ, Im σ and σ†σ. From ``EXCITED`` on,
#: its rows give the columns of a table of observables.
SIGMA_REAL, SIGMA_IMAG, _EMITTING = range(3)


class Terms(NamedTuple):
    """One entry for each term of an atom's equation: its generator, or its coefficient."""

    detuning: Any
    larmor: Any
    gamma: Any
    dephasing: Any
    repump: Any
    cavity_decay: Any  #: Re c
    lamb_shift: Any  #: Im c
    transverse_real: Any
    transverse_imag: Any
    drive_real: Any  #: Ω is the others' cavity field alone, as the beam has its own polarization
    drive_imag: Any


_BY_DRIVE = Terms._fields.index("drive_real")


class Generators(NamedTuple):
    """The sparse generators, and how to read observables from a state."""

    starts: Array  #: where each generator's entries begin
    rows: Array
    columns: Array
    values: Array
    readout: Array  #: rows that give Re σ, Im σ, σ†σ, all excited levels, then each level
    order: Array
    splitting: float  #: the largest Zeeman shift of a transition, over the Larmor frequency


class Multilevel(NamedTuple):
    """One realization at one sweep point."""

    atoms: Array
    points: Array
    eliminated: bool
    envelopes: Array
    order: Array
    origin: Array  #: the state that decides how dark levels are populated
    generators: Generators
    splitting: float
    is_two_level: bool


@implements(make_medium, Generators, allocates=True)
def _make_medium(
    generators: Generators, atoms: Array, points: Array, eliminated: bool
) -> Multilevel:
    """The medium of the atoms that are present."""
    count, larmor, size = 0, 0.0, len(generators.order)
    for j in range(len(atoms)):
        count, larmor = count + atoms[j].present, max(larmor, abs(atoms[j].larmor))
    order = np.empty(count * size + 2, np.int8)
    for index in range(len(order)):
        order[index] = generators.order[index % size] if index < count * size else 1
    return Multilevel(
        atoms=atoms[:count],
        points=points,
        eliminated=eliminated,
        envelopes=make_envelopes(),
        order=order,
        origin=np.empty(len(order)),
        generators=generators,
        splitting=larmor * generators.splitting,
        is_two_level=np.bool_(False),  # type: ignore[arg-type]  # as for two-level atoms
    )


@pasted
def own_part(state: Array, size: int, j: int) -> Array:
    """The ``size`` numbers of a state that are atom j's y."""
    return state[j * size : (j + 1) * size]


@summing
def dot(first: Array, second: Array) -> float:
    """The scalar product."""
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@hot
def sigma_of(readout: Array, y: Array) -> complex:
    """An atom's dipole along the cavity's polarization."""
    return complex(dot(readout[SIGMA_REAL], y), dot(readout[SIGMA_IMAG], y))


@hot
def _radiated(atoms: Array, readout: Array, state: Array) -> complex:
    total = 0j
    for j in range(len(atoms)):
        y = own_part(state, readout.shape[1], j)
        total += scaled(atoms[j].weight, atoms[j].coupling.conjugate()) * sigma_of(readout, y)
    return times_i(total)


@hot
def _drive(atom: Atom, response: complex, field: complex, sigma: complex) -> complex:
    return atom.coupling * field - times_i(self_coupling(atom, response) * sigma)


@inlined
def terms_of(self: Multilevel, atom: Atom, drive: complex) -> Terms:
    """The coefficients of one atom under the given drive."""
    bare, own = (
        bare_rate(atom, self.points[0], self.envelopes),
        self_coupling(atom, cavity_response(self)),
    )
    h = self.envelopes[TRANSVERSE] * atom.transverse
    return Terms(
        detuning=-bare.imag,
        larmor=atom.larmor,
        gamma=self.points[0].gamma,
        dephasing=self.points[0].dephasing,
        repump=self.points[0].repump,
        cavity_decay=own.real,
        lamb_shift=own.imag,
        transverse_real=h.real,
        transverse_imag=h.imag,
        drive_real=drive.real,
        drive_imag=drive.imag,
    )


@hot
def _add(generators: Generators, kind: int, factor: float, y: Array, out: Array) -> None:
    if factor != 0:
        for entry in range(generators.starts[kind], generators.starts[kind + 1]):
            term = factor * generators.values[entry] * y[generators.columns[entry]]
            out[generators.rows[entry]] += term


@hot
def apply_terms(generators: Generators, terms: Terms, y: Array, out: Array) -> None:
    """y′."""
    clear(out)
    for kind in range(len(terms)):
        _add(generators, kind, terms[kind], y, out)


@hot
def drive_directions(generators: Generators, y: Array, out: Array) -> None:
    """The derivatives of y′ by Re Ω and Im Ω."""
    for part in range(2):
        clear(out[part])
        _add(generators, _BY_DRIVE + part, 1.0, y, out[part])


@implements(derivative, Multilevel)
def _derivative(self: Multilevel, state: Array, out: Array) -> None:
    readout, size = self.generators.readout, len(self.generators.order)
    response = cavity_response(self)
    emitted = _radiated(self.atoms, readout, state)
    field = total_field(self, emitted, response, state)
    set_field_derivative(self, emitted, state, out)
    for j in range(len(self.atoms)):
        atom, y = self.atoms[j], own_part(state, size, j)
        terms = terms_of(self, atom, _drive(atom, response, field, sigma_of(readout, y)))
        apply_terms(self.generators, terms, y, own_part(out, size, j))


@implements(observe, Multilevel)
def _observe(self: Multilevel, state: Array, out: Array) -> None:
    readout, size = self.generators.readout, len(self.generators.order)
    response = cavity_response(self)
    clear(out)
    field = _radiated(self.atoms, readout, state) * response + kept_field(state)
    set_observables(out, field, 0.0, 0.0)
    for j in range(len(self.atoms)):
        y = own_part(state, size, j)
        variance = max(dot(readout[_EMITTING], y) - abs2(sigma_of(readout, y)), 0.0)
        out[NOISE] += self.atoms[j].weight * abs2(self.atoms[j].coupling * response) * variance
        for column in range(EXCITED, len(out)):
            out[column] += self.atoms[j].weight * dot(readout[column], y)


@implements(adopt, Multilevel)
def _adopt(self: Multilevel, state: Array, drive: Array) -> complex:
    readout, size = self.generators.readout, len(self.generators.order)
    response = cavity_response(self)
    field = total_field(self, _radiated(self.atoms, readout, state), response, state)
    for j in range(len(drive)):
        sigma = sigma_of(readout, own_part(state, size, j))
        drive[j] = _drive(self.atoms[j], response, field, sigma)
    copy(state, self.origin)
    return field

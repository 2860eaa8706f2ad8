"""The equation of one atom with any levels, as kernels apply it."""

from typing import Any, NamedTuple

from cavitykit.numerics.compiling import Array, clear, hot, pasted, summing

#: The first rows of ``Generators.readout``, which give Re σ, Im σ and σ†σ. From ``EXCITED`` on,
#: its rows give the columns of a table of observables.
SIGMA_REAL, SIGMA_IMAG, EMITTING = range(3)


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

"""All that a solver sees of the model: arrays over atoms, and arrays over sweep points."""

from typing import Any, NamedTuple

import attrs
import numpy as np

from cavitykit.model.free_space import FreeSpace
from cavitykit.model.initial import Initial
from cavitykit.model.levels import Levels, two_levels
from cavitykit.model.parameters import ATOM, COLUMNS, POINT

#: What stands for κ = 0. It is lost beside any rate, and keeps κ̄⁻¹ finite.
NO_LOSS = 1e-90


def _column(dtype: type, **options: Any) -> Any:
    """An array field, which kernels see as one field of a record; see :func:`as_records`."""
    return attrs.field(metadata={"dtype": dtype}, **options)


def _zeros_like(name: str) -> Any:
    return attrs.Factory(lambda self: np.zeros(np.shape(getattr(self, name))), takes_self=True)


def _with_columns(place: str, like: str) -> Any:
    """Give a class a field for each parameter of the table that it does not declare itself."""

    def add(_: type, fields: list[Any]) -> list[Any]:
        known = {field.name: field for field in fields}
        return fields + [
            known[like].evolve(name=name, alias=name, metadata={"dtype": parameter.dtype})
            for name, parameter in COLUMNS[place].items()
            if name not in known
        ]

    return add


class Readout(NamedTuple):
    """What a solver is to read of the atoms, besides their populations and the light."""

    #: For an atom with more levels, the indices of those that the collective spin lies between.
    spin_levels: tuple[int, int] | None = None
    has_states: bool = False  #: whether each atom's density matrix is wanted
    has_pairs: bool = False  #: and each pair's
    width: int = 0  #: the columns of ``System.positions``, if they are more than those of the batch
    #: For homodyne detection, 2√(output_share × efficiency) along the measured quadrature.
    detector: np.ndarray | None = None

    @property
    def features(self) -> frozenset[str]:
        """What a solver must handle for that."""
        uses = {
            "spin_levels": self.spin_levels is not None,
            "atom_states": self.has_states,
            "pair_states": self.has_pairs,
            "homodyne": self.detector is not None,
        }
        return frozenset(name for name, is_used in uses.items() if is_used)


@attrs.frozen(eq=False, kw_only=True, field_transformer=_with_columns(ATOM, like="fixed_shift"))
class Batch:
    """The atoms of some realizations. Each array is realizations × atoms.

    A missing atom has zeros everywhere, and comes after the atoms that are present.
    """

    coupling: np.ndarray = _column(complex)  #: g at each atom, complex
    shift: np.ndarray = _column(float)  #: its transition frequency, less ``Atom.frequency``
    transverse: np.ndarray = _column(complex)  #: h at each atom, complex
    present: np.ndarray = _column(bool)  #: whether the atom is there in this shot
    larmor: np.ndarray = _column(float)  #: μ_B B/ħ at each atom; zero for two-level atoms
    levels: Levels | None = None  #: the matrices of an atom with more than two levels
    #: How many identical atoms each stands for: one, except in a sampled ``Cloud``.
    weight: np.ndarray = _column(
        float, default=attrs.Factory(lambda self: 1.0 * self.present, True)
    )
    #: The part of ``shift`` that no envelope multiplies, from broadening and from the site.
    fixed_shift: np.ndarray = _column(float, default=_zeros_like("shift"))
    #: Where the collective spin is asked for, the phase of g* that each σ counts with.
    spin_phase: np.ndarray | None = _column(complex, default=None)
    readout: Readout = Readout()
    start: Initial | None = None  #: set in ``evolve`` from ``Prepared``
    scan: "Scan | None" = None  #: set for a solver that follows the last swept name

    free_space: FreeSpace | None = None  #: set for an atom with a ``dipole_direction``
    keys: np.ndarray | None = None  #: for a solver with noise of its own, a seed for each shot
    #: For a ``Multimode``, g along a last axis of modes. ``coupling`` is then that row's length.
    couplings: np.ndarray | None = None
    #: Each atom's position, in wavelengths; NaN if it is missing. None stands for zeros.
    x: np.ndarray | None = None
    y: np.ndarray | None = None
    z: np.ndarray | None = None
    #: Each atom's column in ``System.positions``, unless it is the same as here.
    columns: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.coupling)

    @property
    def by_mode(self) -> np.ndarray:
        """Each atom's coupling g, with a last axis of modes even if there is only one mode."""
        return self.coupling[..., None] if self.couplings is None else self.couplings

    @property
    def atoms(self) -> int:
        """The number of columns, which is the most atoms in any of the realizations."""
        return self.coupling.shape[1]

    def columns_of(self, row: int) -> np.ndarray:
        """The column in ``System.positions`` of each atom that is present in one realization."""
        present = np.flatnonzero(self.present[row])
        return present if self.columns is None else self.columns[row, present]

    def places(self, row: int) -> np.ndarray:
        """The positions of one realization, over atoms × (x, y, z)."""
        zeros = np.zeros(self.atoms)
        return np.stack(
            [zeros if each is None else each[row] for each in (self.x, self.y, self.z)], -1
        )

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coupling, the shift and the transverse drive of each atom."""
        return self.coupling, self.shift, self.transverse


@attrs.frozen(eq=False, kw_only=True, field_transformer=_with_columns(POINT, like="repump"))
class Points:
    """The parameters that all atoms share. Each array has one entry for each sweep point."""

    frequency: np.ndarray = _column(float)  #: the pump's frequency
    #: Pump less ``Atom.frequency``; atom j has Δⱼ = detuning − shiftⱼ.
    detuning: np.ndarray = _column(float)
    kappa_bar: np.ndarray = _column(complex)  #: κ − iΔc, where Δc is pump less cavity frequency
    gamma: np.ndarray = _column(float)  #: the atoms' half-width
    eta: np.ndarray = _column(complex)  #: the axial drive, complex
    dephasing: np.ndarray = _column(float, default=_zeros_like("gamma"))  #: ``Atom.dephasing``
    repump: np.ndarray = _column(float, default=_zeros_like("gamma"))  #: ``Atom.repump``
    counter_rotating: np.ndarray = _column(float, default=_zeros_like("gamma"))
    atom_thermal: np.ndarray = _column(float, default=_zeros_like("gamma"))
    van_der_waals: np.ndarray = _column(float, default=_zeros_like("gamma"))

    #: For a ``Multimode``, κ̄ as a matrix and η as a row. ``kappa_bar`` is then that of the
    #: slowest mode, and ``eta`` would give it the photons of all.
    kappa_bars: np.ndarray | None = None
    etas: np.ndarray | None = None
    bath: np.ndarray | None = None  #: each mode's ``thermal_photons``, if any mode has some
    #: In a sweep of ``cavity_g0``, what multiplies ``Batch.coupling``. No solver ever gets it.
    coupling_factor: np.ndarray | None = None
    #: Without any pump, its frequency is only a choice of frame, so such points have that of the
    #: atoms. If there are any, this is how far ``Pump.frequency`` lies above each ``frequency``.
    frame_offset: np.ndarray | None = None
    #: During a motion, how far each of ``Levels.knobs`` is from its usual setting.
    turns: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.detuning)

    @property
    def by_mode(self) -> tuple[np.ndarray, np.ndarray]:
        """κ̄ as a matrix and η as a row, also for one mode."""
        if self.kappa_bars is None or self.etas is None:
            return self.kappa_bar[:, None, None], self.eta[:, None]
        return self.kappa_bars, self.etas

    def __getitem__(self, places: slice | np.ndarray) -> "Points":
        arrays = [(field.name, getattr(self, field.name)) for field in attrs.fields(Points)]
        return Points(**{name: each[places] for name, each in arrays if each is not None})

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The atoms' detuning, γ, κ̄ and η at each sweep point."""
        return self.detuning, self.gamma, self.kappa_bar, self.eta

    @property
    def linewidth(self) -> np.ndarray:
        """The rate at which a dipole decays without the cavity: γ, dephasing and repump."""
        return self.gamma + self.dephasing + self.repump

    @property
    def is_lossless(self) -> np.ndarray:
        """Where some normal mode of the empty cavity has no loss."""
        if self.kappa_bars is None:
            return self.kappa_bar.real <= NO_LOSS
        lossless = np.diagonal(self.kappa_bars, 0, 1, 2).real.min(axis=1) <= NO_LOSS
        if lossless.any():  # such a mode may still leak through those that it mixes with
            rates = np.linalg.eigvals(self.kappa_bars[lossless])
            rounding = 1e-14 * abs(rates).max(axis=1)
            lossless[lossless] = rates.real.min(axis=1) <= 2 * NO_LOSS + rounding
        return lossless

    @property
    def is_unpumped(self) -> np.ndarray:
        """Where there is no pump, and nothing else makes the pump's frequency matter."""
        return (self.eta == 0) & (self.counter_rotating == 0) & (self.frame_offset is not None)

    @property
    def empty_field(self) -> np.ndarray:
        """⟨a⟩ of the cavity without atoms, iη/κ̄."""
        return 1j * self.eta / self.kappa_bar


class Scan(NamedTuple):
    """The way along the last swept name that leads to a batch and its points."""

    batches: tuple[Batch, ...]  #: the earlier values, if that name changes the atoms
    points: tuple[Points, ...]
    line: int  #: otherwise, how many consecutive points form one scan


def part_of(batch: Batch, where: Any) -> Batch:
    """Some rows of a batch, or some rows and columns."""
    fields = attrs.asdict(batch, recurse=False).items()
    arrays: Any = {k: v[where] for k, v in fields if isinstance(v, np.ndarray) and v.ndim > 1}
    if batch.start is not None:
        arrays["start"] = batch.start._replace(atoms=batch.start.atoms[where])
    if batch.free_space is not None:
        arrays["free_space"] = batch.free_space._replace(places=batch.free_space.places[where])
    keys = None if batch.keys is None else batch.keys[np.index_exp[where][0]]
    return attrs.evolve(batch, keys=keys, **arrays)


def pumped(batch: Batch, points: Points, axial: float, transverse: float) -> tuple[Batch, Points]:
    """The atoms and the points, with each pump multiplied by a factor."""
    batch = attrs.evolve(batch, transverse=transverse * batch.transverse)
    etas = None if points.etas is None else axial * points.etas
    return batch, attrs.evolve(points, eta=axial * points.eta, etas=etas)


def in_pump_frame(points: Points) -> Points:
    """The points as they would be under a very faint pump."""
    if (offset := points.frame_offset) is None:
        return points
    kappa_bars = points.kappa_bars
    if kappa_bars is not None:
        kappa_bars = kappa_bars - 1j * np.multiply.outer(offset, np.eye(kappa_bars.shape[-1]))
    return attrs.evolve(
        points,
        frequency=points.frequency + offset,
        detuning=points.detuning + offset,
        kappa_bar=points.kappa_bar - 1j * offset,
        kappa_bars=kappa_bars,
        frame_offset=None,
    )


def as_records(table: Batch | Points) -> np.ndarray:
    """The arrays as one array of records, so that a kernel reads ``atoms[row, j].coupling``."""
    dtype = _RECORDS[type(table)]
    records = np.zeros(table.coupling.shape if isinstance(table, Batch) else len(table), dtype)
    for name in dtype.names or ():
        if (column := getattr(table, name)) is not None:
            records[name] = column
    return records


def blank_atoms(count: int) -> np.ndarray:
    """Records of missing atoms."""
    return np.zeros(count, _RECORDS[Batch])


def batch_of(records: Any) -> Batch:
    """The two-level atoms that :func:`as_records` describes."""
    names = (name for name in records.dtype.names if name != "spin_phase")
    return Batch(**{name: records[name].copy() for name in names})


def empty_fields(points: Points) -> np.ndarray:
    """⟨a⟩ of each mode without atoms (points × modes)."""
    kappa_bars, etas = points.by_mode
    return np.linalg.solve(kappa_bars, 1j * etas[..., None])[..., 0]


def _record_type(kind: Any) -> np.dtype:
    fields = [field for field in attrs.fields(kind) if "dtype" in field.metadata]
    return np.dtype([(field.name, field.metadata["dtype"]) for field in fields], align=True)


_RECORDS = {kind: _record_type(kind) for kind in (Batch, Points)}


def initial_of(batch: Batch, initial: str) -> Initial:
    """The state that a motion starts from, unless that is the steady one."""
    if batch.start is not None:
        return batch.start
    levels = batch.levels or two_levels()
    state = np.diag(levels.initial_populations(initial))
    if initial == "excited":  # a missing atom is never excited
        return Initial(np.where(batch.present[..., None, None], state, np.diag(levels.populations)))
    return Initial(np.broadcast_to(state, (*batch.present.shape, *state.shape)))

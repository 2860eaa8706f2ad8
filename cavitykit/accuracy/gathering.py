"""Smaller systems that stand for a shot: a few classes of its atoms, or a few equal atoms."""

from typing import Any

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points, part_of
from cavitykit.model.parameters import ATOM, COLUMNS
from cavitykit.solvers.physics.rates import conserves_quanta, linewidth

_ALIKE = 1e-20  # the spread within a class, over that of a whole shot, that counts as none
_TURNING = ("coupling", "transverse", "couplings")  # the arrays that turn with an atom's phase
_FIXED = [name for name in (*COLUMNS[ATOM], "fixed_shift") if name not in _TURNING]


def gathered(batch: Batch, point: Points, duration: float, count: int) -> tuple[Batch, bool]:
    """Each shot as at most ``count`` weighted classes, and whether nothing was lost by that.

    A class has the number of its atoms, their rms coupling, and their mean detuning and drive as
    the cavity sees them. So the collective coupling stays as it is. The class whose atoms differ
    most is split first. They differ also in their response, which sets the resonant ones apart.
    """
    rows, is_whole = [], True
    for row in range(len(batch)):
        atoms = _in_one_gauge(batch, row, point)
        classes, is_exact = _classes(atoms, point, duration, count)
        rows.append([_mean_atom({k: v[own] for k, v in atoms.items()}) for own in classes])
        is_whole &= is_exact
    if not (width := max(map(len, rows))):
        return batch, True
    missing = {name: 0 * each for name, each in next(filter(None, rows))[0].items()}
    rows = [row + [missing] * (width - len(row)) for row in rows]
    arrays: Any = {
        name: np.array([[each[name] for each in row] for row in rows]) for name in missing
    }
    if batch.start is not None:
        arrays["start"] = batch.start._replace(atoms=arrays["start"])
    return Batch(present=arrays["weight"] > 0, levels=batch.levels, **arrays), is_whole


def shrunk(one: Batch, point: Points, atoms: int) -> tuple[Batch, Points]:
    """So many equal atoms in place of one class, with the same Ng² and the same light on each."""
    share = atoms / one.weight[0, 0]
    root, changes = np.sqrt(share), {}
    if one.couplings is not None:
        changes = {"couplings": one.couplings / root}
    start = one.start and one.start._replace(field=root * one.start.field)
    batch = attrs.evolve(
        one, weight=0 * one.weight + atoms, coupling=one.coupling / root, start=start, **changes
    )
    factors = {"eta": root, "etas": root, "bath": share}
    light = {k: f * getattr(point, k) for k, f in factors.items() if getattr(point, k) is not None}
    return batch, attrs.evolve(point, **light)


def one_by_one(batch: Batch) -> Batch:
    """The first shot with a column for each of its atoms, for a solver that takes no weights."""
    columns = np.repeat(np.arange(batch.atoms), np.rint(batch.weight[0]).astype(int))
    spread = part_of(batch, np.s_[:1, columns])
    return attrs.evolve(spread, weight=1.0 * spread.present)


def _in_one_gauge(batch: Batch, row: int, point: Points) -> dict[str, np.ndarray]:
    """The arrays of one shot's atoms, each turned so that its coupling is positive.

    With a counter-rotating coupling, an atom may be turned only by a sign.
    """
    names = [name for name in (*_TURNING, *_FIXED, "weight") if getattr(batch, name) is not None]
    atoms = {name: getattr(batch, name)[row, batch.present[row]] for name in names}
    angle = np.angle(np.where(atoms["coupling"] != 0, atoms["coupling"], atoms["transverse"]))
    angle = angle if conserves_quanta(point)[0] else np.pi * np.rint(angle / np.pi)
    for name in atoms.keys() & _TURNING:
        atoms[name] = (np.exp(-1j * angle) * atoms[name].T).T
    if batch.start is not None:
        quanta = np.arange(2) if batch.levels is None else batch.levels.quanta
        turns = np.exp(-1j * np.multiply.outer(angle, np.subtract.outer(quanta, quanta)))
        atoms["start"] = turns * batch.start.atoms[row, batch.present[row]]
    return atoms


def _classes(
    atoms: dict[str, np.ndarray], point: Points, duration: float, count: int
) -> tuple[list[np.ndarray], bool]:
    """The indices of the atoms in each class, and whether those of every class are equal."""
    if not len(weight := atoms["weight"]):
        return [], True
    strength, detuning = weight * abs(atoms["coupling"]) ** 2, point.detuning - atoms["shift"]
    collective = min(strength.sum() / abs(point.kappa_bar[0]), np.sqrt(strength.sum()))
    width = linewidth(point)[0] + 1 / (duration or 1e-90) + collective / weight.sum() + 1e-90
    response = width / (width - 1j * detuning)
    drives = strength, weight * abs(atoms["transverse"]) ** 2
    parts = (weight, *drives, *(each * abs(response) ** 2 for each in drives))
    shares = np.sum([each / (each.sum() or 1) for each in parts], axis=0)

    def scaled(values: np.ndarray, floor: float = 0.0) -> np.ndarray:
        values = values.reshape(len(weight), -1) + 0j
        size = np.sqrt((shares @ abs(values) ** 2).sum() / shares.sum() + floor**2)
        return values.view(float) / (size or 1)

    traits = [scaled(atoms[name]) for name in (*_TURNING, "start") if name in atoms]
    traits += [scaled(atoms[name], width + collective) for name in _FIXED]
    table = np.hstack([*traits, scaled(response)])

    def spreads(own: np.ndarray) -> np.ndarray:
        gaps = table[own] - table[own[0]]
        return shares[own] @ (gaps - np.average(gaps, 0, shares[own])) ** 2

    classes = [(everyone := np.arange(len(weight)), spreads(everyone))]
    while classes[-1][1].sum() > _ALIKE and len(classes) < count:
        own, spread = classes.pop()
        values = table[own, spread.argmax()]
        is_above = values > np.average(values, weights=shares[own])
        classes += [(half, spreads(half)) for half in (own[is_above], own[~is_above]) if len(half)]
        classes.sort(key=lambda each: each[1].sum())
        if is_above.all() or not is_above.any():
            break
    return [own for own, _ in classes], bool(classes[-1][1].sum() <= _ALIKE)


def _mean_atom(atoms: dict[str, np.ndarray]) -> dict[str, Any]:
    """The one atom that stands for a class. It keeps Σ|g|², and the sum of |g| times each drive."""
    weight, size = atoms["weight"], abs(atoms["coupling"])
    size = next(each for each in (size, abs(atoms["transverse"]), 1 + size) if each.any())
    size = size / np.sqrt(np.average(size**2, weights=weight))
    mean = {"weight": weight.sum()}
    for name in atoms.keys() - {"weight"}:
        shares = weight * size ** (1 if name in _TURNING else 2) / weight.sum()
        mean[name] = np.tensordot(shares, atoms[name], 1)
    return mean

"""Progress on disk: a NumPy ``.npz`` archive of three plain arrays.

``header`` is JSON in UTF-8: the call's ``identity``, the ``probes`` of a user's code, the
``target`` count, ``shares_g0`` and ``shares_shift`` for the ``shortcuts`` that it takes, and
``slots`` that index into ``values``. ``blocks`` records how the work is cut, and ``values`` holds
each group's running means and maxima. Format 1 has no maxima, so its finished points get
``error_is_reliable`` false.
"""

import contextlib
import json
import math
import time
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from cavitykit.averaging.corrections import fault_in
from cavitykit.averaging.job import Block, Chunk, Job
from cavitykit.averaging.measurement import MARK
from cavitykit.averaging.progress import Progress
from cavitykit.averaging.shortcuts import SHORTCUTS
from cavitykit.averaging.statistics import Moments
from cavitykit.model.batch import Points
from cavitykit.model.encoding import encode, encode_fields
from cavitykit.solvers.choice.catalog import SOLVER_CLASSES
from cavitykit.solvers.physics.spin import as_if_sharp
from cavitykit.support.files import replacing, require_plausible_size
from cavitykit.support.versions import FORMAT_VERSION, __version__, require_known_format

_SHARES = {name: "shares_" + name.partition("_")[2] for name in SHORTCUTS}
_SHORTEST_INTERVAL = 0.5  # seconds
_WRITING_SHARE = 0.01
_RETRIES = (0.0, 0.1, 0.5)  # seconds before each attempt
_NEXT_TRY = 30.0  # seconds after they have all failed
_PROBED_ATOMS = 2**16


class Checkpoint:
    """A file that belongs to one job."""

    def __init__(self, path: Path, job: Job) -> None:
        self._path, self._job = path, job
        self._identity = _identity(job, defaults=True)
        is_custom = '"type": "custom"' in json.dumps(self._identity)
        self._probes = np.array([_digest(array) for array in _probes(job)] if is_custom else [])
        self._due, self._is_failing = 0.0, False

    def resume(self) -> Progress | None:
        """The saved progress, or None if there is no file yet."""
        if not self._path.exists():
            return None
        header, arrays = _read(self._path, "blocks", "values")
        # An earlier release did not know all fields, and ran as if they had their defaults.
        for part, least in _identity(self._job, defaults=False).items():
            saved = header["identity"].get(part)
            if not (_is_part_of(least, saved) and _is_part_of(saved, self._identity[part])):
                raise self._mismatch(part)
        has_nan = bool(np.isnan(arrays["values"]).any())
        if (fault := fault_in(header, self._job, has_nan)) is not None:
            raise ValueError(
                f"checkpoint={str(self._path)!r} was written by cavitykit {header['version']}, "
                f"which {fault}. Its numbers cannot be mixed with corrected ones. It was left "
                "untouched; choose another path to start again."
            )
        if not _agree(header["probes"], self._probes.tolist()):
            raise self._mismatch("custom function, state or solver")
        blocks = [
            Block(row[0], row[1], row[2], tuple(row[3:])) for row in arrays["blocks"].tolist()
        ]
        progress = Progress(self._job, blocks, target=header["target"])
        values = arrays.pop("values")
        for (block, number), counts, entries in header["slots"]:
            tables: dict[str, dict[str, np.ndarray]] = {"means": {}, "maxima": {}, "rows": {}}
            for table, name, dtype, shape, start, stop in entries:
                tables[table][name] = values[start:stop].view(dtype).reshape(shape)
            if (spin := tables["means"].get("spin")) is not None and header["format_version"] < 4:
                sharp = as_if_sharp(spin)  # so the scatter within a group counts as its noise
                tables["means"] |= {"sharp_spin": sharp, "spin_noise": spin - sharp}
            progress.moments[block, number] = Moments(
                np.array(counts), tables["means"], tables["maxima"]
            )
            progress.rows[block, number] = tables["rows"]
        return progress

    def save_if_due(self, progress: Progress) -> None:
        """Save, unless that would spend more than a small share of the run on writing."""
        if time.monotonic() >= self._due:
            self.save_or_warn(progress)

    def save_or_warn(self, progress: Progress) -> None:
        """Save, with some patience. A file server's bad moment must not end a long run."""
        for pause in _RETRIES:
            time.sleep(pause)
            try:
                self.save(progress)
            except OSError as error:
                failure = error
            else:
                self._is_failing = False
                return
        self._due = time.monotonic() + _NEXT_TRY
        if not self._is_failing:
            self._is_failing = True
            message = (
                f"checkpoint={str(self._path)!r} could not be written ({failure}). The run goes "
                "on and keeps trying, and the file holds the progress up to its last success."
            )
            warnings.warn(message, stacklevel=2)

    def save(self, progress: Progress) -> None:
        """Replace the file atomically."""
        started = time.monotonic()
        slots, values, size = [], [np.zeros(0)], 0
        for slot, moments in progress.moments.items():
            entries = []
            tables = {
                "means": moments.means,
                "maxima": moments.maxima,
                "rows": progress.rows.get(slot, {}),
            }
            for table, arrays in tables.items():
                for name, array in arrays.items():
                    values.append(np.ascontiguousarray(array).reshape(-1).view(float))
                    start, size = size, size + values[-1].size
                    entries.append([table, name, array.dtype.name, array.shape, start, size])
            slots.append([slot, moments.counts.tolist(), entries])
        header = {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "identity": self._identity,
            "probes": self._probes.tolist(),
            **{key: name in self._job.grid.shared for name, key in _SHARES.items()},
            "target": progress.target,
            "slots": slots,
        }
        with replacing(self._path) as temporary, temporary.open("wb") as file:
            np.savez(
                file,
                header=np.frombuffer(json.dumps(header).encode(), np.uint8),
                blocks=np.array([[*attrs.astuple(b)[:3], *b.shots] for b in progress.blocks]),
                values=np.concatenate(values),
            )
        now = time.monotonic()
        self._due = now + max(_SHORTEST_INTERVAL, (now - started) / _WRITING_SHARE)

    def _mismatch(self, part: str) -> ValueError:
        return ValueError(
            f"checkpoint={str(self._path)!r} belongs to a run with a different {part}. It was left "
            "untouched; repeat the original call, choose another path, or delete it."
        )


def shortcuts_in(path: str | Path) -> frozenset[str]:
    """The shortcuts that a run may take: all, or the ones that its checkpoint has begun with."""
    if not Path(path).exists():
        return frozenset(SHORTCUTS)
    header = _read(Path(path))[0]
    return frozenset(name for name, key in _SHARES.items() if header.get(key))


def _read(path: Path, *names: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header, and the named arrays."""
    source, names = f"checkpoint={str(path)!r}", ("header", *names)
    with _undamaged(source), zipfile.ZipFile(path) as archive:
        declared = sum(_declared_bytes(archive, name) for name in names)
    require_plausible_size(declared, path, source)
    with _undamaged(source), path.open("rb") as file, np.lib.npyio.NpzFile(file) as stored:
        arrays = {name: stored[name] for name in names}
        header = dict(json.loads(arrays.pop("header").tobytes()))
    require_known_format(header.get("format_version"), source)
    return header, arrays


@contextlib.contextmanager
def _undamaged(source: str) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError, EOFError):
        raise ValueError(
            f"{source} is damaged or is not a cavitykit checkpoint. "
            "It was left untouched; choose another path, or delete it to start again."
        ) from None


def _declared_bytes(archive: zipfile.ZipFile, name: str) -> int:
    with archive.open(f"{name}.npy") as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
    return math.prod(shape) * dtype.itemsize


def _identity(job: Job, defaults: bool) -> dict[str, Any]:
    first, solvers = job.measurements[0], [each.solver for each in job.measurements]
    coordinates = {k: v[-1] if isinstance(v, tuple) else v for k, v in first.coordinates().items()}
    return {
        "verb": first.verb,
        "system": encode_fields(job.system, defaults=defaults),
        "solver": encode(solvers, SOLVER_CLASSES, defaults),
        "sweep": [[*axis, *encode(list(axis.values()))] for axis in job.grid.axes.values()],
        "set of arguments": encode({**first.settings(), **coordinates}, defaults=defaults),
    }


def _is_part_of(part: Any, whole: Any) -> bool:
    """Whether two pieces of JSON data are equal, but for keys that only ``whole`` has."""
    if isinstance(part, dict) and isinstance(whole, dict):
        return all(key in whole and _is_part_of(item, whole[key]) for key, item in part.items())
    if isinstance(part, list) and isinstance(whole, list):
        return len(part) == len(whole) and all(map(_is_part_of, part, whole))
    return bool(part == whole)


def _probes(job: Job) -> Iterator[np.ndarray]:
    """What custom code computes. Its text would not show the closures and globals it reads."""
    for sampler in (job.samplers[0], job.samplers[-1]):
        shots = min(job.count(sampler), 4096, max(1, _PROBED_ATOMS // max(sampler.atoms, 1)))
        placement, batch = sampler.batch(0, shots)
        yield from (placement.positions, *batch.arrays, batch.larmor)
        yield from () if batch.couplings is None else [batch.couplings]
    for measurement in job.measurements:
        yield from measurement.probes(job.samplers[0])
        if type(measurement.solver) not in SOLVER_CLASSES:
            moments, rows = Chunk(job.samplers[0], measurement, _outline(job), 0, 1)()
            yield from (mean for name, mean in moments.means.items() if _is_probed(name))
            yield from rows.values()


def _outline(job: Job) -> Points:
    """The points at which each shared axis has its least and then its greatest value."""
    ends = {
        dim: {
            name: values[[axis[dim].argmin(), axis[dim].argmax()]] for name, values in axis.items()
        }
        for dim, axis in job.grid.axes.items()
    }
    outline = attrs.evolve(job.grid, axes=ends)
    return outline.points(0, 0, outline.size)


def _is_probed(name: str) -> bool:
    """Whether a mean is one that every release has kept."""
    return not name.startswith(MARK) and name != "photon_number"


def _digest(array: np.ndarray) -> tuple[float, float]:
    """A norm and a projection. Unlike a hash, they survive another processor's rounding."""
    values = np.nan_to_num(np.array(array, dtype=complex, order="C")).reshape(-1).view(float)
    return float(np.linalg.norm(values)), float(values @ np.cos(np.arange(values.size) ** 2.0))


def _agree(saved: list[list[float]], found: list[list[float]]) -> bool:
    """Whether all digests were saved, in this order. Format 1 had those of marks between them."""
    remaining = iter(saved)
    return all(
        any(max(abs(norm - old[0]), abs(part - old[1])) <= 1e-12 * old[0] for old in remaining)
        for norm, part in found
    )

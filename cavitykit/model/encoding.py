"""Attrs objects as JSON and back. Only listed classes are ever built, so loading runs no code.

Each object has its class name in ``type``, and then its fields. NaN is ``null``. Other types are
``complex`` with ``real`` and ``imag``; ``labelled`` with ``items``, for a mapping of modes or
drives; ``array`` with ``dtype``, ``shape`` and ``base64``, for over 1,000 numbers; and ``custom``
for a user's code.
"""

import base64
import json
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from cavitykit.model.atom import Atom, ZeemanAtom
from cavitykit.model.beams import Beam
from cavitykit.model.distributions import Lorentzian, Normal, Tabulated
from cavitykit.model.ensemble import Ensemble
from cavitykit.model.homodyne import Homodyne
from cavitykit.model.lattice import Lattice
from cavitykit.model.light import Cavity, Pump
from cavitykit.model.multilevel import Control, LambdaAtom, MultilevelAtom
from cavitykit.model.multimode import Multimode
from cavitykit.model.prepared import Prepared, WholeState
from cavitykit.model.shapes import Gaussian, Gradient, Interpolated, Product, Step, Sum, Window
from cavitykit.model.states.cloud import Cloud
from cavitykit.model.states.equilibrated import Equilibrated
from cavitykit.model.states.fermions import FermiGas
from cavitykit.model.states.hubbard import BoseHubbard
from cavitykit.model.states.recorded import FixedPositions
from cavitykit.model.states.wells import MottInsulator, RandomFilling, Superfluid
from cavitykit.support.labelled import Labelled
from cavitykit.support.messages import show, suggestion
from cavitykit.support.names import init_fields
from cavitykit.support.versions import FORMAT_VERSION

MODEL_CLASSES = (
    *(Cavity, Multimode, Lattice, Pump, Atom, ZeemanAtom, MultilevelAtom, LambdaAtom, Ensemble),
    *(MottInsulator, Superfluid, FixedPositions, RandomFilling, BoseHubbard, FermiGas, Cloud),
    *(Gradient, Step, Window, Gaussian, Interpolated, Beam, Sum, Product),
    *(Normal, Lorentzian, Tabulated, Prepared, WholeState, Equilibrated, Control, Homodyne),
)

_LONGEST_LIST = 1000
_ADVISORY = {"other_lines"}  # fields that change no number


def encode(value: Any, classes: Iterable[type] = MODEL_CLASSES, defaults: bool = True) -> Any:
    """Plain JSON data. An object of an unlisted class is described, but cannot be rebuilt.

    Without ``defaults``, fields that have their default values or change no number are left out.
    """
    if type(value) in classes:
        return {"type": type(value).__name__, **encode_fields(value, classes, defaults)}
    if isinstance(value, np.ndarray) and value.size > _LONGEST_LIST and value.dtype.kind in "iufc":
        dtype = "<c16" if value.dtype.kind == "c" else "<f8"
        data = base64.b64encode(value.astype(dtype).tobytes()).decode()
        return {"type": "array", "dtype": dtype, "shape": list(value.shape), "base64": data}
    if isinstance(value, np.ndarray | np.generic):
        return encode(value.tolist(), classes, defaults)
    if isinstance(value, list | tuple):
        return [encode(item, classes, defaults) for item in value]
    if isinstance(value, Labelled):  # as a list, since the order matters
        return {"type": "labelled", "items": encode(list(value.items()), classes, defaults)}
    if isinstance(value, dict):
        return {str(name): encode(item, classes, defaults) for name, item in value.items()}
    if isinstance(value, complex):
        return {"type": "complex", "real": encode(value.real), "imag": encode(value.imag)}
    if isinstance(value, float) and not np.isfinite(value):
        return None if np.isnan(value) else str(value)
    if isinstance(value, str | int | float | None):
        return value
    name = getattr(value, "__name__", type(value).__name__)
    return {"type": "custom", "name": name, "fields": encode_fields(value, classes, defaults)}


def encode_fields(
    value: Any, classes: Iterable[type] = MODEL_CLASSES, defaults: bool = True
) -> dict[str, Any]:
    """The encoded fields of an attrs object; nothing for any other."""
    encoded = {}
    for field in init_fields(value):
        data = encode(getattr(value, field.name), classes, defaults)
        is_advisory = field.name in _ADVISORY
        if defaults or not (is_advisory or data == encode(field.default, classes, defaults)):
            encoded[field.alias] = data
    return encoded


def decode(data: Any, path: str, classes: Iterable[type] = MODEL_CLASSES) -> Any:
    """The object that :func:`encode` described. ``path`` names it in errors."""
    if isinstance(data, list):
        return [np.nan if item is None else decode(item, path, classes) for item in data]
    if not isinstance(data, dict):
        return data
    fields = dict(data)
    kind = fields.pop("type", None)
    if kind == "custom":
        raise ValueError(
            f"{path} is your own {fields.get('name')!r}, and code is never saved, so it cannot be "
            "rebuilt. Shapes such as Interpolated can be, as can the built-in states and solvers."
        )
    if kind == "labelled":
        items = decode(fields.get("items"), path, classes)
        if not isinstance(items, list) or any(
            not isinstance(item, list) or len(item) != 2 for item in items
        ):
            raise ValueError(f"{path} must hold pairs of a label and a value. Save it again.")
        return dict(items)
    if kind in ("complex", "array"):
        return _decode_numbers(kind, fields, path)
    known = {cls.__name__: cls for cls in classes}
    if not isinstance(kind, str) or kind not in known:
        raise ValueError(f"{path} has the unknown type {show(kind)}. {suggestion(kind, known)}")
    return decode_fields(known[kind], fields, path, classes)


def decode_fields(
    cls: type, fields: Mapping[str, Any], path: str, classes: Iterable[type] = MODEL_CLASSES
) -> Any:
    """An instance of ``cls`` from its encoded fields."""
    declared = attrs.fields_dict(cls)
    for name in fields:
        if name not in declared:
            raise ValueError(f"{path} has the unknown field {name!r}. {suggestion(name, declared)}")
    for name, field in declared.items():
        if name not in fields and field.default is attrs.NOTHING:
            raise ValueError(f"{path} lacks the field {name!r}. Add it.")
    return cls(**{name: decode(item, f"{path}.{name}", classes) for name, item in fields.items()})


def _decode_numbers(kind: str, fields: dict[str, Any], path: str) -> Any:
    try:
        if kind == "complex":
            return complex(fields["real"], fields["imag"])
        dtype = {"<f8": "<f8", "<c16": "<c16"}[fields["dtype"]]
        data = base64.b64decode(fields["base64"], validate=True)
        return np.frombuffer(data, dtype).reshape(fields["shape"])
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is not a valid {kind} ({error!r}). Save it again.") from None


def system_to_json(system: Any, indent: int | None = None) -> str:
    """A system as text, with any custom part described but not stored."""
    data = {"format_version": FORMAT_VERSION, "type": "System", **encode_fields(system)}
    return json.dumps(data, indent=indent)

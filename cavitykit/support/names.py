"""Flat names for nested fields, such as ``atom_shift_slope``."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import attrs

from cavitykit.support.checks import suggestion

Part = TypeVar("Part")


def _children(part: Any) -> dict[str, Any]:
    """An attrs object's fields by name. A container may name its items itself."""
    if hasattr(part, "_children"):
        return part._children()
    kind: Any = type(part)
    return {alias: getattr(part, name) for alias, name in _field_names(kind)}


@functools.lru_cache(maxsize=256)
def _field_names(kind: type) -> list[tuple[str, str]]:
    fields = attrs.fields(kind) if attrs.has(kind) else ()
    return [(field.alias, field.name) for field in fields if field.init]


def flat_fields(part: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every field below ``part`` with its flat name, parents before children."""
    for name, value in _children(part).items():
        yield prefix + name, value
        if value is not None and not isinstance(value, float | str):
            yield from flat_fields(value, f"{prefix}{name}_")


def replaced(part: Part, changes: Mapping[str, Any], prefix: str = "") -> Part:
    """A copy with the named fields changed together, so only the outcome has to be valid."""
    if hasattr(part, "_replaced"):
        return part._replaced(changes, prefix)
    children = _children(part)
    direct = {name: value for name, value in changes.items() if name in children}
    nested: dict[str, dict[str, Any]] = defaultdict(dict)
    for name in changes:
        if name in direct:
            continue
        parents = [field for field in children if name.startswith(f"{field}_")]
        if not parents:
            known = [name for name, _ in flat_fields(part, prefix)]
            owner = f"{prefix[:-1]} is {part!r}, which has no fields. Replace it whole."
            remedy = suggestion(prefix + name, known) if known else owner
            raise ValueError(f"Unknown name {prefix + name!r}. {remedy}")
        parent = max(parents, key=len)
        nested[parent][name.removeprefix(f"{parent}_")] = changes[name]
    for parent, inner in nested.items():
        direct[parent] = replaced(direct.get(parent, children[parent]), inner, f"{prefix}{parent}_")
    if hasattr(part, "_with_children"):
        return part._with_children(direct)
    return type(part)(**children | direct)


#: The last words of the names that hold lengths, angles or pure numbers.
_NOT_RATES = (
    "share",
    "waist",
    "strength",
    "ground",
    "excited",
    "branching",
    "position",
    "start",
    "stop",
    "center",
    "width",
)


def is_rate(name: str) -> bool:
    """Whether a flat name holds a rate or a frequency, and so depends on the user's unit."""
    if name == "temperature":
        return True
    if not name.startswith(("cavity_", "pump_", "atom_")) or "_mode_" in name:
        return False
    return name.endswith("half_width") or not name.endswith(_NOT_RATES)

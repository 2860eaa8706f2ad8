"""Flat names for nested fields, such as ``atom_shift_slope``."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

import attrs

from cavitykit.support.messages import parameter_suggestion, show

Part = TypeVar("Part")


def _children(part: Any) -> dict[str, Any]:
    """An attrs object's fields by name. A container may name its items itself."""
    if hasattr(type(part), "_children"):
        return part._children()
    return {field.alias: getattr(part, field.name) for field in init_fields(part)}


def init_fields(part: Any) -> list[Any]:
    """The fields that an attrs object is made from; none for any other object."""
    kind: Any = type(part)
    return [field for field in attrs.fields(kind) if field.init] if attrs.has(kind) else []


def _parent(name: str, children: Iterable[str]) -> str | None:
    """The child that a flat name lies below."""
    return max((each for each in children if name.startswith(f"{each}_")), key=len, default=None)


def flat_field(part: Any, name: str) -> Any:
    """The field below ``part`` that has a flat name; None if there is none."""
    while name not in (children := _children(part)):
        if (parent := _parent(name, children)) is None:
            return None
        part, name = children[parent], name[len(parent) + 1 :]
    return children[name]


def flat_fields(part: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every field below ``part`` with its flat name, parents before children."""
    for name, value in _children(part).items():
        yield prefix + name, value
        if value is not None and not isinstance(value, float | str):
            yield from flat_fields(value, f"{prefix}{name}_")


def replaced(part: Part, changes: Mapping[str, Any], prefix: str = "") -> Part:
    """A copy with the named fields changed together, so only the outcome has to be valid."""
    if hasattr(type(part), "_replaced"):
        return part._replaced(changes, prefix)  # type: ignore[attr-defined]
    children = _children(part)
    direct: dict[str, Any] = {}
    nested: dict[str, dict[str, Any]] = {}
    for name, value in changes.items():
        if name in children:
            direct[name] = value
        elif (parent := _parent(name, children)) is not None:
            nested.setdefault(parent, {})[name[len(parent) + 1 :]] = value
        else:
            known = [name for name, _ in flat_fields(part, prefix)]
            owner = f"{prefix[:-1]} is {show(part)}, which has no fields. Replace it whole."
            remedy = parameter_suggestion(prefix + name, known) if known else owner
            raise ValueError(f"Unknown name {prefix + name!r}. {remedy}")
    for parent, inner in nested.items():
        direct[parent] = replaced(direct.get(parent, children[parent]), inner, f"{prefix}{parent}_")
    if hasattr(type(part), "_with_children"):
        return part._with_children(direct)  # type: ignore[attr-defined]
    return type(part)(**children | direct)


#: The last words of the names that hold lengths, angles or pure numbers.
_NOT_RATES = (
    "share",
    "photons",
    "rotating",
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

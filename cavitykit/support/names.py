"""Flat names for nested fields, such as ``atom_shift_slope``."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import attrs

from cavitykit.support.checks import suggestion

Part = TypeVar("Part")


def flat_fields(part: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every field below ``part`` with its flat name, parents before children."""
    if attrs.has(type(part)):
        for field in attrs.fields(type(part)):
            if field.init:
                value = getattr(part, field.name)
                yield prefix + field.alias, value
                yield from flat_fields(value, f"{prefix}{field.alias}_")


def replaced(part: Part, changes: Mapping[str, Any], prefix: str = "") -> Part:
    """A copy with the named fields changed together, so only the outcome has to be valid."""
    fields = attrs.fields(type(part)) if attrs.has(type(part)) else ()  # type: ignore[arg-type]
    stored = {field.alias: field.name for field in fields if field.init}
    direct = {name: value for name, value in changes.items() if name in stored}
    nested: dict[str, dict[str, Any]] = defaultdict(dict)
    for name in changes:
        if name in direct:
            continue
        parents = [field for field in stored if name.startswith(f"{field}_")]
        if not parents:
            known = [name for name, _ in flat_fields(part, prefix)]
            owner = f"{prefix[:-1]} is {part!r}, which has no fields. Replace it whole."
            remedy = suggestion(prefix + name, known) if known else owner
            raise ValueError(f"Unknown name {prefix + name!r}. {remedy}")
        parent = max(parents, key=len)
        nested[parent][name.removeprefix(f"{parent}_")] = changes[name]
    for parent, inner in nested.items():
        child = direct.get(parent, getattr(part, stored[parent]))
        direct[parent] = replaced(child, inner, f"{prefix}{parent}_")
    return attrs.evolve(part, **direct)  # type: ignore[misc]

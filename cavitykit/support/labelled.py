"""A mapping that a frozen class can hold, and whose items have flat names."""

from collections.abc import Iterator, Mapping
from typing import Any

from cavitykit.support.checks import Check
from cavitykit.support.messages import show


class Labelled(Mapping[str, Any]):
    """Values by label, in order."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = dict(items)

    def __getitem__(self, label: str) -> Any:
        return self._items[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mapping) and list(self.items()) == list(other.items())

    def __hash__(self) -> int:
        return hash(tuple(self.items()))

    def __repr__(self) -> str:
        return repr(self._items)

    def _children(self) -> dict[str, Any]:
        return dict(self._items)

    def _with_children(self, children: Mapping[str, Any]) -> "Labelled":
        return Labelled({**self._items, **children})


def as_labelled(value: Any, name: str, check: Check) -> Labelled:
    """A mapping from text to values that pass a check."""
    if not isinstance(value, Mapping) or not all(isinstance(key, str) and key for key in value):
        raise TypeError(
            f"{name} must be a mapping whose keys are labels such as 'x', but got {show(value)}."
        )
    return Labelled({key: check(item, f"{name}[{key!r}]") for key, item in value.items()})

"""The arguments of ``evolve`` under flat names, by which their numbers are swept and fitted."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from cavitykit.support.names import replaced

_SINGLE, _BY_NAME = ("initial", "chirp", "homodyne"), ("envelopes", "ramps")


def is_in_script(name: Any) -> bool:
    """Whether a flat name belongs to the arguments of ``evolve``, and not to the system."""
    return isinstance(name, str) and name.partition("_")[0] in (*_SINGLE, *_BY_NAME)


def split(changes: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The changes of the system, and those of the script."""
    of_script = {name: each for name, each in changes.items() if is_in_script(name)}
    return {name: each for name, each in changes.items() if name not in of_script}, of_script


@attrs.frozen(eq=False)
class Script:
    """A verb's keywords. A pulse's end is ``envelopes_pump_eta_stop``, for example."""

    arguments: Mapping[str, Any] = attrs.field(factory=dict)

    def changed(self, changes: Mapping[str, Any]) -> "Script":
        """A copy with other values for some flat names. Those of the system are passed over."""
        own = split(changes)[1]
        return replaced(self, own) if own else self

    def first_change(self) -> float:
        """The time at which the first shape begins; infinite if none has a beginning.

        A steady start stays as it is until some function leaves its neutral value.
        """
        initial, times = self.arguments.get("initial"), [np.inf]
        for name, shape in self._children().items():
            known = np.unique(getattr(shape, "breakpoints", ()))
            if len(known) and isinstance(initial, str) and initial == "steady":
                after = shape(np.append((known[1:] + known[:-1]) / 2, known[-1]))
                known = known[after != name.startswith("envelopes")]
            times += known[:1].tolist()
        return min(times)

    def _children(self) -> dict[str, Any]:
        found = {name: self.arguments[name] for name in _SINGLE if name in self.arguments}
        for kind in _BY_NAME:
            if isinstance(functions := self.arguments.get(kind), Mapping):
                found |= {f"{kind}_{name}": each for name, each in functions.items()}
        return {name: each for name, each in found.items() if each is not None}

    def _with_children(self, changes: Mapping[str, Any]) -> "Script":
        arguments = dict(self.arguments)
        for flat_name, value in changes.items():
            kind, _, name = flat_name.partition("_")
            arguments[kind] = {**arguments[kind], name: value} if name else value
        return Script(arguments)

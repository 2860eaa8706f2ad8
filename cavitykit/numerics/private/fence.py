"""Whether private parts of libraries may be used, and so how kernels are compiled."""

import importlib
import os
from types import ModuleType

import numba

#: The releases of numba on which ``.ci/run`` tests the tuned compiler.
TESTED = ("0.61", "0.62", "0.63", "0.64", "0.65", "0.66", "0.67", "0.68")

#: Whether the environment variable ``CAVITYKIT_PLAIN`` rules out every private part.
IS_CLOSED = os.environ.get("CAVITYKIT_PLAIN", "").strip() not in ("", "0")


def tuned_compiler() -> ModuleType | str:
    """The module ``tuned`` if it can be used, and else the reason why not."""
    if IS_CLOSED:
        return "CAVITYKIT_PLAIN is set"
    if ".".join(numba.__version__.split(".")[:2]) not in TESTED:
        return f"numba {numba.__version__} has not been tested with it"
    try:
        tuned = importlib.import_module("cavitykit.numerics.private.tuned")
        tuned.self_test()
    except Exception as error:  # a part that has moved can fail in any way
        return f"its self-test raised {error!r}"
    return tuned

"""Compiled kernels on disk. The cache is a convenience: whatever is wrong with it, kernels compile.

Numba's own cache has an index and numbered files, which a failed write or a second kind of node
leaves pointing at the wrong code. Here each file stands alone. Its name holds all that the code
depends on, and it starts with a checksum.
"""

import contextlib
import functools
import glob
import hashlib
import pickle
import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from cavitykit.numerics import cache
from cavitykit.numerics.cache import digest, folders
from cavitykit.support.files import replacing

_CHECKSUM = 32  # bytes
_METHODS: dict[Any, set[str]] = {}


class KernelCache(NullCache):
    """What a numba dispatcher asks before it compiles, and tells afterwards.

    An edit to the module named ``compiler``, or to any that it imports from, outdates every kernel.
    """

    def __init__(self, function: Callable[..., Any], compiler: str) -> None:
        self._name = f"{function.__module__.removeprefix('cavitykit.')}.{function.__name__}"
        self._name = re.sub(r"[^\w.]", "", self._name)
        # Taken now, as the source may be edited while a process that has imported it runs on.
        self._stamp = digest(source_stamp(function.__module__) + source_stamp(compiler))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The kernel for these argument types, or None if no folder holds a sound one."""
        context.refresh()
        name = self._file_name(signature, context)
        for folder in folders():
            with contextlib.suppress(OSError):
                content = (folder / name).read_bytes()
                checksum, payload = content[:_CHECKSUM], content[_CHECKSUM:]
                if checksum == hashlib.sha256(name.encode() + payload).digest():
                    reduced, parts = pickle.loads(payload)
                    compiled = CompileResult._rebuild(context, *reduced)
                    compiled.library.parts = parts
                    return compiled
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Write the kernel to the first folder that takes it, if any does."""
        name = self._file_name(signature, compiled.target_context)
        payload = serialize.dumps((compiled._reduce(), getattr(compiled.library, "parts", [])))
        for folder in folders():
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                with replacing(folder / name) as temporary:
                    temporary.write_bytes(
                        hashlib.sha256(name.encode() + payload).digest() + payload
                    )
                break
        # Other folders may serve several installs, but this one only the present source.
        for old in cache.INSTALLED.glob(f"{self._name}-*.kernel"):
            if not old.name.startswith(f"{self._name}-{self._stamp}-"):
                with contextlib.suppress(OSError):
                    old.unlink()

    def files(self) -> list[Path]:
        """The files of this kernel for the present source, on any processor."""
        pattern = f"{self._name}-{self._stamp}-*.kernel"
        return [
            folder / name for folder in folders() for name in glob.glob(pattern, root_dir=folder)
        ]

    def _file_name(self, signature: Any, context: Any) -> str:
        versions = (
            sys.implementation.cache_tag,
            numba.__version__,
            llvmlite.__version__,
            np.__version__,
        )
        settings = (str(numba.config.OPT), numba.config.BOUNDSCHECK)
        processor = digest(repr((context.codegen().magic_tuple(), versions, settings)))
        methods = sorted(_methods_of(getattr(signature, "args", ())))
        return f"{self._name}-{self._stamp}-{processor}-{digest(f'{signature}{methods}')}.kernel"


def note_method(owner: type, module: str) -> None:
    """Tie each part that takes such a named tuple to a module that implements methods for it.

    The part's own module does not import that one, and so its stamp would not notice an edit.
    """
    with contextlib.suppress(OSError, KeyError):
        _METHODS.setdefault(owner, set()).add(source_stamp(module))


def _methods_of(kinds: Iterable[Any]) -> set[str]:
    """The stamps that were noted for these types, and for the tuples inside them."""
    stamps: set[str] = set()
    for kind in kinds:
        stamps |= _METHODS.get(getattr(kind, "instance_class", None), set())
        stamps |= _methods_of(getattr(getattr(kind, "contents", kind), "types", ()))
    return stamps


@functools.cache
def source_stamp(module: str) -> str:
    """A digest of a module's source, and of all the modules of its package that it imports from."""
    source = Path(sys.modules[module].__file__ or "").read_text(encoding="utf-8")
    package = re.escape(module.partition(".")[0])
    imported = re.findall(rf"^from ({package}\.\S*) import", source, flags=re.MULTILINE)
    return digest("".join([source, *map(source_stamp, imported)]))

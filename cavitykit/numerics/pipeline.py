"""Numba's compiler, changed so that each kernel is optimized once and as a whole."""

import gc
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from numba.core.compiler import Compiler

_NEW_OBJECTS = 50_000  # between two collections of garbage
_HOOKS = ("_optimize_final_module", "_final_module", "_shared_module")


class _Compiler(Compiler):
    """Numba's compiler, with :meth:`finish` in place of its optimization of the linked code."""

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        # Should numba rename these, kernels still run, and tests/numerics says what was lost.
        if all(hasattr(library, name) for name in _HOOKS):
            optimize = library._optimize_final_module
            library._optimize_final_module = lambda: self.finish(library, optimize)
        self.state.library = library
        return super().compile_extra(function)

    def finish(self, library: Any, optimize: Callable[[], None]) -> None:
        """Called once a function has been linked with all that it calls."""
        raise NotImplementedError


class KernelCompiler(_Compiler):
    """Gives an entry point private copies of its helpers, and optimizes them together.

    Numba shares them by name between all loaded kernels, each of which has optimized them a little
    differently. Rounding would then depend on what a process had compiled or loaded before.
    """

    def compile_extra(self, function: Any) -> Any:
        # Compiling makes millions of objects, and frequent looks for garbage would take seconds.
        usual = gc.get_threshold()
        gc.set_threshold(usual[0] and _NEW_OBJECTS)
        try:
            return super().compile_extra(function)
        finally:
            gc.set_threshold(*usual)

    def finish(self, library: Any, optimize: Callable[[], None]) -> None:
        _relink(library._final_module, {"linkonce_odr"}, "internal")
        optimize()


class HelperCompiler(_Compiler):
    """Leaves a helper as it is for kernels to link, and makes no machine code of it.

    Numba would optimize it anew, with all that it calls, at every level of a chain of calls.
    """

    def finish(self, library: Any, optimize: Callable[[], None]) -> None:
        whole = library._shared_module = library._final_module
        _relink(whole, {"external"}, "linkonce_odr")
        # Numba still fills in these variables, so they are all that it is given to load.
        shared = (str(each) for each in whole.global_variables if each.linkage.name == "common")
        stub = library._final_module = llvm.parse_assembly("\n".join(shared))
        stub.name, stub.triple, stub.data_layout = whole.name, whole.triple, whole.data_layout


def _relink(module: Any, old: set[str], new: str) -> None:
    for function in module.functions:
        if not function.is_declaration and function.linkage.name in old:
            function.linkage = new

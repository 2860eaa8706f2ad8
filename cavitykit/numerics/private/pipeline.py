"""Numba's compiler, changed so that each kernel is optimized once and as a whole."""

import contextlib
import gc
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding as llvm
from numba.core.compiler import Compiler

#: The parts of ``on_demand``, by the names of their slots.
PARTS: dict[str, Any] = {}

_NEW_OBJECTS = 200_000  # between two collections of garbage
# Before numba 0.62, LLVM's passes cannot be chosen in this way, and compiling is only slower.
_CAN_CHOOSE_PASSES = hasattr(llvm.newpassmanagers.ModulePassManager, "add_sroa_pass")


class _Compiler(Compiler):
    """Numba's compiler, with :meth:`finish` in place of its optimization of the linked code."""

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        self.prepare(library)
        self.state.library = library
        return super().compile_extra(function)

    @classmethod
    def prepare(cls, library: Any) -> None:
        """Change what the library does with the code that it is about to get."""
        optimize = library._optimize_final_module
        _replace(library, "_optimize_final_module", lambda: cls.finish(library, optimize))
        if _CAN_CHOOSE_PASSES:
            _replace(library, "_optimize_functions", lambda module: _tidy(library.codegen, module))

    @classmethod
    def finish(cls, library: Any, optimize: Callable[[], None]) -> None:
        """Called once a function has been linked with all that it calls."""
        raise NotImplementedError


class KernelCompiler(_Compiler):
    """Gives an entry point private copies of its helpers, and optimizes them together.

    Numba shares them by name between all loaded kernels, each of which has optimized them a little
    differently. Rounding would then depend on what a process had compiled or loaded before.
    """

    def compile_extra(self, function: Any) -> Any:
        with _rare_collections():
            return super().compile_extra(function)

    @classmethod
    def finish(cls, library: Any, optimize: Callable[[], None]) -> None:
        module = library._final_module
        _relink(module, {"linkonce_odr"}, "internal")
        slots = [each for each in module.global_variables if each.name in PARTS]
        library.parts = [PARTS[slot.name] for slot in slots]
        for slot in slots:
            slot.linkage = "internal"
        cls.optimize(library, optimize)

    @classmethod
    def optimize(cls, library: Any, as_numba_would: Callable[[], None]) -> None:
        """Run LLVM's passes."""
        as_numba_would()


class ShortLoopCompiler(KernelCompiler):
    """Leaves loops as they are. Unrolling and vectorizing short ones only makes more code."""

    @classmethod
    def optimize(cls, library: Any, as_numba_would: Callable[[], None]) -> None:
        if not _CAN_CHOOSE_PASSES:
            return as_numba_would()
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization = options.loop_unrolling = options.loop_interleaving = False
        builder = llvm.create_pass_builder(library.codegen._tm, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        return passes.run(library._final_module, builder)


class HelperCompiler(_Compiler):
    """Leaves a helper as it is for kernels to link, and makes no machine code of it.

    Numba would link and optimize it anew, with all that it calls, at each level of calls.
    """

    @classmethod
    def prepare(cls, library: Any) -> None:
        super().prepare(library)
        library.callees = []
        _replace(library, "add_linking_library", library.callees.append)
        _replace(library, "_get_module_for_linking", lambda: _with_callees(library))

    @classmethod
    def finish(cls, library: Any, optimize: Callable[[], None]) -> None:
        own = library._shared_module = library._final_module
        _relink(own, {"external"}, "linkonce_odr")
        # Numba still fills in these variables, so they are all that it is given to load.
        shared = (str(each) for each in own.global_variables if each.linkage.name == "common")
        stub = library._final_module = llvm.parse_assembly("\n".join(shared))
        stub.name, stub.triple, stub.data_layout = own.name, own.triple, own.data_layout


def _replace(library: Any, name: str, method: Callable[..., Any]) -> None:
    getattr(library, name)  # which fails the self-test if numba has renamed the method
    setattr(library, name, method)


@contextlib.contextmanager
def _rare_collections() -> Iterator[None]:
    """Compiling makes millions of objects, and frequent looks for garbage would take seconds."""
    usual = gc.get_threshold()
    gc.set_threshold(usual[0] and _NEW_OBJECTS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _tidy(codegen: Any, module: Any) -> None:
    """Take variables out of memory, which makes the code small. All else is done in the kernel."""
    module.data_layout = str(codegen.target_data)
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, codegen._pass_builder())


def _with_callees(library: Any) -> Any:
    """A helper's code with all that it calls. The linker needs each caller before its callees."""
    order: dict[Any, None] = {}

    def visit(caller: Any) -> None:
        for callee in getattr(caller, "callees", ()):
            if callee not in order:
                visit(callee)
        order[caller] = None

    visit(library)
    whole = library._shared_module.clone()
    for each in list(order)[-2::-1]:
        is_helper = hasattr(each, "callees")
        whole.link_in(each._shared_module if is_helper else each._get_module_for_linking(), True)
    return whole


def _relink(module: Any, old: set[str], new: str) -> None:
    for function in module.functions:
        if not function.is_declaration and function.linkage.name in old:
            function.linkage = new

"""The kernel cache never causes a failure or a wrong number. Each case uses real processes."""

import gc
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest

from cavitykit.numerics import compiling
from cavitykit.numerics.private.pipeline import KernelCompiler

HELPER = """
from cavitykit.numerics.compiling import hot

@hot
def factor():
    return {}
"""
KERNEL = """
from cavitykit.numerics.compiling import kernel
from toy.helper import factor

@kernel
def times(x):
    return factor() * x
"""
RUN = "{}; from toy.entry import times; print(times(21), sum(times.stats.cache_misses.values()))"


posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX limits and users")


def _fill_the_disk():
    import resource

    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))


class Toy:
    """A package with one kernel, whose helper lies in another file."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "toy").mkdir()
        (folder / "toy" / "entry.py").write_text(KERNEL)
        self.set_factor(2)

    def set_factor(self, factor):
        (self.folder / "toy" / "helper.py").write_text(HELPER.format(factor))

    def files(self, place="cache"):
        return sorted((self.folder / place).rglob("*.kernel"))

    def run(self, before="pass", full=False, **variables):
        """The kernel's value, and whether it had to be compiled."""
        folder = str(self.folder / "install")
        install = f"import cavitykit.numerics.cache as c; c.INSTALLED = c.Path({folder!r})"
        places = {"NUMBA_CACHE_DIR": self.folder / "cache", "XDG_CACHE_HOME": self.folder / "home"}
        output = subprocess.check_output(
            [sys.executable, "-B", "-c", RUN.format(f"{install}; {before}")],
            cwd=self.folder,
            env=os.environ | places | variables,
            preexec_fn=_fill_the_disk if full else None,
        )
        return tuple(map(int, output.split()))


@pytest.fixture
def toy():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        yield Toy(Path(folder))


def test_a_kernel_is_kept_and_a_damaged_file_just_compiles(toy):
    assert [toy.run(), toy.run()] == [(42, True), (42, False)]
    (file,) = toy.files()
    file.write_bytes(file.read_bytes()[:-500])
    assert [toy.run(), toy.run()] == [(42, True), (42, False)]


@posix_only
def test_a_full_disk_after_an_edit_never_runs_the_old_code(toy):
    toy.run()
    toy.set_factor(3)
    assert [toy.run(full=True), toy.run()] == [(63, True), (63, True)]
    assert not list(toy.folder.rglob("*.tmp"))


def test_two_kinds_of_processor_keep_a_file_each(toy):
    other = "" if os.environ.get("NUMBA_CPU_NAME") == "generic" else "generic"
    assert [toy.run(), toy.run(NUMBA_CPU_NAME=other)] == [(42, True)] * 2
    assert len(toy.files()) == 2


@posix_only
def test_a_warm_cache_in_a_read_only_install_is_used(toy):
    toy.run(NUMBA_CACHE_DIR="")
    assert len(toy.files("install")) == 1
    (toy.folder / "install").chmod(0o555)
    # Root may write anywhere, so it turns into nobody once the libraries are loaded.
    lock = "import os, numba; numba.njit(lambda: 0)(); os.getuid() or os.setuid(65534)"
    assert toy.run(lock) == (42, False)
    toy.set_factor(3)
    assert toy.run(lock) == (63, True)
    (toy.folder / "install").chmod(0o755)


def test_without_compiling_it_refuses_clearly():
    script = "from tests.systems import *; GENERIC.steady_state(ck.ExactHierarchy())"
    run = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert "RuntimeError: NUMBA_DISABLE_JIT is set" in run.stderr


def test_helpers_are_private_to_each_kernel_and_have_no_machine_code_of_their_own():
    """This fails if numba renames what ``pipeline`` hooks into."""

    @compiling.hot
    def countdown(x):
        while x > 1:
            x = x * 0.5 + abs(x) ** 0.1 - 1
        return x

    entry = numba.njit(pipeline_class=KernelCompiler)(lambda x: countdown(x))
    usual = gc.get_threshold()
    assert entry(1.0) == 1
    assert gc.get_threshold() == usual

    def definitions(function):
        text = function.inspect_llvm(function.signatures[0])
        return [line for line in text.splitlines() if line.startswith("define")]

    assert definitions(countdown) == []
    assert not [line for line in definitions(entry) if "linkonce" in line]


def test_a_helper_is_compiled_once_for_all_constants():
    double = compiling.hot(lambda n: 2 * n)
    assert numba.njit(lambda n: double(1) + double(2) + double(n))(3) == 12
    assert len(double.signatures) == 1


def test_kernels_import_their_helpers_in_the_way_that_the_stamp_follows():
    for module in {sys.modules[each.__module__] for each in compiling.KERNELS}:
        names = [
            getattr(value, "__name__", "")
            for value in vars(module).values()
            if isinstance(value, type(sys))
        ]
        assert not [name for name in names if name.startswith("cavitykit")], module

import inspect
import re
import subprocess
import sys
from pathlib import Path

import cavitykit as ck
from cavitykit.numerics.compiling import kernel

ROOT = Path(__file__).parent.parent


def test_heavy_libraries_wait_until_they_are_used():
    script = (
        "import sys, cavitykit; print({'qutip', 'matplotlib', 'distributed'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_every_public_name_is_listed_and_documented():
    names = {name for name, value in vars(ck).items() if not inspect.ismodule(value)}
    assert {name for name in names if name[0] != "_"} == set(ck.__all__) - {"plot", "__version__"}
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in ck.__all__ if name not in reference] == []


def test_kernels_run_where_no_cache_can_be_written(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    assert kernel(lambda x: 2 * x)(21) == 42


def test_the_readme_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    exec(code, variables := {})
    assert variables["result"].field.size == 400

"""Run all benchmarks, or those whose names hold one of the given words, and print a table."""

import importlib
import os
import sys
import warnings
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the baselines' small matrices are faster so

if __name__ == "__main__":
    from tests.benchmarks.timing import BENCHMARKS

    for path in sorted(Path(__file__).parent.glob("[a-z]*.py")):
        importlib.import_module(f"tests.benchmarks.{path.stem}")  # which fills BENCHMARKS
    warnings.simplefilter("ignore")
    print("| Measure | Found | Detail |\n|---|---|---|")
    figures = []
    for benchmark in BENCHMARKS:
        name = f"{benchmark.__module__.rpartition('.')[2]}.{benchmark.__name__}"
        if any(word in name for word in sys.argv[1:] or [""]):
            for figure in benchmark():
                print(figure, flush=True)
                figures.append(figure)
    for each in figures:
        if each.has_slipped:
            aim = f"{each.at_least:g} to {each.at_most:g}"
            print(f"Outside its aim of {aim}: {each.measure}", file=sys.stderr)

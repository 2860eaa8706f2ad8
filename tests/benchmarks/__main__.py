"""Run all benchmarks, or those whose names hold one of the given words, and print a table."""

import os
import sys
import warnings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the baselines' small matrices are faster so

if __name__ == "__main__":
    from tests.benchmarks import correlated, linear, saturated, scaling
    from tests.benchmarks.timing import BENCHMARKS

    del correlated, linear, saturated, scaling  # importing them has filled BENCHMARKS
    warnings.simplefilter("ignore")
    print("| Measure | Found | Target | Met | Detail |\n|---|---|---|---|---|")
    for benchmark in BENCHMARKS:
        name = f"{benchmark.__module__.rpartition('.')[2]}.{benchmark.__name__}"
        if any(word in name for word in sys.argv[1:] or [""]):
            for figure in benchmark():
                print(figure, flush=True)

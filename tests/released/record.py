"""Record the promises of the installed release: ``python -m tests.released.record FOLDER``.

The programs are those of the newest release, which each release adds a module of.
"""

import json
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

import cavitykit as ck
from cavitykit.averaging.progress import Progress
from tests.released.interface import interface
from tests.released.programs_3 import FAULTY, FITS, PROGRAMS, RESULTS, STUDIES, SYSTEMS


def as_data(result):
    """Each variable's dimensions, and its real and imaginary parts to ten digits."""

    def digits(values):
        return [float(f"{value:.10g}") for value in values.ravel()]

    return {
        name: [array.dims, digits(np.real(array.values)), digits(np.imag(array.values))]
        if array.dtype.kind == "c"
        else [array.dims, digits(array.values)]
        for name, array in result.variables.items()
        if array.dtype.kind in "biufc"
    }


def write_lines(path, data):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in data.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def interrupt_half_way(study, path):
    add = Progress.add

    def add_or_stop(progress, *chunk):
        done, most = progress.solves()
        if done > 0.4 * most:
            raise KeyboardInterrupt
        return add(progress, *chunk)

    with mock.patch.object(Progress, "add", add_or_stop):
        try:
            study(execution=ck.Execution(checkpoint=path))
        except KeyboardInterrupt:
            return
    raise RuntimeError(f"{path.name} finished in one chunk")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    write_lines(folder / "interface.json", interface())
    write_lines(folder / "numbers.json", {name: as_data(call()) for name, call in PROGRAMS.items()})
    write_lines(folder / "studies.json", {name: as_data(call()) for name, call in STUDIES.items()})
    for name, study in (STUDIES | FAULTY).items():
        interrupt_half_way(study, folder / f"half_{name}.npz")
    for name, system in SYSTEMS.items():
        (folder / f"{name}.json").write_text(system.to_json() + "\n", encoding="utf-8")
    for name, call in (RESULTS | FITS).items():
        ck.save(call(), folder / f"{name}.nc")

"""A fit as one Dataset, which is then saved like any result."""

import json
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cavitykit.averaging.execution import Execution
from cavitykit.fitting import Fit, Instrument
from cavitykit.fitting.alternatives import Alternative
from cavitykit.fitting.curve import Curve
from cavitykit.fitting.rows import Call
from cavitykit.model.encoding import MODEL_CLASSES, decode, encode
from cavitykit.model.script import split
from cavitykit.solvers.choice.catalog import SOLVER_CLASSES
from cavitykit.system import System

#: The attribute that holds all of a fit but its arrays.
MARK = "cavitykit_fit"

_CLASSES = (*MODEL_CLASSES, *SOLVER_CLASSES, Instrument)
_STATISTICS = ("method", "success", "message", "nfev", "ndata", "nvarys", "nfree", "errorbars")
_STATISTICS += ("chisqr", "redchi", "aic", "bic", "var_names", "init_vals", "init_values")  # type: ignore[assignment]


def as_dataset(fit: Fit) -> xr.Dataset:
    """A fit as a Dataset whose rows run over ``row``. The names in each result get a prefix."""
    labels = list(fit.variable) if isinstance(fit.variable, Mapping) else [None]

    def of(label: str | None, part: Any) -> Any:
        return part if label is None else part[label]

    rows = {str(name): ("row", _plain(column)) for name, column in fit.rows.items()}
    parts, traces = [xr.Dataset(rows)], []
    for label in labels:
        results, places = of(label, fit.result), []
        for result in results if isinstance(results, list) else [results]:
            prefix = f"result{len(parts)}_"
            names = {name: f"{prefix}{name}" for name in (*result.variables, *result.dims)}
            parts.append(result.rename(names).drop_attrs(deep=False))
            places.append({"prefix": prefix, "attrs": result.attrs})
        traces.append(
            {
                "label": label,
                "system": of(label, fit.system).to_json(),
                "variable": of(label, fit.variable),
                "instrument": json.dumps(encode(of(label, fit.instrument), _CLASSES)),
                "results": places,
                "curve": _described(*fit._curves[label]) if fit._curves else None,
            }
        )
    found = fit.lmfit
    record = {
        **{
            name: getattr(fit, name)
            for name in ("values", "errors", "reduced_chi_square", "warnings")
        },
        "alternatives": [each._asdict() for each in fit.alternatives],
        "constraints": {name: p.expr for name, p in found.params.items() if p.expr},
        "columns": list(rows),
        "traces": traces,
        "correlations": fit.correlations.to_numpy(),
        "lmfit": {name: getattr(found, name) for name in (*_STATISTICS, "covar", "residual")},
        "ranges": {name: [p.vary, p.min, p.max, p.init_value] for name, p in found.params.items()},
    }
    return xr.merge(parts).assign_attrs({MARK: record})


def as_fit(stored: xr.Dataset) -> Fit:
    """The fit in a stored Dataset."""
    import lmfit

    record, traces = (
        stored.attrs[MARK],
        {each["label"]: each for each in stored.attrs[MARK]["traces"]},
    )
    found = lmfit.minimizer.MinimizerResult(**record["lmfit"], params=lmfit.Parameters())
    for name, (vary, lowest, highest, start) in record["ranges"].items():
        found.params.add(name, record["values"][name], vary, lowest, highest)
        found.params[name].stderr, found.params[name].init_value = record["errors"][name], start
    for name, row in zip(found.var_names, record["correlations"], strict=True):
        pairs = zip(found.var_names, row, strict=True)
        found.params[name].correl = {other: each for other, each in pairs if other != name}
    for name, text in record.get("constraints", {}).items():
        # Text from a file must not run, so any but plain arithmetic is replaced by its value.
        is_plain = _is_arithmetic(text, found.params)
        found.params[name].expr = text if is_plain else repr(float(record["values"][name]))
    systems = {label: System.from_json(each["system"]) for label, each in traces.items()}
    instruments = {
        k: decode(json.loads(v["instrument"]), "Instrument", _CLASSES) for k, v in traces.items()
    }
    results = {k: [_result(stored, **each) for each in v["results"]] for k, v in traces.items()}
    by_label = {
        "system": systems,
        "instrument": instruments,
        "variable": {label: each["variable"] for label, each in traces.items()},
        "result": {label: each[0] if len(each) == 1 else each for label, each in results.items()},
    }
    curves = {k: _curve(v, systems[k], instruments[k]) for k, v in traces.items() if v["curve"]}
    return Fit(
        **{name: record[name] for name in ("values", "errors", "reduced_chi_square", "warnings")},
        **{name: each.get(None, each) for name, each in by_label.items()},
        correlations=pd.DataFrame(record["correlations"], found.var_names, found.var_names),
        lmfit=found,
        alternatives=tuple(Alternative(**each) for each in record.get("alternatives", ())),
        rows=pd.DataFrame({name: stored[name].values for name in record["columns"]}),
        curves=curves if len(curves) == len(traces) else {},
    )


def _is_arithmetic(text: str, names: Collection[str]) -> bool:
    """Whether a constraint only adds, subtracts, multiplies and divides numbers and parameters."""
    words = re.findall(r"(?<![\d.])[A-Za-z_]\w*", text)
    is_plain = re.fullmatch(r"[\w\s.+\-*/()]*", text) and not re.search(
        r"\*\*|[\w)]\s*\(|\.\s*[A-Za-z_]", text
    )
    return bool(is_plain) and all(word in names for word in words)


def _plain(column: pd.Series) -> np.ndarray:
    values = column.to_numpy()
    return (
        np.array([each if isinstance(each, str) else "" for each in values], object)
        if values.dtype == object
        else values
    )


def _result(stored: xr.Dataset, prefix: str, attrs: dict[str, Any]) -> xr.Dataset:
    own = stored[[name for name in stored.variables if str(name).startswith(prefix)]]
    own = own.drop_vars([name for name in own.coords if not str(name).startswith(prefix)])
    own = own.rename({name: str(name).removeprefix(prefix) for name in (*own.variables, *own.dims)})
    own.attrs = attrs
    return own


def _described(curve: Curve, values: dict[str, float]) -> dict[str, Any] | None:
    """None if it needs code of the user's."""
    call = curve.call.replace(**split(curve.changes(values))[1])
    text = json.dumps(encode([call.solver, list(call.arguments.items())], _CLASSES))
    needed = [name for name, sources in curve.sources.items() if sources]
    if needed or '"type": "custom"' in text:
        return None
    detector = {name: each for name, each in values.items() if name not in curve.fields}
    return {"call": text, "axis": call.axis, "values": detector} | {
        name: getattr(curve, name) for name in ("dims", "fixed", "center")
    }


def _curve(trace: dict[str, Any], system: System, instrument: Instrument) -> tuple[Curve, dict]:
    saved = trace["curve"]
    solver, arguments = json.loads(saved["call"])
    arguments = {name: _argument(each, name) for name, each in arguments}
    call = Call(
        system,
        decode(solver, "solver", _CLASSES),
        saved["axis"],
        arguments,
        Execution(progress=False),
    )
    curve = Curve(
        call, trace["variable"], instrument, (), {}, saved["dims"], saved["fixed"], saved["center"]
    )
    return curve, saved["values"]


def _argument(data: Any, name: str) -> Any:
    if isinstance(data, dict) and "type" not in data:  # envelopes or ramps, by flat name
        return {key: decode(each, key, _CLASSES) for key, each in data.items()}
    return None if data is None else decode(data, name, _CLASSES)

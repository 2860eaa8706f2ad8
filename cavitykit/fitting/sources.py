"""Data as instruments and file readers hand it over, turned into a Series with numeric axes."""

import re
from typing import Any

import numpy as np
import pandas as pd

from cavitykit.lab import units

#: What a cell or a name looks like if ``pd.read_csv`` has misread a file, and what mends that.
_MISREADINGS = (
    (r"\x00|^ÿþ", "The file is UTF-16: pass encoding='utf-16' to pd.read_csv."),
    (r"^sep=", "Its first row names the separator: pass skiprows=1 and that sep to pd.read_csv."),
    (r"^#[A-Z/0]+[!?]?$", "That is a spreadsheet's error: pass na_values=['{0}'] to pd.read_csv."),
    (r"^\s*\([\d.]+\)\s*$|\d-\s*$", "Write negative numbers with a minus in front of them."),
    (r"^\s*[#%!]", "The file has comments: pass comment='{0[0]}' to pd.read_csv."),
    (
        r";.*\d,\d|\d,\d.*;",
        "Semicolons part its columns, and commas its decimals: pass sep=';', decimal=',' to "
        "pd.read_csv.",
    ),
    (r";", "Semicolons part its columns: pass sep=';' to pd.read_csv, and decimal=',' if need be."),
    (r"\S\t", r"Tabs part its columns: pass sep='\t' to pd.read_csv."),
    (r"\|", "Bars part its columns: pass sep='|' to pd.read_csv."),
    (
        r"^\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*$",
        "That is a decimal comma: pass decimal=',' to pd.read_csv.",
    ),
    (
        r"^\s*[-+]?\d+([,' \xa0]\d{3})+(\.\d*)?\s*$",
        "Its thousands are marked: pass thousands=... to pd.read_csv.",
    ),
    (
        r"^\s*[-+.\d][-+.\deE]*\s+[-+.\d]",
        r"Spaces part its columns: pass sep=r'\s+' to pd.read_csv.",
    ),
    (r"^\s*[−–]\s*[\d.]", "Its minus is a typographic one: replace that by '-'."),
)
_HEADER = (
    "If the file has a title above its header, pass skiprows=... to pd.read_csv; for a row of "
    "units, skiprows=[1]; for text at its end, skipfooter=1."
)


def likely_cause(*texts: Any) -> str:
    """Why a file may have been misread, from some of its names and cells; empty if none shows."""
    for pattern, cause in _MISREADINGS:
        for text in (each for each in texts if isinstance(each, str)):
            if re.search(pattern, text):
                return cause.format(text.strip())
    return ""


def cause_in(data: Any) -> str:
    """The same for a whole Series or DataFrame. A row without numbers is a title or a note."""
    if not isinstance(data, pd.Series | pd.DataFrame):
        return ""
    table = data.to_frame() if isinstance(data, pd.Series) else data
    names, head = [*table.index.names, *table.columns], table.head(20)
    cells = [*head.index.to_frame().to_numpy().ravel(), *head.to_numpy().ravel()]
    if cause := likely_cause(*names, *cells):
        return cause
    if any(isinstance(name, str) and re.fullmatch(r"\s*[-+.\d][-+.\deE]*", name) for name in names):
        return "Its first row was taken for names: pass header=None and names=... to pd.read_csv."
    parts = [table.index.to_frame(index=False), table.reset_index(drop=True)]
    whole = pd.concat(parts, axis=1, ignore_index=True)
    is_empty, ends = whole.isna().all(), pd.concat([whole.head(3), whole.tail(3)])
    if is_empty.any() and len(whole):
        return "It has an empty column: pass usecols=... to pd.read_csv."
    has_numbers = ends.apply(pd.to_numeric, errors="coerce").notna().any(axis=1)
    if (ends.notna().any(axis=1) & ~has_numbers).any():
        return _HEADER
    return "Select the one column that holds the signal." * (len(table.columns) > 1)


def is_network(data: Any) -> bool:
    """Whether it is a ``skrf.Network``. That package is never imported here."""
    return any(
        kind.__module__.startswith("skrf.") and kind.__name__ == "Network"
        for kind in type(data).__mro__
    )


def from_network(network: Any, reading: str) -> pd.Series:
    """A one-port's values over ``pump_frequency``, in the units of ``lab``."""
    if network.nports != 1:
        raise ValueError(
            f"data is a Network with {network.nports} ports. Pass one of its parameters, such as "
            "network.s21."
        )
    values = network.s[:, 0, 0]
    values = {"magnitude": abs, "dB": lambda s: 20 * np.log10(abs(s))}.get(reading, np.array)(
        values
    )
    return pd.Series(values, pd.Index(network.f * units.Hz, name="pump_frequency"))


def as_axis(values: Any) -> tuple[Any, np.ndarray | None]:
    """A coordinate with durations in the unit of ``lab``; for bins, their middles and widths."""
    if getattr(values, "dtype", None) is None or values.dtype.kind in "iufc":
        return values, None
    if isinstance(first := next(iter(values), None), pd.Interval):
        bins = pd.IntervalIndex(np.asarray(values, object))
        left, right = (np.asarray(as_axis(each)[0], float) for each in (bins.left, bins.right))
        return (left + right) / 2, right - left
    if values.dtype.kind == "m" or isinstance(first, pd.Timedelta):
        return np.asarray(pd.to_timedelta(values) / pd.Timedelta(1, "us")) * units.us, None
    return values, None


def is_duration(values: Any) -> bool:
    """Whether a coordinate holds timedeltas, or intervals between them."""
    first = next(iter(values), None)
    return isinstance(getattr(first, "left", first), pd.Timedelta)

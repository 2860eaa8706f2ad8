"""A system's JSON after people and their editors have been at it."""

import json
import re

import pytest

import cavitykit as ck
from tests.systems import DAMPED

SYSTEM = DAMPED.replace(
    cavity=ck.Multimode({"1": DAMPED.cavity, "True": DAMPED.cavity}), pump_eta={"1": -1 + 0.5j}
)
TEXT = SYSTEM.to_json()

CLEAR = {
    "UTF-16": TEXT.encode("utf-16"),
    "old line ends": TEXT.replace("\n", "\r"),
    "comments": "// cooled overnight\n" + TEXT.replace('"g0"', '/* fitted */ "g0"'),
    "trailing commas": re.sub(r"([\d}\]])\n", r"\1,\n", TEXT.rstrip()),
    "code fence": f"```json\n{TEXT}\n```\n",
    "printed dict": repr(json.loads(TEXT)),
    "bare keys": re.sub(r'"(\w+)":', r"\1:", TEXT),
    "curly quotes": re.sub(r'"(\w*)"', r"“\1”", TEXT).replace("-1", "−1"),
    "no leading zero": TEXT.replace(" 0.", " ."),
    "numbers as text": re.sub(r": (-?[\d.]+)", r': "\1"', TEXT),
    "whole numbers with a point": re.sub(r": (\d+)\b(?!\.)", r": \1.0", TEXT),
    "types in any case": TEXT.replace('"System"', '"SYSTEM"').replace('"Cavity"', '" cavity."'),
}
UNCLEAR = {
    "line 3": TEXT.replace('"type": "System"', '"type" "System"'),
    "point in decimal": TEXT.replace("0.08", "0,08"),
    "Lattice.width must be a number, but got '0,08'": TEXT.replace("0.08", '"0,08"'),
    "Lattice.width must be a number, but got '0.08 um'": TEXT.replace("0.08", '"0.08 um"'),
    "'g0' twice": "// new\n" + TEXT.replace('"g0"', '"g0": 1, "g0"'),
    "Did you mean 'kappa'": TEXT.replace('"kappa"', '"Kappa"'),
    "lacks the entries": TEXT.replace('"type": "System",', ""),
    "not Unicode": ("// 20 µm\n" + TEXT).encode("cp1252"),
    "not valid JSON": "",
}


@pytest.mark.parametrize("name", CLEAR)
def test_what_is_clear_is_read(name):
    assert CLEAR[name] != TEXT
    assert ck.System.from_json(CLEAR[name]) == SYSTEM


@pytest.mark.parametrize("cause", UNCLEAR)
def test_the_rest_is_refused_with_its_cause(cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        ck.System.from_json(UNCLEAR[cause])

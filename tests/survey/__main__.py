import concurrent.futures
import json
import sys

import pandas as pd

from tests.survey.figure import draw
from tests.survey.scores import REFERENCES, SIZES, rates, reference, survey


def store_references(pool, names):
    found = json.loads(REFERENCES.read_text(encoding="utf-8")) | {
        name: list(pool.map(reference, [name] * SIZES[name], range(SIZES[name]))) for name in names
    }
    rounded = json.loads(json.dumps(found), parse_float=lambda text: float(f"{float(text):.6g}"))
    REFERENCES.write_text(json.dumps(rounded, separators=(",", ":")) + "\n", encoding="utf-8")


if __name__ == "__main__":
    names = [name for name in SIZES if name in sys.argv] or list(SIZES)
    with concurrent.futures.ProcessPoolExecutor() as pool:
        if "--references" in sys.argv:
            store_references(pool, names)
        parts = [(name, range(k, SIZES[name], 6)) for name in names for k in range(6)]
        rows = pd.concat(pool.map(survey, *zip(*parts, strict=True)))
    print(rows.groupby("family", sort=False).apply(rates).round(3).to_string())
    print("All:", rates(rows).round(3).to_dict())
    if "--figure" in sys.argv:
        draw(rows)

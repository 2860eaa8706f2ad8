import concurrent.futures
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from tests.survey.scores import LARGE, REFERENCES, SIZES, rates, reference, survey


def store_references(pool, names):
    found = json.loads(REFERENCES.read_text(encoding="utf-8")) | {
        name: list(pool.map(reference, [name] * SIZES[name], range(SIZES[name]))) for name in names
    }
    rounded = json.loads(json.dumps(found), parse_float=lambda text: float(f"{float(text):.6g}"))
    REFERENCES.write_text(json.dumps(rounded, separators=(",", ":")) + "\n", encoding="utf-8")


def draw(rows):
    import matplotlib.pyplot as plt

    rows = rows[rows.solver != "None"]
    figure, axes = plt.subplots(
        1, 2, figsize=(8, 4), sharex=True, sharey=True, layout="constrained"
    )
    is_plain, ends = ~rows.family.isin(LARGE), np.array([1e-3, 3])
    titles = "One to four atoms", "Five to a hundred atoms, with no exact trial"
    for ax, part, title in zip(axes, (rows[is_plain], rows[~is_plain]), titles, strict=True):
        ax.fill_between(ends, ends / 3, 3 * ends, color="0.88", label="within a factor of 3")
        for has_warned, name in ((False, "silent"), (True, "warned")):
            own = part[part.warned == has_warned]
            ax.loglog(own.photons, own.estimate.clip(*ends), ".", ms=3, alpha=0.5, label=name)
        ax.set(xlim=ends, ylim=(8e-4, 3.6), xlabel="true error of photon_number")
        ax.set_title(title, fontsize=10)
    axes[0].set_ylabel("approximation_error")
    axes[1].legend(loc="upper left", markerscale=3)
    figure.savefig(Path(__file__).parents[2] / "docs" / "images" / "error_estimates.png", dpi=110)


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

"""The manual's picture: how many atoms each theory takes, and how true the stated errors are."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from tests.survey.scores import LARGE

ANY = 1e15
#: From the roughest theory to the best: the most unequal atoms, and the most in a ``Cloud``.
LADDER = {
    "LinearStochastic": (1e7, ANY),
    "SemiclassicalStochastic": (1e6, ANY),
    "TruncatedWigner": (1e7, ANY),
    "PairCorrelated": (1e3, ANY),
    "ExactSymmetric": (1, 350),
    "ExactHierarchy, MasterEquation": (10, 10),
}
KEEPS = [
    "weak light",
    "saturation",
    "quantum noise, to first order",
    "correlations of pairs",
    "everything, for equal atoms",
    "everything",
]


def draw_ladder(ax):
    unequal, equal = np.array(list(LADDER.values())).T
    ax.barh(list(LADDER), equal - 1, left=1, color="#c6dbef", label="equal atoms, or samples")
    ax.barh(list(LADDER), unequal - 1, left=1, color="#6baed6", label="atoms that all differ")
    for row, words in enumerate(KEEPS):
        ax.text(1.3 * equal[row] if equal[row] < ANY else 1.5, row, f" {words}", va="center")
    ax.set(xscale="log", xlim=(1, ANY), xlabel="number of two-level atoms")
    ax.set_title("What each theory keeps, and how many atoms it takes", fontsize=10)
    ax.legend(loc="upper right", frameon=False)


def draw_estimates(ax, rows, title):
    ends = np.array([1e-3, 3])
    ax.fill_between(ends, ends / 3, 3 * ends, color="0.88", label="within a factor of 3")
    for has_warned, name in ((False, "silent"), (True, "warned")):
        own = rows[rows.warned == has_warned]
        ax.loglog(own.photons, own.estimate.clip(*ends), ".", ms=3, alpha=0.5, label=name)
    ax.set(xlim=ends, ylim=(8e-4, 3.6), xlabel="true error of photon_number")
    ax.set_title(title, fontsize=10)


def draw(rows):
    rows = rows[rows.solver != "None"]
    figure = plt.figure(figsize=(8.5, 7), layout="constrained")
    upper, lower = figure.subfigures(2, 1, height_ratios=[3, 4])
    draw_ladder(upper.subplots())
    few, many = lower.subplots(1, 2, sharey=True)
    is_large = rows.family.isin(LARGE)
    draw_estimates(few, rows[~is_large], "The survey: one to four atoms")
    draw_estimates(many, rows[is_large], "Five to a hundred atoms, with no exact trial")
    few.set_ylabel("stated approximation_error")
    many.legend(loc="upper left", markerscale=3)
    figure.savefig(Path(__file__).parents[2] / "docs" / "images" / "ladder.png", dpi=110)

"""A fit: the data, the model and the residuals."""

from typing import TYPE_CHECKING, Any

import numpy as np

from cavitykit.fitting import Fit
from cavitykit.plot.axes import PARTS, axis_label, given_or_new, value_label
from cavitykit.support.checks import as_choice, as_instance, as_positive
from cavitykit.support.names import is_rate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELLED = 8  # the most curves that a legend names


def fit(
    fit: Fit,
    *,
    ax: "Axes | None" = None,
    x: str | None = None,
    scale: float = 1.0,
    unit: str | None = None,
    **style: Any,
) -> "Axes":
    """The data as dots and the model as a line, over a strip with the residuals.

    There is a curve for each value of any other swept name. The options are those of
    :func:`spectrum`.
    """
    rows = as_instance(fit, "fit", Fit, "what cavitykit.fit returned").rows
    scale = as_positive(scale, "scale")
    names = [name for name in rows if name not in ("data", "model", "sigma")]
    x = max(names, key=lambda name: rows[name].nunique()) if x is None else as_choice(x, "x", names)
    others = [name for name in names if name != x and rows[name].nunique() < rows[x].nunique()]
    curves = list(rows.groupby(others)) if others else [((), rows)]
    parts = [PARTS["real"], PARTS["imag"]] if rows["data"].dtype.kind == "c" else [("", np.real)]
    ax, shown = given_or_new(ax), (scale, unit) if is_rate(x) else (1.0, None)
    strip = ax.inset_axes((0, -0.3, 1, 0.26), sharex=ax)
    for key, curve in curves:
        curve = curve.sort_values(x)
        along, data, model = curve[x] / scale, curve["data"].to_numpy(), curve["model"].to_numpy()
        words = [
            value_label(name, np.float64(value), *shown)
            for name, value in zip(others, key, strict=True)
        ]
        for word, take in parts:
            label = ", ".join(filter(None, [*words, word])) if len(curves) <= _LABELLED else ""
            (line,) = ax.plot(along, take(model), **{"label": label or None, **style})
            dots: dict[str, Any] = {"color": line.get_color(), "markersize": 3, "alpha": 0.6}
            ax.errorbar(along, take(data), curve.get("sigma"), fmt="o", elinewidth=0.6, **dots)
            strip.plot(along, take(data - model) / curve.get("sigma", 1.0), "o", **dots)
    strip.axhline(0, color="0.3", linewidth=0.8)
    strip.set(xlabel=axis_label(x, unit), ylabel="residual" + "/σ" * ("sigma" in rows))
    ax.set_ylabel("signal" if "scale" in fit.values else axis_label(fit.variable))
    ax.tick_params(labelbottom=False)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False, fontsize="small")
    return ax

"""A fit: the data, the model and the residuals."""

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from cavitykit.fitting import Fit
from cavitykit.fitting.outcome import FOUND
from cavitykit.plot.axes import PARTS, axis_label, given_or_new, value_label
from cavitykit.support.checks import as_choice, as_flag, as_instance, as_positive
from cavitykit.support.names import is_rate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELLED = 8  # the most curves that a legend names; more make a map
_FINE = 1000  # points of a curve between those of the data
_STRIP = 0.25  # the share of the height that the residuals take
_MARGINS = 0.85, 0.55, 0.3  # inches left of a panel, below and above it, for its labels


class _View(NamedTuple):
    """The rows of one trace, and how they are shown."""

    rows: pd.DataFrame
    x: str
    others: list[str]
    signal: str
    scale: float
    unit: str | None
    style: dict[str, Any]

    def shown(self, name: str) -> tuple[float, str]:
        """The divisor and the label of a coordinate. That of the horizontal axis always applies."""
        is_scaled = name == self.x or is_rate(name)
        return (self.scale, axis_label(name, self.unit)) if is_scaled else (1.0, axis_label(name))

    @property
    def residuals(self) -> pd.Series:
        """The data less the model, divided by sigma if there is one."""
        return (self.rows["data"] - self.rows["model"]) / self.rows.get("sigma", 1.0)


def fit(
    fit: Fit,
    *,
    ax: "Axes | None" = None,
    x: str | None = None,
    scale: float = 1.0,
    unit: str | None = None,
    alternatives: bool = False,
    **style: Any,
) -> "Axes":
    """The data as dots and the model as a line, over a strip with the residuals.

    An amplitude is also drawn in the complex plane, a map as three images, and the traces of a
    joint fit side by side. All of it stays inside ``ax``. The options are those of
    :func:`spectrum`. With ``alternatives``, the curves of ``Fit.alternatives`` are dashed, and all
    curves are drawn between the data's points too, where an alias differs from the best fit.
    """
    as_instance(fit, "fit", Fit, "what cavitykit.fit returned")
    panels = [*_panels(fit, x, as_positive(scale, "scale"), unit, style)]
    if as_flag(alternatives, "alternatives"):
        panels = [
            (functools.partial(_with_alternatives, fit) if draw is _curves else draw, *rest)
            for draw, *rest in panels
        ]
    ax = given_or_new(ax, None if len(panels) == 1 else (4.2 * len(panels), 4))
    if len(panels) == 1:
        panels[0][0](ax, panels[0][2])
        return ax
    ax.set_axis_off()
    width, height = ax.get_position().size * ax.figure.get_size_inches()  # type: ignore[union-attr]
    left = min(_MARGINS[0] / width, 0.3 / len(panels))
    below, above = (min(each / height, 0.2) for each in _MARGINS[1:])
    for index, (draw, title, view) in enumerate(panels):
        box = index / len(panels) + left, below, 0.97 / len(panels) - left, 1 - below - above
        draw(panel := ax.inset_axes(box), view)
        panel.set_title(title, fontsize="medium", loc="right")
        panel.locator_params(nbins=4)
    return ax


def _panels(fit: Fit, x: str | None, scale: float, unit: str | None, style: dict) -> Iterator[Any]:
    """Each function that draws one, with its title and its view."""
    labels = list(fit.variable) if isinstance(fit.variable, dict) else [None]
    if x is not None:
        as_choice(x, "x", [name for name in fit.rows if name not in FOUND])
    for label in labels:
        rows = fit.rows if label is None else fit.rows[fit.rows["trace"] == label]
        rows = rows.dropna(axis="columns", how="all")
        if not rows["data"].to_numpy().imag.any() and not rows["model"].to_numpy().imag.any():
            rows = rows.assign(**{name: rows[name].to_numpy().real for name in ("data", "model")})
        counts = {name: rows[name].nunique() for name in rows if name not in FOUND}
        along = x if x in counts else max(counts, key=counts.__getitem__)
        others = [name for name in counts if name != along and 1 < counts[name] < len(rows)]
        variable = fit.variable if label is None else fit.variable[label]
        is_scaled = any(name.startswith("scale") for name in fit.values)
        reading = getattr(
            fit.instrument if label is None else fit.instrument[label], "reading", "linear"
        )
        signal = "signal" if is_scaled else axis_label(variable)
        signal += {"linear": "", "magnitude": " (magnitude)", "dB": " (dB)"}[reading]
        view, prefix = (
            _View(rows, str(along), others, signal, scale, unit, style),
            f"{label}: " * bool(label),
        )
        if len(others) == 1 and counts[others[0]] > _LABELLED and rows[others[0]].dtype.kind == "f":
            for name in ("data", "model", "residual"):
                yield lambda ax, view, name=name: _image(ax, view, name), prefix + name, view
            continue
        yield _curves, label or "", view
        if rows["data"].dtype.kind == "c":
            yield _plane, label or "", view


def _each_curve(view: _View) -> Iterator[tuple[str, pd.DataFrame]]:
    curves = list(view.rows.groupby(view.others)) if view.others else [((), view.rows)]
    for key, curve in curves:
        words = [
            value_label(
                name, value if isinstance(value, str) else np.float64(value), view.scale, view.unit
            )
            for name, value in zip(view.others, key, strict=True)
        ]
        yield ", ".join(words) if len(curves) <= _LABELLED else "", curve.sort_values(view.x)


def _curves(ax: "Axes", view: _View) -> None:
    rows, (scale, label) = view.rows, view.shown(view.x)
    parts = [PARTS["real"], PARTS["imag"]] if rows["data"].dtype.kind == "c" else [("", np.real)]
    strip = ax.inset_axes((0, 0, 1, _STRIP), sharex=ax)
    for words, curve in _each_curve(view):
        along, data, model = (
            curve[view.x] / scale,
            curve["data"].to_numpy(),
            curve["model"].to_numpy(),
        )
        for word, take in parts:
            name = ", ".join(filter(None, [words, word])) or None
            (line,) = ax.plot(along, take(model), **{"label": name, "zorder": 3, **view.style})
            dots: dict[str, Any] = {
                "color": line.get_color(),
                "markersize": 3,
                "markeredgewidth": 0,
            }
            dots["alpha"] = 0.6 if len(curve) < 300 else 0.3
            bars = curve.get("sigma") if len(curve) < 300 else None
            ax.errorbar(along, take(data), bars, fmt="o", elinewidth=0.6, **dots)
            strip.plot(along, take(view.residuals[curve.index].to_numpy()), "o", **dots)
    strip.axhline(0, color="0.3", linewidth=0.8)
    strip.set_ylabel("residual" + "/σ" * ("sigma" in rows), fontsize="small")
    strip.tick_params(labelbottom=False, labelsize="small")
    strip.yaxis.get_offset_text().set_visible(False)
    strip.yaxis.set_major_formatter("{x:.2g}")
    low, high = ax.get_ylim()
    ax.set_yticks([tick for tick in ax.get_yticks() if low < tick < high])
    ax.set(xlabel=label, ylim=(high - (high - low) / (0.97 - _STRIP), high))
    ax.set_ylabel(view.signal, y=(1 + _STRIP) / 2)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False, fontsize="small", bbox_to_anchor=(0, _STRIP, 1, 1 - _STRIP))


def _with_alternatives(fit: Fit, ax: "Axes", view: _View) -> None:
    if view.others:
        raise ValueError(
            f"alternatives=True draws single curves, but this data runs over {view.others[0]}. "
            "Use Fit.model(alternative=0) for the model of an alternative."
        )
    _curves(ax, view._replace(style=view.style | {"linestyle": "none", "label": None}))
    along = view.rows[view.x]
    fine = {view.x: np.linspace(along.min(), along.max(), _FINE)}
    trace = view.rows["trace"].iloc[0] if "trace" in view.rows else None
    for index in (None, *range(len(fit.alternatives))):
        curve = fit.model(trace, index, **fine).values.ravel()
        style: dict[str, Any] = {"color": "k", "label": "best fit"}
        if index is not None:
            label = f"alternative {index}"
            style = {"color": f"C{index + 2}", "label": label, "linestyle": "--", "linewidth": 1}
        for part in [curve.real, curve.imag][: 1 + np.iscomplexobj(curve)]:
            ax.plot(fine[view.x] / view.scale, part, **style, scaley=False)
            style.pop("label", None)
    ax.legend(fontsize="small", loc="upper right", framealpha=0.9)


def _plane(ax: "Axes", view: _View) -> None:
    for _, curve in _each_curve(view):
        data, model = curve["data"].to_numpy(), curve["model"].to_numpy()
        (line,) = ax.plot(model.real, model.imag, **{"zorder": 3, **view.style})
        ax.plot(data.real, data.imag, "o", color=line.get_color(), ms=3, mew=0, alpha=0.4)
    ax.set(xlabel=f"Re {view.signal}", ylabel=f"Im {view.signal}")
    ax.set_aspect("equal", adjustable="datalim")


def _image(ax: "Axes", view: _View, name: str) -> None:
    """An amplitude is shown by its size. Data and model share their colours."""
    rows, (y,) = view.rows, view.others
    take = np.abs if rows["data"].dtype.kind == "c" else np.real
    values = take((view.residuals if name == "residual" else rows[name]).to_numpy())
    table = (
        pd.Series(values).groupby([rows[y].to_numpy(), rows[view.x].to_numpy()]).mean().unstack()
    )
    limits = np.percentile(take(rows["data"].to_numpy()), [0, 100])
    limits = abs(values).max() * np.array([-1, 1]) if name == "residual" else limits
    (across, x_label), (up, y_label) = view.shown(view.x), view.shown(y)
    colours = {
        "cmap": "RdBu_r" if name == "residual" else None,
        "vmin": limits[0],
        "vmax": limits[1],
    }
    mesh = ax.pcolormesh(
        table.columns / across, table.index / up, table, rasterized=True, **colours
    )
    ax.set(xlabel=x_label, ylabel=y_label)
    bar = ax.figure.colorbar(
        mesh, ax.inset_axes((0, 1.02, 0.6, 0.03)), orientation="horizontal", ticklocation="top"
    )
    bar.set_ticks(list(limits), labels=[f"{each:.2g}" for each in limits], fontsize="x-small")

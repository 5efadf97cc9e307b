"""Learning curves, the ensemble's growth, and box plots of runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from harjax.metrics.significance import stars
from harjax.runs.compare import Row
from harjax.runs.report.figures import BLUE, colours, new_figure, shortened

_CURVES = {
    "loss": "training loss",
    "val_macro_f1": "validation macro F1",
    "error": "weighted training error",
    "alpha": "the tree's vote",
}
_MOST_NAMED = 12


def learning_figure(history: dict[str, Any]) -> Figure:
    """A line for each member, from the content of history.json."""
    rows, members = history["epochs"], history["members"]
    counter, keys = "epoch" if "epoch" in rows[0] else "round", [k for k in _CURVES if k in rows[0]]
    is_named = 1 < len(members) <= _MOST_NAMED
    figure = new_figure(2.7 + 0.2 * is_named * -(-len(members) // 4))
    for axes, key in zip(figure.subplots(1, len(keys), squeeze=False)[0], keys, strict=True):
        axes.set_prop_cycle(color=colours(len(members)) if is_named else [BLUE])
        values = np.array([row[key] for row in rows], float)
        lines = axes.plot(
            [row[counter] for row in rows], values, lw=1.2, marker="." * (len(rows) < 12)
        )
        axes.set(xlabel=counter, ylabel=_CURVES[key])
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if is_named:
        figure.legend(lines, [*map(shortened, members)], loc="outside lower center", ncols=4)
    return figure


def growth_figure(curves: Sequence[Sequence[float]]) -> Figure:
    """Macro F1 by the number of members: a line for each seed and fold."""
    figure = new_figure(2.5)
    axes = figure.subplots()
    for curve in curves:
        axes.plot(
            range(1, len(curve) + 1), curve, ".-", color=BLUE, alpha=max(1 / len(curves), 0.5)
        )
    axes.set(xlabel="members", ylabel="test macro F1")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def box_figure(rows: Sequence[Row], metric: str) -> Figure:
    """A box for each row, with a dot for each seed and fold and its test's verdict."""
    figure = new_figure(0.9 + 0.36 * len(rows))
    axes = figure.subplots()
    values = [[score for score in row.scores if score is not None] for row in rows]
    axes.boxplot(
        values,
        orientation="horizontal",
        widths=0.55,
        showfliers=False,
        patch_artist=True,
        boxprops={"facecolor": "#dbe7f5", "edgecolor": BLUE},
        medianprops={"color": BLUE, "linewidth": 2},
        tick_labels=[f"{shortened(row.run)}: {shortened(row.predictor, 20)}" for row in rows],
    )
    for position, (row, own) in enumerate(zip(rows, values, strict=True), start=1):
        axes.plot(own, [position] * len(own), ".", color="#1c2330", zorder=3)
        verdict = (
            row.test
            if row.p_value is None
            else f"{stars(row.p_value) or 'n.s.'}  p = {row.p_value:.2g}"
        )
        axes.text(1.02, position, verdict, va="center", transform=axes.get_yaxis_transform())
    axes.invert_yaxis()
    axes.set_xlabel(metric)
    axes.grid(axis="x", color="#e3e7ed")
    return figure

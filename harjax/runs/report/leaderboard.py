"""A benchmark's standings as Markdown and as a page, with a critical-difference diagram."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from harjax.errors import listed
from harjax.runs.rankings import Ranks, Standings
from harjax.runs.report.figures import BLUE, inline, new_figure, shortened, styled
from harjax.runs.report.html import page, section, table
from harjax.storage import write_text

_COSTS = {"seconds": "seconds", "cpu_seconds": "CPU seconds", "size_kb": "kB"}
_OF_CLIPS = {
    "continuous": "each test person's clips are joined end to end",
    "per_recording": "each clip gets one label and counts once",
}


class Sheet(NamedTuple):
    title: str
    note: str
    header: list[str]
    rows: list[list[str]]


def write_standings(folder: Path, standings: Standings) -> None:
    own, ranks = list(sheets(standings)), standings.ranks()
    write_text(folder / "results.md", "\n".join(map(_markdown, own)))
    parts = [section(each.title, each.note, table(each.header, each.rows)) for each in own]
    if ranks and ranks.critical:
        note = (
            f"Ranks more than {ranks.critical:.2f} apart differ by Nemenyi's test at 5 %. A bar "
            "joins methods that do not."
        )
        with styled():
            figure = inline(difference_figure(standings.methods, ranks), "Mean ranks")
        parts.insert(2, section("Critical difference", note, figure))
    write_text(folder / "report.html", page("Benchmark", Markup().join(parts)))


def sheets(standings: Standings) -> Iterator[Sheet]:
    yield _scores(standings)
    yield _overall(standings)
    if gains := standings.gains():
        rows = [
            [
                *(each.method, each.baseline, f"{each.differences.mean():+.3f}"),
                f"{(each.differences > 0).sum()} of {len(each.differences)}",
                _shown(each.p_value, ".2g"),
            ]
            for each in gains
        ]
        note = "The mean difference over datasets, and Wilcoxon's two-tailed test of it."
        yield Sheet("Beside baselines", note, ["method", "baseline", "gain", "ahead on", "p"], rows)
    people = {r["dataset"]: r["test_people"] for r in standings.results if "test_people" in r}
    yield Sheet("Test people", "", ["dataset", "people"], [[n, p] for n, p in people.items()])
    if failures := standings.failures:
        rows = [[str(each[k]) for k in ("method", "dataset", "seed", "error")] for each in failures]
        yield Sheet("Failed", "", ["method", "dataset", "seed", "error"], rows)


def _scores(standings: Standings) -> Sheet:
    def cell(method: int, dataset: int) -> str:
        text = "failed" if standings.failures else ""
        if summary := standings.summary(method, dataset):
            mean, half, count = summary
            text = f"{mean:.3f}" + (f" ± {half:.3f}" if half is not None else "")
            text += f" (n = {count})" * (count < len(standings.seeds))
        known = standings.published.get(standings.methods[method], {})
        return text + (
            f" [{known[name]:g}]" if (name := standings.datasets[dataset]) in known else ""
        )

    note = f"Test {standings.metric}, the mean of seeds {listed(standings.seeds, 40)}"
    note += ", with its 95 % interval over seeds" * (len(standings.seeds) > 1) + "."
    note += " Published figures are in brackets, and may be of another protocol." * bool(
        standings.published
    )
    for kind, meaning in _OF_CLIPS.items():
        names = dict.fromkeys(r["dataset"] for r in standings.results if r.get("scores") == kind)
        if names:
            note += f" For {listed(names, 40)}, {meaning}."
    rows = [
        [name, *(cell(method, dataset) for dataset in range(len(standings.datasets)))]
        for method, name in enumerate(standings.methods)
    ]
    return Sheet("Scores", note, ["method", *standings.datasets], rows)


def _overall(standings: Standings) -> Sheet:
    ranks, names, rows = standings.ranks(), np.array(standings.datasets), []
    for at, method in enumerate(standings.methods):
        own = standings.scores[at, standings.is_whole]
        rows.append(
            [
                method,
                _shown(own.mean() if own.size else None, ".3f"),
                _shown(ranks.mean[at] if ranks else None, ".2f"),
                *(_shown(standings.cost(method, key), ",.0f") for key in _COSTS),
            ]
        )
    note = "Seconds are of a whole run, with its reading, compiling and scoring."
    if ranks and ranks.p_value is not None:
        note += f" Friedman's test over {ranks.blocks} gives p = {ranks.p_value:.2g}."
    if not standings.is_alike.all():
        note += (
            f" Left out, as methods had different test data: {listed(names[~standings.is_alike])}."
        )
    differences = (
        f" {each['method']} on {each['dataset']}: {each['test_difference']}."
        for each in standings.results
        if each.get("test_difference")
    )
    note += "".join(dict.fromkeys(differences))
    if (lacking := standings.is_alike & ~standings.is_whole).any():
        note += f" Left out, as some cell has no score: {listed(names[lacking])}."
    return Sheet("Overall", note, ["method", "mean", "mean rank", *_COSTS.values()], rows)


def _shown(value: float | None, layout: str) -> str:
    return "" if value is None or np.isnan(value) else format(value, layout)


def _markdown(sheet: Sheet) -> str:
    def plain(text: str) -> str:
        return re.sub(r"([\\`*<>|&!~]|\](?=[(\[:])|\b_|_\b)", r"\\\1", " ".join(text.split()))

    lines = [f"| {' | '.join(map(plain, row))} |" for row in (sheet.header, *sheet.rows)]
    lines.insert(1, "|---" * len(sheet.header) + "|")
    return (
        "\n\n".join(filter(None, [f"## {sheet.title}", plain(sheet.note), "\n".join(lines)])) + "\n"
    )


def cliques(ranks: Sequence[float], critical: float) -> list[tuple[int, int]]:
    """Of rising ranks, the first and last of each longest run that lies within `critical`."""
    lasts = np.searchsorted(ranks, np.add(ranks, critical), side="right") - 1
    is_new = np.diff(lasts, prepend=-1) > 0
    return [
        (first, int(last)) for first, last in enumerate(lasts) if last > first and is_new[first]
    ]


def difference_figure(methods: Sequence[str], ranks: Ranks) -> Figure:
    order = np.argsort(ranks.mean, kind="stable")[: np.isfinite(ranks.mean).sum()]
    mean, count, half = ranks.mean[order], len(order), (len(order) + 1) // 2
    bars = cliques(mean.tolist(), ranks.critical or 0)
    figure = new_figure(0.9 + 0.13 * len(bars) + 0.26 * half)
    axes = figure.subplots()
    for row, (first, last) in enumerate(bars, start=1):
        ends = mean[[first, last]] + np.array([-0.03, 0.03])
        axes.plot(
            ends, [row / 2] * 2, color=BLUE, lw=4, solid_capstyle="butt", clip_on=False, zorder=3
        )
    for at, (index, rank) in enumerate(zip(order, mean, strict=True)):
        is_left = at < half
        depth, edge = (
            len(bars) / 2 + 1 + (at if is_left else count - 1 - at),
            1 if is_left else count,
        )
        axes.plot([rank, rank, edge], [0, depth, depth], color="#556070", lw=1, clip_on=False)
        text, side = f"{shortened(methods[index])} ({rank:.2f})", "right" if is_left else "left"
        axes.annotate(
            text,
            (edge, depth),
            (-6 if is_left else 6, 0),
            textcoords="offset points",
            ha=side,
            va="center",
        )
    axes.set(
        xlim=(1, count), ylim=(len(bars) / 2 + half + 0.4, 0), xticks=range(1, count + 1), yticks=[]
    )
    axes.xaxis.tick_top()
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.spines["top"].set_visible(True)
    return figure

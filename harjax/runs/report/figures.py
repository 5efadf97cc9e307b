"""Making Matplotlib figures in one style, and writing them. Text in them is never mathematics."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib as mpl
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from harjax.errors import HarjaxError, listed
from harjax.runs.report.html import page, tag
from harjax.storage import atomic, write_text

SUFFIXES = (".html", ".png", ".svg", ".pdf")
BLUE = "#2563a8"
_STYLE = {
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "harjax",
    "font.size": 9,
    "font.family": "sans-serif",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8892a0",
    "legend.frameon": False,
}


@contextmanager
def styled() -> Iterator[None]:
    """Figures are made and written within this."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def new_figure(height_in: float) -> Figure:
    return Figure(figsize=(9.6, height_in), layout="constrained")


def colours(count: int) -> np.ndarray:
    """(count, 4) colours that differ as much as they can."""
    if count > 20:
        return mpl.colormaps["turbo"](np.arange(count) * 0.618 % 1)
    return mpl.colormaps["tab20"]([*range(0, 20, 2), *range(1, 20, 2)])[:count]


def shortened(text: str, most: int = 32) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


def inline(figure: Figure, description: str) -> Markup:
    """The figure as an element of a page."""
    text = io.StringIO()
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    svg = Markup(text.getvalue()[text.getvalue().index("<svg") :])
    return tag("figure", svg, role="img", **{"aria-label": description})


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise HarjaxError(
            path, "it is no name for a plot", f"End it with one of {listed(SUFFIXES)}."
        )


def save(figure: Figure, path: Path, title: str, note: str, *more: Markup) -> None:
    """Writes a page, or by the path's suffix the figure alone."""
    if path.suffix.lower() == ".html":
        write_text(path, page(title, tag("p", note, class_="note"), inline(figure, title), *more))
        return
    with atomic(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=150)

"""A page from parts. Plain strings are always escaped; only `Markup` is taken as HTML."""

from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import Any

from markupsafe import Markup

_PAGE = Markup("""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<title>{title}</title>
<style>{style}</style>
</head>
<body><main>
<h1>{title}</h1>
{body}
</main></body>
</html>
""")  # noqa: E501


def page(title: str, *parts: Markup) -> str:
    style = Markup(files(__package__).joinpath("style.css").read_text("utf-8"))
    return str(_PAGE.format(title=title, style=style, body=Markup("\n").join(parts)))


def tag(name: str, *content: Any, **attributes: object) -> Markup:
    """An element. Write `class_` for the attribute `class`."""
    pairs = (Markup(' {}="{}"').format(k.rstrip("_"), v) for k, v in attributes.items())
    return Markup("<{0}{1}>{2}</{0}>").format(name, Markup().join(pairs), Markup().join(content))


def section(title: str, note: str, *content: Markup) -> Markup:
    return tag("section", tag("h2", title), tag("p", note, class_="note"), *content)


def table(header: Sequence[object], rows: Iterable[Sequence[object]], kind: str = "") -> Markup:
    """Each row starts with its header cell. A cell that is already a `td` stays as it is."""

    def cell(content: object) -> object:
        is_cell = isinstance(content, Markup) and content.startswith("<td")
        return content if is_cell else tag("td", content)

    head = tag("thead", tag("tr", *(tag("th", tag("span", name), scope="col") for name in header)))
    body = (tag("tr", tag("th", first, scope="row"), *map(cell, rest)) for first, *rest in rows)
    return tag(
        "div", tag("table", head if header else "", tag("tbody", *body), class_=kind), class_="wide"
    )


def bar(share: float) -> tuple[str, Markup]:
    """A score from 0 to 1 as two cells: the number, and a bar."""
    fill = tag("span", tag("span", style=f"width:{100 * max(share, 0):.0f}%"), class_="bar")
    return f"{share:.3f}", fill

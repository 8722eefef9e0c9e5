"""One HTML page that opens offline."""

import html
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import jinja2
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

BLUE, ORANGE, GREEN, RED, PURPLE, GREY = (
    "#2563a8",
    "#e08a1e",
    "#2e8b57",
    "#c8372d",
    "#7b52a8",
    "#8a939c",
)
_TEMPLATE = go.layout.Template(
    layout={
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": "#1d2731"},
        "colorway": [BLUE, ORANGE, GREEN, PURPLE, RED, "#1b9aaa", "#8c564b", "#c2579c"],
        "margin": {"l": 76, "r": 24, "t": 56, "b": 56},
        "legend": {"orientation": "h", "x": 0, "y": 1.0, "yanchor": "bottom"},
        "xaxis": {
            "gridcolor": "#e6e9ec",
            "zerolinecolor": "#c9ced3",
            "exponentformat": "none",
        },
        "yaxis": {
            "gridcolor": "#e6e9ec",
            "zerolinecolor": "#c9ced3",
            "exponentformat": "power",
        },
    }
)


@dataclass(frozen=True)
class Block:
    """A heading with some text, and a figure or a table whose first row is its header."""

    title: str
    text: str = ""
    figure: go.Figure | None = None
    table: Sequence[Sequence[str]] = ()


@dataclass(frozen=True)
class Page:
    headline: str
    blocks: Sequence[Block]
    tone: Literal["good", "bad", "plain"] = "plain"


def plain(text: str) -> str:
    """A user's name for a Plotly label, which would otherwise obey some HTML."""
    return html.escape(text, quote=False).replace("%{", "% {")


def figure(x_title: str = "", y_title: str = "", height: int = 360) -> go.Figure:
    layout = {
        "template": _TEMPLATE,
        "height": height,
        "xaxis_title": x_title,
        "yaxis_title": y_title,
    }
    return go.Figure(layout=go.Layout(**layout))


def write_report(path: Path, page: Page, **about: Any) -> None:
    """`about` holds the title, facts, warnings, case and versions that every report shows."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rollcut.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    # Plotly's JSON writes <, > and / as escapes, so it cannot close the script that holds it.
    figures = [block.figure.to_json() if block.figure else None for block in page.blocks]
    text = environment.get_template("report.html").render(
        page=page, figures=figures, plotly=get_plotlyjs(), **about
    )
    path.write_text(text, encoding="utf-8")

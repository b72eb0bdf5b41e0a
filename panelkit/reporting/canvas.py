"""Drawing in one style, saved as SVG and PDF with the same bytes each time."""

from __future__ import annotations

import io
import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from panelkit.reporting.blocks import Picture
from panelkit.reporting.escaping import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH = 6.4
# Told apart by people with any common colour blindness; markers and dashes serve in print.
COLOURS = ("#1f5a96", "#c8551b", "#1b8a6b", "#a5508f", "#b08900", "#3f9ccb", "#333333")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", "-.", ":")
GREY = "#8a9099"
_STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "font.family": "DejaVu Sans",
    "axes.titlesize": 8.5,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": "#333333",
    "ytick.labelcolor": "#333333",
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "figure.labelsize": 8.5,
    "figure.constrained_layout.wspace": 0.06,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "text.parse_math": False,  # a label with dollar signs is text
    "svg.fonttype": "none",
    "svg.hashsalt": "panelkit",
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


@contextmanager
def canvas(height: float) -> Iterator[Figure]:
    """A figure of the page's width, whatever the user's matplotlibrc says."""
    import matplotlib
    from matplotlib.figure import Figure

    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context(defaults | _STYLE), warnings.catch_warnings():
        # A missing glyph shows as a box in the PDF, and the browser finds a font for it.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        yield Figure(figsize=(WIDTH, height), layout="constrained")


def panels(figure: Figure, count: int, across: int, **sharing: bool) -> list[Axes]:
    """`count` axes in rows of `across`."""
    down = -(-count // across)
    grid = figure.subplots(down, across, squeeze=False, **sharing)  # type: ignore[call-overload]
    every: list[Axes] = list(grid.flat)
    for index in range(count, len(every)):
        every[index].set_visible(False)
        every[index - across].tick_params(labelbottom=True)
    return every[:count]


def fitted(text: object, width: int = 32, lines: int = 2) -> str:
    """A label that cannot crowd out the plot."""
    return textwrap.fill(printable(str(text)), width, max_lines=lines, placeholder="…")


def picture(figure: Figure, name: str, title: str, note: str = "") -> Picture:
    """Call this inside `canvas`."""
    svg, pdf = io.StringIO(), io.BytesIO()
    figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    figure.set_layout_engine("none")  # the layout is found, and finding it is most of the work
    figure.savefig(
        pdf, format="pdf", metadata=dict.fromkeys(("CreationDate", "Creator", "Producer"))
    )
    return Picture(name, title, note, _inline(svg.getvalue(), name), pdf.getvalue())


def _inline(svg: str, name: str) -> str:
    """The SVG as an element of a page, on which no two identifiers may be equal."""
    svg = re.sub(r"<style.*?</style>", "", svg[svg.index("<svg") :], count=1, flags=re.DOTALL)

    def own_identifiers(tag: re.Match[str]) -> str:
        text = re.sub(r'^<g id="[^"]*"', "<g", tag[0])
        text = re.sub(r' xmlns(:\w+)?="[^"]*"', "", text)
        return re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{name}-", text)

    return re.sub(r">\s+<", "><", re.sub(r"<[^>]*>", own_identifiers, svg))

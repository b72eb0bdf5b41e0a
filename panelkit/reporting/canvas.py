"""Drawing in one style, saved as SVG and PDF with the same bytes each time."""

from __future__ import annotations

import io
import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

from panelkit.reporting.blocks import Picture
from panelkit.reporting.escaping import printable
from panelkit.reporting.ticks import set_ticks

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
    "font.size": 9.5,
    # STIX comes with matplotlib and suits a paper. It is embedded in a third of DejaVu's time.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # or its place is searched for at every drawing
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": "#333333",
    "ytick.labelcolor": "#333333",
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "figure.labelsize": 9.5,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "text.parse_math": False,  # a label with dollar signs is text
    "svg.fonttype": "none",
    "svg.hashsalt": "panelkit",
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


# For Chinese, Japanese and Korean, if installed. Only TrueType fonts can be embedded.
_FURTHER_FONTS = (
    *("Microsoft YaHei", "SimSun", "Songti SC", "WenQuanYi Micro Hei", "WenQuanYi Zen Hei"),
    *("Arial Unicode MS", "Droid Sans Fallback", "MS Gothic", "Malgun Gothic"),
)
_BROWSER_FONTS = "STIXGeneral, 'Times New Roman', Times, 'Liberation Serif', 'Nimbus Roman', serif"


@contextmanager
def _styled() -> Iterator[list[warnings.WarningMessage]]:
    """Our style, whatever the user's matplotlibrc says, and what matplotlib says meanwhile."""
    import matplotlib
    from matplotlib.font_manager import get_font_names

    style: dict[Any, Any] = {
        key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"
    }
    installed = set(get_font_names())
    fonts = [*_STYLE["font.family"], *(name for name in _FURTHER_FONTS if name in installed)]
    style |= _STYLE | {"font.family": fonts}
    with matplotlib.rc_context(style), warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        yield said


@contextmanager
def canvas(height: float) -> Iterator[Figure]:
    """A figure of the page's width."""
    from matplotlib.figure import Figure

    with _styled():
        yield Figure(figsize=(WIDTH, height))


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
    from matplotlib.backends.backend_pdf import FigureCanvasPdf
    from matplotlib.backends.backend_svg import FigureCanvasSVG

    svg, pdf = io.StringIO(), io.BytesIO()
    if figure.axes:
        _lay_out(figure)
    # `savefig` would draw each format twice.
    FigureCanvasSVG(figure).print_svg(  # type: ignore[no-untyped-call]
        svg, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    with _styled() as said:
        metadata = dict.fromkeys(("CreationDate", "Creator", "Producer"))
        FigureCanvasPdf(figure).print_pdf(pdf, metadata=metadata)  # type: ignore[no-untyped-call]
    codes = re.findall(r"Glyph (\d+) ", " ".join(str(one.message) for one in said))
    missing = "".join(sorted({chr(int(code)) for code in codes}))
    inline = _inline(svg.getvalue(), name)
    return Picture(name, title, note, inline, pdf.getvalue(), partial(_png, figure), missing)


def _png(figure: Figure) -> bytes:
    png = io.BytesIO()
    with _styled():
        figure.savefig(png, format="png", dpi=250, metadata={"Software": None})
    return png.getvalue()


def _lay_out(figure: Figure) -> None:
    """Choose the ticks and the margins, once for all formats."""
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    width, height = 72 * figure.get_size_inches()
    longest = max((len(text) for axes in figure.axes for text in _fixed_labels(axes)), default=0)
    for axes in figure.axes:
        place = axes.get_subplotspec()
        down, across = place.get_gridspec().get_geometry() if place else (1, 1)
        set_ticks(axes.xaxis, (width - 30 - 5 * longest) / across - 22, across=True)
        set_ticks(axes.yaxis, (height - 30) / down - 15, across=False)
    ConstrainedLayoutEngine(wspace=0.06).execute(figure)


def _fixed_labels(axes: Axes) -> list[str]:
    """The words up the left side, which take room from the plot."""
    from matplotlib.ticker import FixedLocator

    is_fixed = isinstance(axes.yaxis.get_major_locator(), FixedLocator)
    return [label.get_text() for label in axes.get_yticklabels()] if is_fixed else []


def _inline(svg: str, name: str) -> str:
    """The SVG as an element of a page, on which no two identifiers may be equal."""
    svg = re.sub(r"<style.*?</style>", "", svg[svg.index("<svg") :], count=1, flags=re.DOTALL)

    def own_identifiers(tag: re.Match[str]) -> str:
        text = re.sub(r'^<g id="[^"]*"', "<g", tag[0])
        text = re.sub(r"'STIXGeneral'[^;\"]*", _BROWSER_FONTS, text)
        text = re.sub(r' xmlns(:\w+)?="[^"]*"', "", text)
        return re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{name}-", text)

    return re.sub(r">\s+<", "><", re.sub(r"<[^>]*>", own_identifiers, svg))

"""Maps of the panel, entities down and periods across: which rows exist, and which are treated."""

from collections.abc import Mapping

import numpy as np

from panelkit.data.panel import Layout, Panel
from panelkit.numerics.arrays import Floats, Integers
from panelkit.reporting.blocks import Picture
from panelkit.reporting.canvas import canvas, fitted, picture
from panelkit.reporting.labels import level_label

_MOST_BANDS = 300
_ABSENT, _PRESENT, _UNTREATED, _TREATED = "#f1f3f6", "#5d8cba", "#c9d9ea", "#1f5a96"


def coverage_picture(panel: Panel, name: str, labels: Mapping[str, str]) -> Picture:
    """Which entities are present when. Many entities are pooled into bands."""
    layout = Layout(panel)
    note = "Dark where the data have a row. Entities are ordered by their first and last period."
    shares, order = coverage_shares(layout)
    colours = _mixed(shares, _ABSENT, _PRESENT)
    return _map(layout, colours, order, labels, 20, name, "Coverage of the panel", note)


def timing_picture(
    panel: Panel, treated: Floats, labels: Mapping[str, str], name: str, title: str, note: str
) -> Picture:
    """`treated` is 0, 1 or missing for each row."""
    layout = Layout(panel)
    starts = np.flatnonzero(np.diff(layout.entities, prepend=-1))
    onsets = np.minimum.reduceat(np.where(treated == 1, layout.periods, np.inf), starts)
    order = np.lexsort((-np.add.reduceat(treated == 1, starts, dtype=np.int64), onsets))
    present = _shares(layout, order, np.isfinite(treated).astype(float))
    under = _shares(layout, order, (treated == 1).astype(float)) / np.maximum(present, 1e-12)
    colours = 1 - present[..., None] * (1 - _mixed(under, _UNTREATED, _TREATED))
    own = (
        "Dark where treated, light where not, and white without data. Entities are ordered by "
        "their first treated period."
    )
    return _map(layout, colours, order, labels, 55, name, title, f"{own} {note}".strip())


def coverage_shares(layout: Layout) -> tuple[Floats, Integers]:
    """The share of rows present in each band of entities and periods, and the entities' order."""
    starts = np.flatnonzero(np.diff(layout.entities, prepend=-1))
    sizes = np.diff(starts, append=len(layout.entities))
    order = np.lexsort((-sizes, -layout.periods[starts + sizes - 1], layout.periods[starts]))
    return _shares(layout, order, None), order


def _shares(layout: Layout, order: Integers, values: Floats | None) -> Floats:
    """The sum of `values` in each band, over the rows that a complete panel would have there."""
    periods = layout.periods - layout.periods.min()
    count, span = len(order), int(periods.max()) + 1
    down, across = min(count, _MOST_BANDS), min(span, _MOST_BANDS)
    bands = np.argsort(order) * down // count
    cells = bands[layout.entities] * across + periods * across // span
    sums = np.bincount(cells, values, minlength=down * across)
    widths = np.diff(-(-np.arange(across + 1) * span // across))
    return sums.reshape(down, across) / np.outer(np.bincount(bands), widths)


def _mixed(shares: Floats, low: str, high: str) -> Floats:
    start, end = (np.array(list(bytes.fromhex(colour[1:]))) / 255 for colour in (low, high))
    mixed: Floats = start + shares[..., None] * (end - start)
    return mixed


def _map(
    layout: Layout,
    colours: Floats,
    order: Integers,
    labels: Mapping[str, str],
    most_named: int,
    name: str,
    title: str,
    note: str,
) -> Picture:
    panel, count = layout.panel, len(order)
    first, span = int(layout.periods.min()), int(np.ptp(layout.periods)) + 1
    named = count <= most_named
    with canvas(0.7 + 0.13 * max(count, 4) if named else 2.6) as figure:
        axes = figure.subplots()
        extent = (first - 0.5, first + span - 0.5, count + 0.5, 0.5)
        axes.imshow(colours.clip(0, 1), aspect="auto", interpolation="none", extent=extent)
        most = min(12, 60 // (len(layout.calendar.label(first)) + 2))
        ticks = range(first, first + span, -(-span // max(most, 1)))
        axes.set_xticks(ticks, [layout.calendar.label(tick) for tick in ticks])
        if span <= 60:
            axes.vlines(np.arange(1, span) + first - 0.5, *extent[2:], color="white", linewidth=0.8)
        if named:
            places = np.arange(count) + 1
            names = [level_label(layout, panel.entity, one) for one in layout.entity_values[order]]
            axes.set_yticks(places, [fitted(one, 24, 1) for one in names], fontsize=8)
            axes.hlines(places[1:] - 0.5, *extent[:2], color="white", linewidth=0.8)
        time, entity = (fitted(labels.get(key, key)) for key in (panel.time, panel.entity))
        axes.set(xlabel=time, ylabel=entity if named else "Entities")
        return picture(figure, name, title, note)

"""Draw a figure that is given as data, by a method or by a study's `plots`."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from panelkit.figures import Figure, Series
from panelkit.names import label_text
from panelkit.numerics.arrays import Floats
from panelkit.reporting.blocks import Picture
from panelkit.reporting.canvas import COLOURS, DASHES, MARKERS, canvas, fitted, panels, picture
from panelkit.reporting.labels import phrase_label
from panelkit.reporting.ticks import whole_numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure as Sheet

_MOST_LEGEND_ENTRIES = 12
# With more points than this, marks are drawn as an image to keep the files small.
_MOST_MARKS = 3000
_BACKGROUND = "#b9bec6"
_RULE: dict[str, Any] = {"color": "#59616c", "linewidth": 0.8, "linestyle": "--", "zorder": 1.5}


@dataclass(frozen=True)
class _Look:
    """`index` chooses the colour, marker and dashes. `width` is a bar's."""

    index: int
    label: str
    width: float


def chart_picture(chart: Figure, name: str, labels: Mapping[str, str]) -> Picture:
    charts = [labelled(one, labels) for one in small_plots(chart)]
    return tiled_picture(charts, name, chart.title, chart.note)


def labelled(chart: Figure, labels: Mapping[str, str]) -> Figure:
    return replace(
        chart,
        title=phrase_label(chart.title, labels),
        x_label=phrase_label(chart.x_label, labels),
        y_label=phrase_label(chart.y_label, labels),
        series=[replace(one, label=phrase_label(one.label, labels)) for one in chart.series],
    )


def small_plots(chart: Figure) -> list[Figure]:
    """A figure for each small plot, titled as that plot."""
    titles = dict.fromkeys(one.panel for one in chart.series) or [""]
    return [
        replace(chart, title=title, series=[one for one in chart.series if one.panel == title])
        for title in titles
    ]


def tiled_picture(
    charts: Sequence[Figure],
    name: str,
    title: str,
    note: str,
    across: int | None = None,
) -> Picture:
    """A plot for each chart, under its title. Axes with the same label have the same scale."""
    charts = _with_bars(charts)
    across = min(across or (2 if len(charts) == 4 else 3), len(charts))
    down = -(-len(charts) // across)
    series = [one for chart in charts for one in chart.series]
    colours = list(dict.fromkeys(one.label for one in series if one.role != "background"))
    shared = {
        "sharex": len({chart.x_label for chart in charts}) == 1,
        "sharey": len({chart.y_label for chart in charts}) == 1,
    }
    height = 0.6 + down * {1: 2.3, 2: 2.0}.get(across, 1.75)
    with canvas(min(height, 8.2)) as sheet:
        every = panels(sheet, len(charts), across, **shared)
        y_labels = [chart.y_label for chart in charts]
        for place, (axes, chart) in enumerate(zip(every, charts, strict=True)):
            first = y_labels.index(chart.y_label)
            if first < place and not shared["sharey"]:
                axes.sharey(every[first])
            alike = series if shared["sharex"] else list(chart.series)
            _draw_chart(axes, chart, _categories(alike), colours, across)
            axes.set_title(fitted(chart.title, 96 // across), loc="left")
            if place + across >= len(charts) or not shared["sharex"]:
                axes.set_xlabel(fitted(chart.x_label, 96 // across))
            if place % across == 0 or chart.y_label != y_labels[place - 1]:
                axes.set_ylabel(fitted(chart.y_label, 42 if across < 3 else 30))
        _draw_legend(sheet, every)
        return picture(sheet, name, title, note)


def _with_bars(charts: Sequence[Figure]) -> list[Figure]:
    """Histograms as bars. Those of one quantity share their bins."""

    def values(series: Series) -> Floats:
        return np.array([value for value in series.y if np.isfinite(value)], dtype=float)

    def counted(series: Series, x_label: str) -> Series:
        if series.style != "histogram":
            return series
        alike = [
            values(one)
            for chart in charts
            for one in chart.series
            if one.style == "histogram" and chart.x_label == x_label
        ]
        bins = int(np.clip(np.sqrt(max(map(len, alike))), 8, 40))
        edges = np.histogram_bin_edges(np.concatenate(alike), bins)
        counts = np.histogram(values(series), edges)[0]
        return replace(series, x=(edges[1:] + edges[:-1]) / 2, y=counts, style="bars")

    return [
        replace(chart, series=[counted(one, chart.x_label) for one in chart.series])
        for chart in charts
    ]


def _draw_chart(
    axes: Axes,
    chart: Figure,
    categories: Mapping[str, int],
    colours: Sequence[str],
    across: int,
) -> None:
    series = list(chart.series)
    places = [_positions(one, categories) for one in series]
    for one, x, (shift, width) in zip(series, places, _dodges(series, places), strict=True):
        index = 0 if one.role == "background" else colours.index(one.label)
        # matplotlib leaves out of the legend a label that starts with an underscore.
        label = fitted(one.label, 44).lstrip("_")
        _draw_series(axes, one, x + shift, _Look(index, label, width))
    if chart.horizontal is not None:
        axes.axhline(chart.horizontal, **_RULE)
    if (place := _vertical(chart, categories)) is not None:
        axes.axvline(place, **_RULE)
    if categories:
        _label_categories(axes, list(categories), 100 // across)
    elif places and _are_whole(np.concatenate(places)):
        whole_numbers(axes.xaxis)
    if all(one.style == "bars" and _are_whole(np.array(one.y)) for one in series):
        whole_numbers(axes.yaxis)


def _are_whole(values: Floats) -> bool:
    return bool((np.nan_to_num(values) % 1 == 0).all())


def _is_number(value: object) -> bool:
    return not isinstance(value, str) or bool(re.fullmatch(r"0|-?[1-9]\d{0,8}", value))


def _categories(series: Sequence[Series]) -> dict[str, int]:
    """The place of each label on the axis; none if all are numbers, as years are."""
    values = [value for one in series for value in one.x]
    if all(map(_is_number, values)):
        return {}
    labels = list(dict.fromkeys(map(label_text, values)))
    if all(re.match(r"\d{4}\D", label) for label in labels):
        # Periods, which a later series may start earlier.
        labels.sort(key=lambda label: [int(figures) for figures in re.findall(r"\d+", label)])
    return {label: place for place, label in enumerate(labels)}


def _positions(series: Series, categories: Mapping[str, int]) -> Floats:
    places = [categories[label_text(value)] for value in series.x] if categories else series.x
    return np.array(places, dtype=float)


def _vertical(chart: Figure, categories: Mapping[str, int]) -> float | None:
    if categories or chart.vertical is None:
        return categories.get(label_text(chart.vertical))
    return float(chart.vertical) if _is_number(chart.vertical) else None


def _dodges(series: Sequence[Series], places: Sequence[Floats]) -> list[tuple[float, float]]:
    """Each series' shift and width: bars and intervals at one place stand beside each other."""
    dodges = [(0.0, 0.0)] * len(series)
    for style, room in (("bars", 0.9), ("points", 0.55)):
        members = [
            index
            for index, one in enumerate(series)
            if one.style == style and (style == "bars" or tuple(one.lower))
        ]
        taken = np.concatenate([[], *(places[index] for index in members)])
        distinct = np.unique(taken[np.isfinite(taken)])
        step = float(np.diff(distinct).min()) if len(distinct) > 1 else 1.0
        count = len(members) if len(distinct) < len(taken) else 1
        for rank, index in enumerate(members):
            width = room * step / count
            dodges[index] = ((rank % count - (count - 1) / 2) * width, width)
    return dodges


def _draw_series(axes: Axes, series: Series, x: Floats, look: _Look) -> None:
    y = np.array(series.y, dtype=float)
    behind = series.role == "background"
    colour = _BACKGROUND if behind else COLOURS[look.index % len(COLOURS)]
    shared: dict[str, Any] = {"color": colour, "label": look.label, "zorder": 1 if behind else 2}
    if series.style == "bars":
        axes.bar(x, y, look.width, linewidth=0, **shared)
    elif series.style == "area":
        heights = 0.18 * y / (np.nanmax(np.abs(y), initial=0) or 1)
        strip: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "step": "mid"}
        axes.fill_between(x, 0, heights, alpha=0.35, linewidth=0, **strip, **shared)
    elif series.style == "arrow":
        arrow = {"arrowstyle": "->", "color": "#333333", "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (x[-1], y[-1]), (x[0], y[0]), arrowprops=arrow)
        axes.update_datalim(np.column_stack([x, y]))
    elif series.style == "points" or len(y) == 1:
        _draw_points(axes, series, x, look.index, shared)
    else:
        _draw_line(axes, series, x, look.index, shared)


def _limits(series: Series) -> tuple[Floats, Floats] | None:
    lower, upper = np.array(series.lower, dtype=float), np.array(series.upper, dtype=float)
    return (lower, upper) if len(lower) == len(upper) == len(tuple(series.y)) > 0 else None


def _draw_points(axes: Axes, series: Series, x: Floats, index: int, shared: dict[str, Any]) -> None:
    y, sizes = np.array(series.y, dtype=float), np.array(series.sizes, dtype=float)
    if limits := _limits(series):
        axes.vlines(x, *limits, color=shared["color"], linewidth=1)
    area: Any = 16 if len(y) <= 100 else 4
    if len(sizes):
        shares = np.abs(sizes) / (np.nanmax(np.abs(sizes)) or 1)
        # Many large dots would hide each other.
        area = 1.5 + shares * np.clip(400 / (np.nansum(shares) or 1), 10, 70)
    texts = tuple(series.texts)
    if texts and not len(sizes):
        area = 4
    marker = MARKERS[0 if len(sizes) else index % len(MARKERS)]
    axes.scatter(x, y, area, marker=marker, linewidths=0, rasterized=len(y) > _MOST_MARKS, **shared)
    for across, up, text in zip(x, y, texts, strict=False):
        if text and np.isfinite(across + up):
            place: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "fontsize": 6.5}
            axes.annotate(fitted(text, 30, 1), (across, up), (0, 2.5), in_layout=False, **place)


def _draw_line(axes: Axes, series: Series, x: Floats, index: int, shared: dict[str, Any]) -> None:
    stepped = series.style == "step"
    if limits := _limits(series):
        band: dict[str, Any] = {"step": "post" if stepped else None, "color": shared["color"]}
        axes.fill_between(x, *limits, alpha=0.16, lw=0, rasterized=len(x) > _MOST_MARKS, **band)
    dashes = {"background": "-", "dashed": "--"}.get(series.role, DASHES[index % len(DASHES)])
    axes.plot(
        x,
        np.array(series.y, dtype=float),
        linestyle=dashes if shared["label"] or series.role == "dashed" else "-",
        linewidth=0.6 if series.role == "background" else None,
        drawstyle="steps-post" if stepped else "default",
        **shared,
    )


def _label_categories(axes: Axes, labels: Sequence[str], room: int) -> None:
    """`room` is in characters. Periods are thinned out, and names turned before they are."""
    longest = min(max(map(len, labels)), 22) + 2
    are_names = not all(re.match(r"\d{4}\D", label) for label in labels)
    turned = are_names and len(labels) * longest > room
    # Turned names take small type before any is left out.
    size = float(np.clip(3.9 * room / len(labels), 4.5, 9)) if turned else 9
    most = 4 * room / size if turned else len(labels) if are_names else room / (1.2 * longest)
    step = -(-len(labels) // max(int(most), 1))
    shown = [fitted(label, 22, 1) for label in labels[::step]]
    axes.set_xticks(range(0, len(labels), step), shown, rotation=90 * turned, fontsize=size)


def _draw_legend(sheet: Sheet, every: Sequence[Axes]) -> None:
    handles: dict[str, Any] = {}
    for axes in every:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            handles.setdefault(label, handle)
    if 1 < len(handles) <= _MOST_LEGEND_ENTRIES:
        longest = max(len(line) for label in handles for line in label.splitlines())
        most = max(100 // (longest + 9), 1)
        across = -(-len(handles) // -(-len(handles) // most))
        sheet.legend(handles.values(), list(handles), loc="outside upper center", ncols=across)

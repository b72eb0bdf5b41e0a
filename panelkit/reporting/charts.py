"""Figures of coefficients, of the panel's coverage, and those that methods bring."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from panelkit.data.panel import Layout, Panel, label_text
from panelkit.figures import Figure, Series
from panelkit.numerics.arrays import Floats, Integers
from panelkit.reporting.blocks import Picture
from panelkit.reporting.canvas import (
    COLOURS,
    DASHES,
    GREY,
    MARKERS,
    canvas,
    fitted,
    panels,
    picture,
)
from panelkit.reporting.comparison import INTERCEPT, Comparison
from panelkit.reporting.labels import term_label
from panelkit.reporting.numbers import format_share, known
from panelkit.reporting.ticks import whole_numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PANELS = 12
MOST_TERMS = 30
_MOST_BANDS = 300
_MOST_LEGEND_ENTRIES = 12
# With more points than this, marks are drawn as an image to keep the files small.
_MOST_MARKS = 3000


def coefficient_picture(comparison: Comparison, name: str, title: str) -> Picture | None:
    """A panel for each term, as units differ; for one model, its terms on one scale."""
    terms, total = _drawn_terms(comparison)
    if not terms:
        return None
    level = format_share(comparison.style.confidence)
    note = f"Points are estimates and lines {level} confidence intervals."
    if len(terms) < total:
        note += f" These are {len(terms)} of the {total:,} terms."
    if not all(model.converged for model in comparison.results):
        note += " A hollow point is from an estimation that did not converge."
    if len(comparison.models) == 1:
        with canvas(0.55 + 0.24 * len(terms)) as figure:
            pairs = [(model, term) for model in comparison.models for term in terms]
            _draw_intervals(figure.subplots(), comparison, pairs, [*map(comparison.label, terms)])
            return picture(figure, name, title, note)
    across = 2 if len(terms) == 4 else min(len(terms), 3)
    with canvas(-(-len(terms) // across) * (0.62 + 0.19 * len(comparison.models))) as figure:
        for axes, term in zip(panels(figure, len(terms), across, sharey=True), terms, strict=True):
            pairs = [(model, term) for model in comparison.models]
            _draw_intervals(axes, comparison, pairs, comparison.headings)
            axes.set_title(fitted(comparison.label(term), 66 // across), loc="left")
        return picture(figure, name, title, note)


def _drawn_terms(comparison: Comparison) -> tuple[list[str], int]:
    """The slopes to draw, and how many there are. Of too many, those that models share."""
    counts = {
        term: sum(known(model.std_error.get(term)) for model in comparison.results)
        for term in comparison.terms
    }
    terms = [term for term, count in counts.items() if count and term != INTERCEPT]
    most = MOST_PANELS if len(comparison.models) > 1 else MOST_TERMS
    shared = [term for term in terms if counts[term] > 1] if len(terms) > most else []
    return (shared or terms)[:most], len(terms)


def _draw_intervals(
    axes: Axes, comparison: Comparison, pairs: Sequence[tuple[str, str]], labels: Sequence[str]
) -> None:
    places = np.arange(len(pairs))
    values = np.array([comparison.models[name].estimate.get(term, np.nan) for name, term in pairs])
    limits = [comparison.intervals[name].get(term, (np.nan, np.nan)) for name, term in pairs]
    fills = [COLOURS[0] if comparison.models[name].converged else "white" for name, _ in pairs]
    axes.axvline(0, color=GREY, linewidth=0.7, linestyle="--")
    axes.hlines(places, *np.transpose(limits), color=COLOURS[0])
    axes.scatter(values, places, s=16, c=fills, edgecolors=COLOURS[0], zorder=3)
    axes.set_yticks(places, [fitted(label, 34, 1) for label in labels])
    axes.set_ylim(len(pairs) - 0.4, -0.6)
    axes.tick_params(axis="y", left=False)
    axes.spines["left"].set_visible(False)


def coverage_picture(panel: Panel, name: str) -> Picture:
    """Which entities are present when. Many entities are pooled into bands."""
    from matplotlib.colors import LinearSegmentedColormap

    layout = Layout(panel)
    shares, order = coverage_shares(layout)
    first, span = int(layout.periods.min()), int(np.ptp(layout.periods)) + 1
    named = panel.n_entities <= 20
    with canvas(0.7 + 0.14 * max(panel.n_entities, 4) if named else 2.4) as figure:
        axes = figure.subplots()
        shades = LinearSegmentedColormap.from_list("present", ["#f1f3f6", "#5d8cba"])
        extent = (first - 0.5, first + span - 0.5, panel.n_entities + 0.5, 0.5)
        axes.imshow(
            shares, shades, aspect="auto", interpolation="none", vmin=0, vmax=1, extent=extent
        )
        ticks = range(first, first + span, -(-span // 8))
        axes.set_xticks(ticks, [layout.calendar.label(tick) for tick in ticks])
        if span <= 60:
            axes.vlines(np.arange(1, span) + first - 0.5, *extent[2:], color="white", linewidth=0.8)
        if named:
            places = np.arange(panel.n_entities) + 1
            axes.set_yticks(
                places, [fitted(label_text(one), 24, 1) for one in layout.entity_values[order]]
            )
            axes.hlines(places[1:] - 0.5, *extent[:2], color="white", linewidth=0.8)
        axes.set(xlabel=fitted(panel.time), ylabel=fitted(panel.entity) if named else "Entities")
        note = (
            "Dark where the data have a row. Entities are ordered by their first and last period."
        )
        return picture(figure, name, "Coverage of the panel", note)


def coverage_shares(layout: Layout) -> tuple[Floats, Integers]:
    """The share of rows present in each band of entities and periods, and the entities' order."""
    starts = np.flatnonzero(np.diff(layout.entities, prepend=-1))
    sizes = np.diff(starts, append=len(layout.entities))
    periods = layout.periods - layout.periods.min()
    order = np.lexsort((-sizes, -periods[starts + sizes - 1], periods[starts]))
    count, span = len(starts), int(periods.max()) + 1
    down, across = min(count, _MOST_BANDS), min(span, _MOST_BANDS)
    bands = np.argsort(order) * down // count
    present = np.bincount(
        bands[layout.entities] * across + periods * across // span, minlength=down * across
    )
    widths = np.diff(-(-np.arange(across + 1) * span // across))
    return present.reshape(down, across) / np.outer(np.bincount(bands), widths), order


def method_picture(chart: Figure, name: str, labels: Mapping[str, str]) -> Picture:
    series = list(chart.series)
    categories = _categories(series)
    with canvas(2.6) as figure:
        axes = figure.subplots()
        points = [one for one in series if one.style == "points" and tuple(one.lower)]
        for index, one in enumerate(series):
            # Bars at the same label stand beside each other.
            apart = categories and len(points) > 1 and one in points
            shift = 0.5 * (points.index(one) / (len(points) - 1) - 0.5) if apart else 0
            _draw_series(axes, one, index, _positions(one, categories) + shift, labels)
        _draw_references(axes, chart, categories)
        _label_x_axis(axes, series, categories)
        axes.set_xlabel(fitted(term_label(chart.x_label, labels), 90))
        axes.set_ylabel(fitted(term_label(chart.y_label, labels), 42))
        if 1 < len(series) <= _MOST_LEGEND_ENTRIES and any(one.label.strip("_") for one in series):
            figure.legend(loc="outside upper center", ncols=min(len(series), 3))
        return picture(figure, name, chart.title, chart.note)


def _categories(series: Sequence[Series]) -> dict[str, int]:
    """The place of each label on the axis, in order of appearance; none if all are numbers."""
    values = [value for one in series for value in one.x]
    if not any(isinstance(value, str) for value in values):
        return {}
    labels = list(dict.fromkeys(map(label_text, values)))
    if len(series) > 1 and all(label.isdecimal() for label in labels):
        labels.sort(key=int)  # periods, which a later series may start earlier
    return {label: place for place, label in enumerate(labels)}


def _positions(series: Series, categories: Mapping[str, int]) -> Floats:
    places = [categories[label_text(value)] for value in series.x] if categories else series.x
    return np.array(places, dtype=float)


def _draw_series(
    axes: Axes, series: Series, index: int, x: Floats, labels: Mapping[str, str]
) -> None:
    y, lower, upper = (np.array(one, dtype=float) for one in (series.y, series.lower, series.upper))
    colour, many = COLOURS[index % len(COLOURS)], len(y) > _MOST_MARKS
    # matplotlib leaves out of the legend a label that starts with an underscore.
    label = fitted(term_label(series.label, labels)).lstrip("_")
    look: dict[str, Any] = {"color": colour, "label": label}
    bounded = len(lower) == len(upper) == len(y) > 0
    if series.style == "histogram":
        bins = int(np.clip(np.sqrt(len(y)), 8, 40))
        axes.hist(y[np.isfinite(y)], bins, alpha=0.45, edgecolor="white", linewidth=0.5, **look)
        whole_numbers(axes.yaxis)
    elif series.style == "points" or len(y) == 1:
        if bounded:
            axes.vlines(x, lower, upper, color=colour, linewidth=1, rasterized=many)
        marker, size = MARKERS[index % len(MARKERS)], 4 if len(y) < 100 else 2
        axes.plot(x, y, linestyle="", marker=marker, markersize=size, rasterized=many, **look)
    else:
        stepped = series.style == "step"
        if bounded:
            band: dict[str, Any] = {"step": "post" if stepped else None, "rasterized": many}
            axes.fill_between(x, lower, upper, color=colour, alpha=0.16, linewidth=0, **band)
        drawn = "steps-post" if stepped else "default"
        axes.plot(x, y, linestyle=DASHES[index % len(DASHES)], drawstyle=drawn, **look)


def _draw_references(axes: Axes, chart: Figure, categories: Mapping[str, int]) -> None:
    look: dict[str, Any] = {"color": "#59616c", "linewidth": 0.8, "linestyle": "--", "zorder": 1.5}
    if chart.horizontal is not None:
        axes.axhline(chart.horizontal, **look)
    place = categories.get(label_text(chart.vertical)) if categories else chart.vertical
    if isinstance(place, str):
        place = float(place) if place.isdecimal() else None
    if place is not None:
        axes.axvline(place, **look)


def _label_x_axis(axes: Axes, series: Sequence[Series], categories: Mapping[str, int]) -> None:
    values = [value for one in series for value in one.x if value is not None]
    if not categories:
        if values and all(float(value).is_integer() for value in values):
            whole_numbers(axes.xaxis)
        return
    labels = list(categories)
    are_names = not all(label[:1].isdigit() for label in labels)
    step = -(-len(labels) // (50 if are_names else 10))
    shown = [fitted(label, 22, 1) for label in labels[::step]]
    crowded = len(shown) * (max(map(len, shown)) + 2) > 95
    axes.set_xticks(range(0, len(labels), step), shown, rotation=90 if crowded else 0)

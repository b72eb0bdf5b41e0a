"""Estimates with their intervals, by term or by model.

A study may have dozens of these, so they are laid out here, in inches. Axes, with their ticks
and their search for margins, would take most of a report's time.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from panelkit.reporting.blocks import Picture
from panelkit.reporting.canvas import COLOURS, GREY, WIDTH, canvas, fitted, picture
from panelkit.reporting.comparison import INTERCEPT, Comparison
from panelkit.reporting.latex_layout import text_width
from panelkit.reporting.numbers import format_share, known
from panelkit.reporting.ticks import round_ticks, tick_texts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Point = tuple[float, float]
_SIZE = 9
_LABEL = 34
_ROW, _TITLE_LINE, _BELOW, _BETWEEN, _TICK = 0.19, 0.19, 0.32, 0.3, 0.045
MOST_PANELS = 12
MOST_TERMS = 30


def coefficient_picture(comparison: Comparison, name: str, title: str) -> Picture | None:
    """A panel for each term, as units differ; for one model, its terms on one scale."""
    terms, total = _drawn_terms(comparison)
    if not terms:
        return None
    level = format_share(comparison.style.confidence)
    shown = "ratios" if comparison.ratios else "estimates"
    note = f"Points are {shown} and lines {level} confidence intervals."
    if len(terms) < total:
        note += f" These are {len(terms)} of the {total:,} terms."
    if not all(model.converged for model in comparison.results):
        note += " A hollow point is from an estimation that did not converge."
    if len(comparison.models) == 1:
        labels = [comparison.label(term) for term in terms]
        plots = [("", [(model, term) for model in comparison.models for term in terms])]
    else:
        labels = list(comparison.headings)
        plots = [
            (comparison.label(term), [(model, term) for model in comparison.models])
            for term in terms
        ]
    sheet, height = _laid_out(comparison, plots, row_labels(labels))
    with canvas(height) as figure:
        sheet.draw(figure, height)
        return picture(figure, name, title, note)


def row_labels(labels: Sequence[str]) -> list[str]:
    """Each on one line. Long ones lose their middle if only their ends tell them apart."""
    short = [fitted(label, _LABEL, 1) for label in labels]
    if len(set(short)) == len(set(labels)):
        return short
    half = _LABEL // 2
    cut = [one if len(one) <= _LABEL else f"{one[: half - 1]}…{one[-half:]}" for one in labels]
    return [fitted(label, _LABEL, 1) for label in cut]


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


@dataclass
class _Sheet:
    """What to draw, in inches from the top left. `points` are by whether they are filled."""

    texts: list[tuple[Point, str, str, str]] = field(default_factory=list)
    rules: list[list[Point]] = field(default_factory=list)
    nulls: list[list[Point]] = field(default_factory=list)
    intervals: list[list[Point]] = field(default_factory=list)
    points: dict[bool, list[Point]] = field(default_factory=dict)

    def draw(self, figure: Figure, height: float) -> None:
        from matplotlib.collections import LineCollection
        from matplotlib.lines import Line2D
        from matplotlib.transforms import Affine2D

        inches = Affine2D().scale(1, -1).translate(0, height) + figure.dpi_scale_trans
        looks: list[tuple[list[list[Point]], dict[str, Any]]] = [
            (self.rules, {"colors": GREY, "linewidths": 0.6}),
            (self.nulls, {"colors": GREY, "linewidths": 0.7, "linestyles": "--"}),
            (self.intervals, {"colors": COLOURS[0]}),
        ]
        for segments, look in looks:
            figure.add_artist(LineCollection(segments, transform=inches, **look))
        for is_filled, points in self.points.items():
            marks: dict[str, Any] = {"marker": "o", "mfc": None if is_filled else "white", "ls": ""}
            x, y = np.transpose(points)
            figure.add_artist(Line2D(x, y, color=COLOURS[0], transform=inches, zorder=3, **marks))
        for place, text, across, up in self.texts:
            figure.text(*place, text, ha=across, va=up, size=_SIZE, transform=inches)


def _laid_out(
    comparison: Comparison,
    plots: Sequence[tuple[str, Sequence[tuple[str, str]]]],
    labels: Sequence[str],
) -> tuple[_Sheet, float]:
    """Each plot is a title and a model and term for each row. The height comes second."""
    across = 2 if len(plots) == 4 else min(len(plots), 3)
    margin = min(max(map(text_width, labels)) * _SIZE / 72 + 0.1, WIDTH / 2)
    width = (WIDTH - margin) / across - _BETWEEN
    sheet, top = _Sheet(), 0.03
    for start in range(0, len(plots), across):
        titles = [
            fitted(title, int(16 * (width + 0.2))) for title, _ in plots[start : start + across]
        ]
        top += _TITLE_LINE * max(len(title.splitlines()) for title in titles)
        for row, label in enumerate(labels):
            sheet.texts.append(
                ((margin - 0.08, top + _ROW * (row + 0.7)), label, "right", "center")
            )
        for place, title in enumerate(titles):
            left = margin + place * (width + _BETWEEN)
            sheet.texts += [((left, top), title, "left", "bottom")] * bool(title)
            _add_plot(sheet, comparison, plots[start + place][1], (left, top), width)
        top += _ROW * (len(labels) + 0.4) + _BELOW
    return sheet, top - 0.1


def _add_plot(
    sheet: _Sheet,
    comparison: Comparison,
    pairs: Sequence[tuple[str, str]],
    corner: Point,
    width: float,
) -> None:
    found = [comparison.quantities[name].get(term) for name, term in pairs]
    null = 1.0 if comparison.ratios else 0.0
    ends = [null, *(end for one in found if one for end in (one.value, *one.limits) if known(end))]
    slack = 0.05 * (max(ends) - min(ends)) or 1.0
    low, high = min(ends) - slack, max(ends) + slack
    (left, top), bottom = corner, corner[1] + _ROW * (len(pairs) + 0.4)

    def across(value: float) -> float:
        return left + width * (value - low) / (high - low)

    sheet.rules.append([(left, bottom), (left + width, bottom)])
    sheet.nulls.append([(across(null), top + 0.03), (across(null), bottom)])
    ticks = round_ticks(low, high, 72 * width, across=True, whole=False)
    for tick, text in zip(map(across, ticks), tick_texts(ticks), strict=True):
        sheet.rules.append([(tick, bottom), (tick, bottom + _TICK)])
        # A long number at either end stays clear of the next plot's.
        reach = text_width(text) * _SIZE / 144 - _BETWEEN / 2 + 0.03
        middle = min(max(tick, left + reach), left + width - reach)
        sheet.texts.append(((middle, bottom + 1.6 * _TICK), text, "center", "top"))
    for row, ((name, _), one) in enumerate(zip(pairs, found, strict=True)):
        down = top + _ROW * (row + 0.7)
        if one and known(one.value):
            points = sheet.points.setdefault(comparison.models[name].converged, [])
            points.append((across(one.value), down))
        if one and all(map(known, one.limits)):
            sheet.intervals.append([(across(end), down) for end in one.limits])

"""Estimates with their intervals, by term or by model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from panelkit.reporting.blocks import Picture
from panelkit.reporting.canvas import COLOURS, GREY, canvas, fitted, panels, picture
from panelkit.reporting.comparison import INTERCEPT, Comparison
from panelkit.reporting.numbers import format_share, known
from panelkit.reporting.quantities import Quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
    found = [comparison.quantities[name].get(term, Quantity("term")) for name, term in pairs]
    values, limits = [one.value for one in found], [one.limits for one in found]
    fills = [COLOURS[0] if comparison.models[name].converged else "white" for name, _ in pairs]
    axes.axvline(1 if comparison.ratios else 0, color=GREY, linewidth=0.7, linestyle="--")
    axes.hlines(places, *np.transpose(limits), color=COLOURS[0])
    axes.scatter(values, places, s=16, c=fills, edgecolors=COLOURS[0], zorder=3)
    axes.set_yticks(places, [fitted(label, 34, 1) for label in labels])
    axes.set_ylim(len(pairs) - 0.4, -0.6)
    axes.tick_params(axis="y", left=False)
    axes.spines["left"].set_visible(False)

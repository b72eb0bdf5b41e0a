"""Figures of fits that a study asks for: event paths, and the results' own figures together."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from panelkit.errors import SpecError, counted
from panelkit.figures import Figure, Series
from panelkit.reporting.blocks import Picture
from panelkit.reporting.charts import labelled, small_plots, tiled_picture
from panelkit.reporting.coefficient_plots import coefficient_picture
from panelkit.reporting.labels import name_words
from panelkit.reporting.numbers import format_share, known
from panelkit.reporting.scope import Scope, even_batches
from panelkit.results import ModelResult
from panelkit.study.plots import Charted, CoefficientPlot, EventPlot, ResultPlot
from panelkit.study.tables import TableStyle

MOST_OVERLAID = 5


def drawn(scope: Scope, name: str, plot: Charted, charts: list[Figure], whole: Figure) -> Picture:
    """The small plots, with what the study sets over what they and the `whole` have."""
    horizontal = plot.horizontal
    if isinstance(horizontal, str):
        horizontal = scope.catalogue.quantity(horizontal).value
    own = {"horizontal": horizontal, "vertical": plot.vertical}
    own |= {"x_label": plot.x_label or None, "y_label": plot.y_label or None}
    changes: dict[str, Any] = {key: value for key, value in own.items() if value is not None}
    charts = [replace(labelled(chart, scope.labels | plot.labels), **changes) for chart in charts]
    if plot.vertical == "split":
        charts = [replace(chart, vertical=chart.title) for chart in charts]
    note = " ".join([*plot.notes, whole.note]).strip()
    return tiled_picture(charts, name, plot.title or whole.title, note, plot.across)


def coefficients_picture(scope: Scope, name: str, plot: CoefficientPlot) -> Picture:
    labels = scope.settings.labels | plot.labels
    style = TableStyle(labels=labels, keep=plot.keep, confidence=plot.confidence)
    comparison = scope.compare(plot.coefficients, style)
    picture = coefficient_picture(comparison, name, plot.title or "Estimates")
    if picture is None:
        raise SpecError("These models have no slope with a standard error. Choose others.")
    return replace(picture, note=" ".join([*plot.notes, picture.note]))


def events_picture(scope: Scope, name: str, plot: EventPlot) -> Picture:
    models = {path: scope.catalogue.model(path) for path in plot.events}
    series = [_path(_named(scope, plot, path), model, plot) for path, model in models.items()]
    outcomes = {model.outcome for model in models.values()}
    outcome = outcomes.pop() if len(outcomes) == 1 else ""
    is_event = plot.term == "event"
    chart = Figure(
        "Effects by time since adoption" if is_event else f"Effects by {scope.label(plot.term)}",
        "Periods since adoption" if is_event else plot.term,
        f"Effect on {outcome}" if outcome else "Effect",
        series,
        horizontal=0,
        vertical=-0.5 if is_event else None,
        note=f"Bars are {plot.bands} {format_share(plot.confidence)} confidence intervals.",
    )
    return drawn(scope, name, plot, small_plots(chart), chart)


def _named(scope: Scope, plot: Charted, path: str) -> str:
    return plot.labels.get(path) or scope.name_label(path)


def _indexed(model: ModelResult, stem: str) -> dict[float, str]:
    """The terms such as `event[-2]`, by their index."""
    pattern = re.compile(rf"{re.escape(stem)}\[(-?\d+(?:\.\d+)?)\]")
    return {float(found[1]): term for term in model.estimate if (found := pattern.fullmatch(term))}


def _path(label: str, model: ModelResult, plot: EventPlot) -> Series:
    terms = _indexed(model, plot.term)
    if not terms:
        raise SpecError(f"'{label}' has no terms like {plot.term}[1]. Set `term`, or leave it out.")
    limits: Mapping[str, tuple[float, float]] = model.intervals(plot.confidence)
    if plot.bands == "simultaneous":
        if not known(critical := model.statistics.get("band_critical", math.nan)):
            raise SpecError(f"'{label}' has no simultaneous bands. Remove `bands`.")
        margins = {term: critical * model.std_error[term] for term in terms.values()}
        limits = {t: (model.estimate[t] - m, model.estimate[t] + m) for t, m in margins.items()}
    points = {place: (model.estimate[term], *limits[term]) for place, term in terms.items()}
    if known(base := model.statistics.get("base_period", math.nan)):
        points.setdefault(base, (0.0, math.nan, math.nan))
    places = sorted(points)
    values, lower, upper = zip(*(points[place] for place in places), strict=True)
    return Series(label, places, values, lower, upper, "points")


def overlaid_events(scope: Scope) -> list[Picture]:
    """The event studies of each outcome in one plot, unless the study has its own."""
    plots = scope.settings.plots.values()
    if not scope.draws("methods") or any(isinstance(plot, EventPlot) for plot in plots):
        return []
    by_outcome: dict[str, list[str]] = {}
    for name, model in scope.single_models.items():
        if _indexed(model, "event"):
            by_outcome.setdefault(model.outcome, []).append(name)
    return [
        events_picture(scope, scope.figure_names.new("events", outcome), EventPlot(events=batch))
        for outcome, names in by_outcome.items()
        if len(names) > 1
        for batch in even_batches(names, MOST_OVERLAID)
    ]


def results_picture(scope: Scope, name: str, plot: ResultPlot) -> Picture:
    chosen = [_figure_of(scope, reference) for reference in plot.results]
    names = [_named(scope, plot, reference.split()[0]) for reference in plot.results]
    first = chosen[0]
    if len(chosen) == 1:
        charts = small_plots(first)
    elif plot.overlay:
        series = [
            replace(one, label=label if len(tuple(chart.series)) == 1 else f"{label}: {one.label}")
            for label, chart in zip(names, chosen, strict=True)
            for one in chart.series
        ]
        charts = small_plots(replace(first, series=series))
    else:
        titles = names if len(set(names)) > 1 else [chart.title for chart in chosen]
        charts = [
            replace(
                small, title=": ".join(filter(None, [plot.labels.get(key, title), small.title]))
            )
            for key, title, chart in zip(plot.results, titles, chosen, strict=True)
            for small in small_plots(chart)
        ]
    note = " ".join(dict.fromkeys(chart.note for chart in chosen))
    title = first.title if len({chart.title for chart in chosen}) == 1 else name_words(name)
    return drawn(scope, name, plot, charts, replace(first, title=title, note=note))


def _figure_of(scope: Scope, reference: str) -> Figure:
    path, _, number = reference.partition(" ")
    figures = scope.catalogue.find(path).figures
    if (number or "1") not in map(str, range(1, len(figures) + 1)):
        titles = "".join(f" {place}: {one.title}." for place, one in enumerate(figures, 1))
        raise SpecError(f"'{path}' has {counted(len(figures), 'figure')}.{titles}")
    return figures[int(number or 1) - 1]

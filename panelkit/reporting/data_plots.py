"""Figures of the data: series, histograms, scatter plots and the timing of a treatment."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from panelkit.errors import DataError
from panelkit.figures import Figure, Series
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.groups import Groups
from panelkit.reporting.blocks import Picture
from panelkit.reporting.charts import small_plots
from panelkit.reporting.coverage import timing_picture
from panelkit.reporting.labels import term_label
from panelkit.reporting.numbers import format_number
from panelkit.reporting.result_plots import drawn
from panelkit.reporting.scope import Scope
from panelkit.reporting.selection import Selection
from panelkit.sample.design import design
from panelkit.sample.formula import Formula, parse_formula
from panelkit.study.plots import Grouped, HistogramPlot, ScatterPlot, SeriesPlot, TimingPlot

MOST_COLOURS = 7
MOST_PANELS = 24
_MOST_PATHS = 300
_MOST_POINTS = 5000


def _selected(scope: Scope, plot: Grouped, *needs: str) -> Selection:
    selection = Selection.of(scope.panel_of(plot.data), plot.where, scope.labels | plot.labels)
    return selection.having(plot.by, plot.split, *needs).weighted(plot.weights)


def _cells(selection: Selection, plot: Grouped) -> Iterator[tuple[str, str, Mask]]:
    """The title of each small plot, the label of each group in it, and the group's rows."""
    titles = selection.groups(plot.split, MOST_PANELS)
    most = _MOST_PATHS if isinstance(plot, SeriesPlot) else MOST_COLOURS
    groups = selection.groups(plot.by, most)
    for title, outer in titles.items():
        for label, inner in groups.items():
            if (rows := outer & inner).any():
                yield title, label, rows


def series_picture(scope: Scope, name: str, plot: SeriesPlot) -> Picture:
    selection = _selected(scope, plot)
    sample, weights = selection.sample, selection.weights
    against = selection.numbers(plot.against) == 1 if plot.against else np.zeros(sample.n_obs, bool)
    cells = [(*cell[:2], cell[2] & ~against) for cell in _cells(selection, plot)]
    cells = [cell for cell in cells if cell[2].any()]
    groups = list(dict.fromkeys(label for _, label, _ in cells))
    for label in (one for one in plot.highlight if one not in groups):
        raise DataError(
            f"`highlight` names '{label}', which is no group. Write it as in the legend."
        )
    is_crowded = bool(plot.highlight) or len(groups) > MOST_COLOURS

    def path(variable: str, label: str, rows: Mask) -> Series:
        values = selection.numbers(variable)
        shares = np.where(rows & np.isfinite(values), weights, 0.0)
        with np.errstate(invalid="ignore"):
            means = sample.times.sums(shares * np.nan_to_num(values)) / sample.times.sums(shares)
        return Series(label, sample.time_labels, means)

    series: list[Series] = []
    for variable in plot.series:
        # Several variables share a plot, unless the colours are taken by groups.
        apart = term_label(variable, selection.labels) if plot.by and len(plot.series) > 1 else ""
        name_alone = "This group" if plot.against and len(plot.series) == 1 else variable
        for title in dict.fromkeys(title for title, _, _ in cells):
            own = {label: rows for at, label, rows in cells if at == title}
            lines = [path(variable, label or name_alone, rows) for label, rows in own.items()]
            if is_crowded:
                lines = [one if one.label in plot.highlight else _behind(one) for one in lines]
            if is_crowded and not plot.highlight:
                lines.append(path(variable, "Mean", np.any(list(own.values()), axis=0)))
            if plot.against:
                lines.append(path(variable, selection.condition(plot.against), against))
            series += [replace(one, panel=": ".join(filter(None, [apart, title]))) for one in lines]
    y_label = plot.series[0] if len(plot.series) == 1 else ""
    shown = ", ".join(term_label(one, selection.labels) for one in plot.series)
    is_mean = plot.by != sample.panel.entity
    note = selection.note("Means in each period." * is_mean)
    chart = Figure(f"{shown} over time", sample.panel.time, y_label, series, note=note)
    charts = small_plots(chart)
    if plot.by and not y_label:  # each variable has its own scale
        charts = [replace(one, y_label=one.title.partition(": ")[0]) for one in charts]
    return drawn(scope, name, plot, charts, chart)


def _behind(series: Series) -> Series:
    return replace(series, label="", role="background")


def histogram_picture(scope: Scope, name: str, plot: HistogramPlot) -> Picture:
    selection = _selected(scope, plot)
    columns = {variable: selection.numbers(variable) for variable in plot.histogram}
    charts = []
    for variable, values in columns.items():
        edges = _edges(values[np.isfinite(values)], plot.bins, variable)
        series = []
        for title, label, rows in _cells(selection, plot):
            if (rows := rows & np.isfinite(values)).any():
                weights = selection.weights[rows]
                shares = 100 * np.histogram(values[rows], edges, weights=weights)[0] / weights.sum()
                middles = (edges[1:] + edges[:-1]) / 2
                series.append(Series(label, middles, shares, style="bars", panel=title))
        charts += small_plots(Figure("", variable, "Percent", series))
    shown = ", ".join(term_label(one, selection.labels) for one in plot.histogram)
    note = selection.note("Each group's bars are percentages of its own rows." * bool(plot.by))
    return drawn(
        scope, name, plot, charts, Figure(f"Distribution of {shown}", "", "", (), note=note)
    )


def _edges(values: Floats, bins: int | list[float] | None, variable: str) -> Floats:
    if not len(values):
        raise DataError(f"{variable} is missing in every row. Check `where`.")
    if bins is None and (values % 1 == 0).all() and np.ptp(values) <= 40:
        return np.arange(values.min() - 0.5, values.max() + 1)
    return np.histogram_bin_edges(values, bins or int(np.clip(np.sqrt(len(values)), 8, 30)))


def scatter_picture(scope: Scope, name: str, plot: ScatterPlot) -> Picture:
    formula = parse_formula(plot.scatter)
    if not formula.terms:
        raise DataError("`scatter` needs a variable for each axis, as in `y ~ x`.")
    selection = _selected(scope, plot, *plot.absorb).having(formula)
    bins = plot.bins or (30 if selection.sample.n_obs > _MOST_POINTS and not plot.texts else None)
    series, slopes = [], []
    for title, label, rows in _cells(selection, plot):
        own = selection.kept(rows)
        x, y = _adjusted(own, formula, plot)
        texts = own.texts(plot.texts) if plot.texts else ()
        points = _binned(x, y, own.weights, bins) if bins else (x, y)
        series.append(Series(label, *points, style="points", texts=texts, panel=title))
        if plot.line and np.ptp(x) > 1e-10 * np.abs(x).max():
            slope, level = np.polyfit(x, y, 1, w=np.sqrt(own.weights))
            ends = np.array([points[0].min(), points[0].max()])
            series.append(Series(label, ends, level + slope * ends, panel=title))
            slopes.append(format_number(float(slope), scope.settings.digits))
    x_label, y_label = formula.terms[0].name, formula.outcome.name
    labels = selection.labels
    note = selection.note(
        f"Points are the means of {bins} groups of equal size." * bool(bins),
        _removed(selection, formula, plot),
        f"The line of least squares has slope {slopes[0]}." if len(slopes) == 1 else "",
        "Lines are least squares." * (len(slopes) > 1),
    )
    title = f"{term_label(y_label, labels)} against {term_label(x_label, labels)}"
    chart = Figure(title, x_label, y_label, series, note=note)
    return drawn(scope, name, plot, small_plots(chart), chart)


def _adjusted(selection: Selection, formula: Formula, plot: ScatterPlot) -> tuple[Floats, Floats]:
    """Both variables net of the rest, about their means; their slope is the regression's."""
    sample, weights = selection.sample, selection.weights
    first = design(sample, formula.terms[:1], intercept=False).matrix
    if first.shape[1] != 1:
        raise DataError(f"{formula.terms[0].name} is a category. Put a number first, or use `by`.")
    pair = np.column_stack([first, sample.numbers(formula.outcome)])
    factors = [sample.entities] if plot.effects in ("entity", "twoway") else []
    factors += [sample.times] if plot.effects in ("time", "twoway") else []
    factors += [selection.factor(one) for one in plot.absorb]
    if not factors and len(formula.terms) == 1:
        return pair[:, 0], pair[:, 1]
    absorber = Absorber(factors or [Groups.of(np.zeros(sample.n_obs, dtype=np.int64))], weights)
    net = absorber.sweep(pair)
    if len(formula.terms) > 1:
        raw = design(sample, formula.terms[1:], intercept=False).matrix
        controls, roots = absorber.sweep(raw), np.sqrt(weights)[:, None]
        # What the effects leave of a control that they absorb is rounding error.
        sizes = np.linalg.norm(controls, axis=0)
        kept = sizes > 1e-8 * np.linalg.norm(raw, axis=0)
        controls = controls[:, kept] / sizes[kept]
        net = net - controls @ np.linalg.lstsq(roots * controls, roots * net, rcond=1e-9)[0]
    x, y = (net + np.average(pair, axis=0, weights=weights)).T
    return x, y


def _binned(x: Floats, y: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """Equal values share a bin."""
    edges = np.quantile(x, np.arange(1, count) / count, weights=weights, method="inverted_cdf")
    bins = Groups.of(np.searchsorted(edges, x))
    return bins.means(x, weights), bins.means(y, weights)


def _removed(selection: Selection, formula: Formula, plot: ScatterPlot) -> str:
    named: Mapping[str, list[str]] = {
        "none": [],
        "twoway": ["entity", "period"],
        "time": ["period"],
    }
    effects = [*named.get(plot.effects, ["entity"]), *plot.absorb]
    removed = [term_label(term.name, selection.labels) for term in formula.terms[1:]]
    removed += [f"{term_label(one, selection.labels)} effects" for one in effects]
    return f"Both variables are net of {', '.join(removed)}, about their means." * bool(removed)


def treatment_picture(scope: Scope, name: str, plot: TimingPlot) -> Picture:
    labels = scope.labels | plot.labels
    selection = Selection.of(scope.panel_of(plot.data), plot.where, labels)
    treated = selection.numbers(plot.timing)
    if not np.isin(treated[np.isfinite(treated)], (0, 1)).all():
        raise DataError(f"`timing` must be 0 or 1. Write a condition, as in `{plot.timing} > 0`.")
    sample = selection.sample
    kept = np.zeros(sample.panel.n_obs, dtype=bool)
    kept[sample.rows] = True
    title, note = plot.title or "Timing of the treatment", selection.note(*plot.notes)
    return timing_picture(sample.layout.filtered(kept), treated, labels, name, title, note)

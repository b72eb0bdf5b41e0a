"""Figures of the data: series, histograms, scatter plots and the timing of a treatment."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from panelkit.errors import DataError, SpecError, suggestion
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
    groups = selection.groups(plot.by, MOST_COLOURS)
    for title, outer in selection.groups(plot.split, MOST_PANELS).items():
        for label, inner in groups.items():
            if (rows := outer & inner).any():
                yield title, label, rows


def series_picture(scope: Scope, name: str, plot: SeriesPlot) -> Picture:
    selection = _selected(scope, plot)
    groups, total = _drawn_groups(selection, plot)
    against = np.zeros(selection.sample.n_obs, dtype=bool)
    if plot.against:
        against = selection.numbers(plot.against) == 1
    # Several variables share a plot, unless the colours are taken by groups.
    is_apart = len(plot.series) > 1 and bool(plot.by or plot.against)
    charts = []
    for variables in [[one] for one in plot.series] if is_apart else [plot.series]:
        y_label = variables[0] if len(variables) == 1 else ""
        for title, rows in selection.groups(plot.split, MOST_PANELS).items():
            if (rows := rows & ~against).any():
                lines = [
                    line
                    for variable in variables
                    for line in _paths(selection, plot, variable, groups, rows, against)
                ]
                charts.append(Figure(title, selection.sample.panel.time, y_label, lines))
    if not charts:
        raise DataError("Every row meets `against`, so no group is left. Change the condition.")
    shown = ", ".join(term_label(one, selection.labels) for one in plot.series)
    note = selection.note(
        "Means in each period." * (plot.by != selection.sample.panel.entity),
        f"These are {len(groups)} of the {total:,} groups." * (len(groups) < total),
    )
    return drawn(scope, name, plot, charts, Figure(f"{shown} over time", "", "", (), note=note))


def _drawn_groups(selection: Selection, plot: SeriesPlot) -> tuple[dict[str, Mask], int]:
    """Of very many groups, an even selection and those highlighted; and how many there are."""
    levels = selection.levels(plot.by) if plot.by else [""]
    if len(levels) <= _MOST_PATHS:
        groups = selection.groups(plot.by, _MOST_PATHS)
    else:
        codes, step = selection.factor(plot.by).codes, -(-len(levels) // _MOST_PATHS)
        groups = {
            label: codes == code
            for code, label in enumerate(levels)
            if code % step == 0 or label in plot.highlight
        }
    for label in (one for one in plot.highlight if one not in groups):
        raise SpecError(f".highlight: There is no group '{label}'. {suggestion(label, groups)}")
    return groups, len(levels)


def _paths(
    selection: Selection,
    plot: SeriesPlot,
    variable: str,
    groups: Mapping[str, Mask],
    rows: Mask,
    against: Mask,
) -> Iterator[Series]:
    """The lines of one variable in one small plot, which has these `rows`."""
    times, values, weights = selection.sample.times, selection.numbers(variable), selection.weights

    def path(label: str, chosen: Mask) -> Series:
        kept = chosen & np.isfinite(values)
        sums, sizes = (
            np.bincount(times.codes[kept], one, times.count)
            for one in (weights[kept] * values[kept], weights[kept])
        )
        return Series(label, selection.sample.time_labels, sums / np.where(sizes, sizes, np.nan))

    is_crowded = bool(plot.highlight) or len(groups) > MOST_COLOURS
    for label, own in groups.items():
        if (own & rows).any():
            line = path(label or ("This group" if plot.against else variable), own & rows)
            is_behind = is_crowded and label not in plot.highlight
            yield replace(line, label="", role="background") if is_behind else line
    if is_crowded and not plot.highlight:
        yield path("Mean of all", rows)
    if plot.against:
        yield path(selection.condition(plot.against), against)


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

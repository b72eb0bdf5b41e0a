"""The tables and figures that a study names, each made by its kind."""

from collections.abc import Iterator
from contextlib import suppress

from panelkit.reporting import data_plots, descriptions, result_plots
from panelkit.reporting.blocks import Picture, Table
from panelkit.reporting.catalogue import Unavailable
from panelkit.reporting.models import named_table
from panelkit.reporting.scope import Scope, located
from panelkit.reporting.selection import Selection
from panelkit.study import plots, tables


def table_of(scope: Scope, name: str, settings: tables.AnyTable) -> Table:
    if isinstance(settings, tables.TableSettings):
        return named_table(scope, name, settings)
    settings = scope.settings.style_of(settings)
    panel = scope.panel_of(settings.data)
    selection = Selection.of(panel, settings.where, scope.labels | panel.labels | settings.labels)
    if isinstance(settings, tables.DescriptionSettings):
        return descriptions.description_table(selection, name, settings)
    if isinstance(settings, tables.CorrelationSettings):
        return descriptions.correlation_table(selection, name, settings)
    return descriptions.transition_table(selection, name, settings)


def picture_of(scope: Scope, name: str, plot: plots.AnyPlot) -> Picture:
    match plot:
        case plots.SeriesPlot():
            return data_plots.series_picture(scope, name, plot)
        case plots.HistogramPlot():
            return data_plots.histogram_picture(scope, name, plot)
        case plots.ScatterPlot():
            return data_plots.scatter_picture(scope, name, plot)
        case plots.TimingPlot():
            return data_plots.treatment_picture(scope, name, plot)
        case plots.CoefficientPlot():
            return result_plots.coefficients_picture(scope, name, plot)
        case plots.EventPlot():
            return result_plots.events_picture(scope, name, plot)
    return result_plots.results_picture(scope, name, plot)


def exhibits(scope: Scope, dataset: str | None) -> Iterator[Table | Picture]:
    """Those of one dataset, or with None the figures of fits; none that needs a failure."""
    for name, table in scope.settings.tables.items():
        if isinstance(table, tables.OfData) and table.data == dataset:
            with suppress(Unavailable), located(f"report.tables.{name}"):
                yield table_of(scope, name, table)
    for name, plot in scope.settings.plots.items():
        if (plot.data if isinstance(plot, tables.OfData) else None) == dataset:
            with suppress(Unavailable), located(f"report.plots.{name}"):
                yield picture_of(scope, name, plot)

"""Grunfeld and Griliches's criterion: are totals better explained from totals or from entities?

`rss_aggregate` comes from regressing the period totals of the outcome on those of the terms, and
`rss_disaggregate` from the period totals of the residuals of each entity's own regression. The
statistic is disaggregate over aggregate, so a value under 1 favours the entities' equations. It
compares fit within the sample and has no p-value. The panel must be balanced.
"""

from panelkit.data.panel import Panel
from panelkit.estimators.unit_fits import fit_units
from panelkit.inference.estimates import on_sample
from panelkit.methods.declaration import Evidence, NoDraw, hypothesis_test
from panelkit.methods.varying_coefficients._common import HSIAO, refuse_exact_fit, regression_data
from panelkit.numerics.least_squares import column_norms, least_squares
from panelkit.results import TestResult
from panelkit.sample.options import FormulaOptions


class Options(FormulaOptions):
    pass


@hypothesis_test(
    title="Aggregate or disaggregate prediction",
    null="The equation for the totals explains them at least as well as the entities' equations.",
    rejection="Totals are better predicted by adding up the entities' predictions.",
    null_draw=NoDraw("It compares two fits, and neither is a null hypothesis."),
    references=(
        "Grunfeld and Griliches (1960), Is aggregation necessarily bad?, "
        "Review of Economics and Statistics",
        HSIAO,
    ),
    evidence=Evidence("computation", "least squares in R 4.2.2"),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        tests:
          totals:
            method: aggregation_criterion
            formula: inv ~ value + capital
    """,
)
def aggregation_criterion(panel: Panel, options: Options) -> TestResult:
    sample, columns, y = regression_data(panel, options)
    sample.require_balanced("aggregation_criterion")
    fits = fit_units(sample, columns, y)
    times, x = fits.sample.times, fits.columns.matrix
    aggregate = least_squares(times.sums(x), times.sums(fits.y), column_norms(x))
    refuse_exact_fit(aggregate.residuals, fits.y)
    disaggregate = float((times.sums(fits.residuals) ** 2).sum())
    better = "entities' equations" if disaggregate < aggregate.rss else "aggregate equation"
    result = TestResult(
        statistic=disaggregate / aggregate.rss,
        statistics={"rss_aggregate": aggregate.rss, "rss_disaggregate": disaggregate},
        verdict=f"The totals are explained better by the {better}.",
    )
    return on_sample(result, fits.sample)

"""From a panel and options to the moments of difference or system GMM."""

from dataclasses import dataclass, replace
from functools import cached_property

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, counted
from panelkit.estimators.dynamic_equations import Equations, Levels, identified_columns
from panelkit.estimators.gmm_units import entity_units
from panelkit.estimators.lag_instruments import warn_of_lost_instruments, warn_of_many_instruments
from panelkit.methods.dynamic._gmm_instruments import (
    FEWER_LAGS,
    ExogenousIn,
    InstrumentSets,
    stacked_columns,
)
from panelkit.methods.dynamic._gmm_options import GmmOptions
from panelkit.methods.dynamic._terms import (
    REMOVED,
    warn_of_lags_in_the_file,
)
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.gmm import LinearGmm
from panelkit.numerics.instruments import BlockInstruments, Link
from panelkit.sample.design import PERIOD_DUMMY, Design, keep_columns, regressors
from panelkit.sample.formula import INTERCEPT, Term
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Sample


@dataclass(frozen=True)
class Problem:
    """`columns` and `outcome` are in levels, by row of the equations' sample.

    The rows of `gmm` are multiplied by the equations' `roots`, and `links` give its first weight.
    """

    equations: Equations
    columns: Design
    outcome: Floats
    gmm: LinearGmm
    sets: InstrumentSets
    links: list[Link]

    @cached_property
    def instrumented(self) -> Mask:
        return ~self.columns.of(INTERCEPT, PERIOD_DUMMY, *self.sets.options.exogenous_terms())

    def covary(self, values: Floats) -> Floats:
        assert isinstance(self.gmm.instruments, BlockInstruments)
        return self.gmm.instruments.covary(self.links, values)


def build_problem(
    panel: Panel,
    options: GmmOptions,
    levels: Levels,
    *,
    exogenous_in: ExogenousIn = "differences",
    homoscedastic: bool = False,
) -> Problem:
    chosen = options.sample(panel)
    equations = Equations.of(
        chosen,
        [Term.of(options.formula.outcome), *options.formula.terms],
        options.transformation,
        levels,
    )
    warn_of_lags_in_the_file(chosen, options.formula)
    sets = InstrumentSets(equations, options)
    sets.add_lags()
    columns, x = _regressors(equations, options)
    sets.add_exogenous(columns, x, exogenous_in)
    if homoscedastic:
        sets.add_constant_variance()
    instruments, roots = sets.builder.build(), equations.roots
    if instruments.width < columns.width:
        raise EstimationError(
            f"There are too few instruments: {instruments.width} for "
            f"{counted(columns.width, 'coefficient')}. Allow more lags, use more periods, or "
            "remove terms."
        )
    outcome = equations.sample.numbers(options.formula.outcome)
    links = list(equations.links(options.first_step, whole_calendar=options.as_stata))
    gmm = LinearGmm(
        instruments,
        x * roots[:, None],
        equations.stack(outcome) * roots,
        instruments.gram(links),
        entity_units(equations.reported_sample, options.vcov),
    )
    warn_of_many_instruments(equations.reported_sample, gmm.n_instruments, FEWER_LAGS)
    warn_of_lost_instruments(chosen, instruments, gmm.n_instruments)
    return Problem(equations, columns, outcome, gmm, sets, links)


def _regressors(equations: Equations, options: GmmOptions) -> tuple[Design, Floats]:
    sample, size = equations.sample, equations.n_transformed
    columns = regressors(
        sample,
        options.formula,
        time_dummies=options.time_dummies,
        absorbed=equations.levels == "none",
    )
    require_terms(columns, "Add a lag of the outcome.")
    sources = [PERIOD_DUMMY if _is_period(sample, one) else one for one in columns.sources]
    columns = replace(columns, sources=sources)
    judged = stacked = stacked_columns(equations, columns.matrix)
    if equations.levels == "means":  # the means identify only what the transformation removes
        judged = stacked.copy()
        judged[size:, stacked[:size].any(axis=0)] = 0.0
    kept = identified_columns(columns, judged)
    why = REMOVED if equations.levels == "none" else ""
    return keep_columns(sample, columns, kept, why), stacked[:, kept]


def _is_period(sample: Sample, source: Term | str) -> bool:
    """Whether the term is a category with a level for each period, as `C(year)` is."""
    if not isinstance(source, Term) or len(source.factors) > 1:
        return False
    if not sample.is_categorical(source.factors[0]):
        return False
    found = sample.categories(source.factors[0])
    by_period = sample.times.expand(found.codes[sample.times.first])
    return len(found.levels) == sample.times.count and bool((found.codes == by_period).all())

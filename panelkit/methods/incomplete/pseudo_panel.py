"""Fixed effects from repeated cross-sections: a within regression on the means of cohorts.

Each row may be a different person. A cohort is a fixed trait, such as the year of birth, and a cell
is a cohort in one period. Terms are evaluated on individuals and then averaged, so `log(x)` is the
mean of the logs. `lag`, `lead` and `diff` act on the means of the cells that `where` and `min_cell`
retain, and must be the outermost function of a term.

The estimate is consistent as cells grow. In small cells the means are noisy measures of the
cohort's, which biases the slopes, so a median cell below 100 draws a warning. Weighted by cell
size, a static model is 2SLS on individuals with the cell dummies as instruments.

`n_obs` counts cells and `n_entities` cohorts. `classical` uses the weighted sum of squares over
cells - cohorts - terms, `cluster` is by cohort with the factor G/(G - 1), and `bootstrap` draws
individuals. Statistics: `n_individuals`, `median_cell`, `rss`, `df_residual`, `sigma_error`.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError
from panelkit.estimators.linear_fit import LinearFit, fit_linear
from panelkit.inference.clusters import FEW_CLUSTERS
from panelkit.inference.estimates import estimates, on_sample
from panelkit.inference.options import CovarianceOptions, VcovType
from panelkit.inference.plain_covariance import regression_covariance
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.groups import Groups, shifted_rows, take_rows
from panelkit.numerics.sandwich import cluster_sandwich
from panelkit.results import ModelResult
from panelkit.sample.design import Design, design
from panelkit.sample.formula import Formula, Term
from panelkit.sample.nodes import Call, Node, Number
from panelkit.sample.options import ColumnNames, FormulaOptions
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Need, Sample
from panelkit.spec import Fault

_SMALL_CELL = 100


def _is_shift(node: Node) -> bool:
    return isinstance(node, Call) and node.function in ("lag", "lead", "diff")


def _holds_shift(node: Node) -> bool:
    return _is_shift(node) or any(map(_holds_shift, node.children))


def _unshifted(term: Term) -> Term:
    """What is evaluated on individuals."""
    while len(term.factors) == 1 and _is_shift(term.factors[0]):
        term = Term.of(term.factors[0].children[0])
    return term


class Options(CovarianceOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "cluster", "bootstrap", "none")

    cohort: ColumnNames = Field(min_length=1)
    """The columns whose combinations form the cohorts."""
    min_cell: PositiveInt = 1
    """Cells with fewer individuals are dropped."""
    weighting: Literal["cell_size", "none"] = "cell_size"
    """Weight each cell by its number of individuals, or all alike."""

    @property
    def individual_terms(self) -> list[Term]:
        return [_unshifted(term) for term in (Term.of(self.formula.outcome), *self.formula.terms)]

    @model_validator(mode="after")
    def _shifts_are_outermost(self) -> Self:
        for term in self.individual_terms:
            if any(map(_holds_shift, term.factors)):
                raise Fault(
                    f"Lags act on cohort means, so they cannot stand inside {term.name}. Put the "
                    "lag outermost, as in lag(log(x), 1).",
                    "formula",
                )
        return self

    def needs(self) -> tuple[Need, ...]:
        return (*self.individual_terms, *self.cohort)


@dataclass(frozen=True)
class _Cells:
    """`members` groups the individuals; `cohorts` and `periods` have an entry for each cell."""

    members: Groups
    cohorts: Integers
    periods: Integers

    @classmethod
    def of(cls, sample: Sample, cohort: list[str]) -> Self:
        cohorts = sample.groups(*cohort)
        members = cohorts.crossed(sample.times)
        return cls(members, cohorts.codes[members.first], sample.periods[members.first])

    def shifted(self, node: Node, means: Floats) -> Floats:
        """The lags, leads and differences of `node`, applied to the means of what they enclose."""
        if not (isinstance(node, Call) and _is_shift(node)):
            return means
        inner, *rest = node.arguments
        values = self.shifted(inner, means)
        distance = int(rest[0].value) if rest and isinstance(rest[0], Number) else 1
        distance *= -1 if node.function == "lead" else 1
        moved = take_rows(values, shifted_rows(self.cohorts, self.periods, distance))
        return values - moved if node.function == "diff" else moved


@model(
    title="Pseudo-panel of cohort means",
    no_response="It is fitted to the means of cohorts, and not to rows.",
    references=(f"{HSIAO}, section 11.2", "Deaton (1985), Journal of Econometrics 30"),
    evidence=Evidence(
        "computation",
        "R 4.2.2 `lm` on cell means with cohort dummies; 2SLS on individuals",
        ("A cohort's mean weights its cells by their size, which Hsiao's (11.2.5) leaves out.",),
    ),
    example="""
        data: {dataset: gss_fertility, entity: id, time: wave}
        models:
          cohorts:
            method: pseudo_panel
            formula: kids ~ educ + black
            cohort: [cohort]
            min_cell: 5
    """,
)
def pseudo_panel(panel: Panel, options: Options) -> ModelResult:
    sample = options.sample(panel)
    members = _Cells.of(sample, options.cohort).members
    large = members.expand(members.sizes >= options.min_cell)
    sample = sample.keep(large, f"in a cell of fewer than {options.min_cell}", "Lower `min_cell`.")
    fit, sizes = _fit(sample, _Cells.of(sample, options.cohort), options)
    covariance, description, t_df = _covariance(fit, options)
    if (median := float(np.median(sizes))) < _SMALL_CELL:
        sample.warn(
            f"The median cell has {median:g} individuals. Below {_SMALL_CELL}, sampling error in "
            "the cell means can bias the slopes: use wider cohorts."
        )
    weights = "cell size" if options.weighting == "cell_size" else "none"
    result = estimates(
        fit.columns.names,
        fit.coefficients,
        covariance,
        t_df=t_df,
        outcome=options.formula.outcome.name,
        n_obs=len(sizes),
        n_entities=fit.absorber.rank,
        statistics=fit.statistics | {"n_individuals": sizes.sum(), "median_cell": median},
        details={"covariance": description, "weights": weights, "observations": "cohort means"},
    )
    return on_sample(result, sample)


def _term_means(sample: Sample, cells: _Cells, formula: Formula) -> Design:
    individual = design(sample, dict.fromkeys(map(_unshifted, formula.terms)))
    columns = Design.added(np.empty((cells.members.count, 0)), [])
    for term in formula.terms:
        inner = _unshifted(term)
        own = individual.take(individual.of(inner))
        means, names = cells.members.means(own.matrix), own.names
        if inner != term:
            means = cells.shifted(term.factors[0], means)
            has_levels = sample.is_categorical(inner.factors[0])
            names = [term.name + name[name.find("[") :] * has_levels for name in names]
        columns = columns.plus(Design.added(means, names))
    return columns


def _fit(sample: Sample, cells: _Cells, options: Options) -> tuple[LinearFit, Integers]:
    """The regression, which has a row for each cell used, and the sizes of those cells."""
    outcome = sample.numbers(options.individual_terms[0].factors[0])
    y = cells.shifted(options.formula.outcome, cells.members.means(outcome))
    columns = _term_means(sample, cells, options.formula)
    require_terms(columns)
    used = np.isfinite(y) & np.isfinite(columns.matrix).all(axis=1)
    cohorts, sizes = Groups.of(cells.cohorts[used]), cells.members.sizes[used]
    if len(sizes) <= cohorts.count + 1:
        hint = "" if used.all() else f" {sample.calendar_hint}"
        raise DataError(
            f"There are only {len(sizes)} usable cells for {cohorts.count} cohorts. Cohorts must "
            f"recur over the periods: check `cohort` and `min_cell`.{hint}"
        )
    weights = sizes.astype(np.float64) if options.weighting == "cell_size" else None
    columns = columns.with_matrix(columns.matrix[used])
    return fit_linear(sample, columns, y[used], Absorber([cohorts], weights)), sizes


def _covariance(fit: LinearFit, options: Options) -> tuple[Floats | None, str, int]:
    regression, (cohorts,) = fit.regression, fit.absorber.factors
    if options.vcov.type != "cluster":
        return *regression_covariance(regression, options.vcov), fit.df_residual
    if cohorts.count < 2 or fit.df_residual <= 0:
        raise EstimationError("There are too few cohorts or cells to cluster. Use another `vcov`.")
    if cohorts.count < FEW_CLUSTERS:
        regression.sample.warn(
            f"There are only {cohorts.count} cohorts, so clustered errors may be too small."
        )
    matrix = cluster_sandwich(regression.bread, regression.scores, cohorts)
    return matrix, f"clustered by cohort ({cohorts.count} clusters)", cohorts.count - 1

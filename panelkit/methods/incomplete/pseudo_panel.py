"""Fixed effects from repeated cross-sections: a within regression on the means of cohorts.

Each row may be a different person. A cohort is a fixed trait, such as the year of birth, and a cell
is a cohort in one period. Terms are evaluated on individuals and then averaged, so `log(x)` is the
mean of the logs. `lag`, `lead` and `diff` act on the means of the cells that `where` and `min_cell`
retain, and must be the outermost function of a term.

The estimate is consistent as cells grow. In small cells the means are noisy measures of the
cohort's, which biases the slopes, so a median cell below 100 draws a warning. Weighted by cell
size, a static model is 2SLS on individuals with the cell dummies as instruments. `first_stage_f`
is their strength for the weakest numeric term, and warns where a term's means move little more than
their sampling error. `weights` are the individuals': they make the means and the cells' sizes.

`n_obs` counts cells and `n_entities` cohorts. `classical` uses the weighted sum of squares over
cells - cohorts - terms, `cluster` is by cohort, or `by` any groups of cells, with the factor
G/(G - 1), and `bootstrap` draws individuals. Statistics: `n_individuals`, `median_cell`, `rss`,
`df_residual`, `sigma_error`.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError
from panelkit.estimators.linear_fit import LinearFit, fit_linear
from panelkit.estimators.strength import report_strength
from panelkit.inference.clusters import require_whole_groups
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, VcovType
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.groups import Groups, shifted_rows, take_rows
from panelkit.numerics.least_squares import EXACT_FIT
from panelkit.sample.design import Design, design
from panelkit.sample.formula import Formula, Term
from panelkit.sample.nodes import Call, Node, Number
from panelkit.sample.options import ColumnNames, FormulaOptions, WeightOptions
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


class Options(CovarianceOptions, WeightOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "cluster", "bootstrap", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    no_absorb: ClassVar[str] = (
        "The regression is on the means of cells, whose only effects are the cohorts'. Add the "
        "column to `cohort`, or the category to the formula."
    )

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
        return (*self.individual_terms, *self.cohort, *self.vcov.columns)


@dataclass(frozen=True)
class _Cells:
    """`members` groups the individuals; the other arrays have an entry for each cell."""

    members: Groups
    cohorts: Integers
    periods: Integers
    sizes: Floats

    @classmethod
    def of(cls, sample: Sample, cohort: list[str]) -> Self:
        cohorts = sample.groups(*cohort)
        members = cohorts.crossed(sample.times)
        sizes = members.sums(np.ones(sample.n_obs) if sample.copies is None else sample.copies)
        return cls(members, cohorts.codes[members.first], sample.periods[members.first], sizes)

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
def pseudo_panel(panel: Panel, options: Options) -> Fit:
    sample, vcov = options.sample(panel), options.vcov
    cells = _Cells.of(sample, options.cohort)
    large = cells.members.expand(cells.sizes >= options.min_cell)
    sample = sample.keep(large, f"in a cell of fewer than {options.min_cell}", "Lower `min_cell`.")
    cells = _Cells.of(sample, options.cohort)
    if vcov.type == "cluster":
        vcov = vcov.model_copy(update={"by": vcov.by or [options.cohort]})
        require_whole_groups(sample, cells.members, vcov)
    fit, used = _fit(sample, cells, options)
    scores, sizes = fit.regression.as_scores(), cells.sizes[used]
    if (median := float(np.median(sizes))) < _SMALL_CELL:
        sample.warn(
            f"The median cell has {median:g} individuals. Below {_SMALL_CELL}, sampling error in "
            "the cell means can bias the slopes: use wider cohorts."
        )
    statistics = fit.statistics | {"n_individuals": sizes.sum(), "median_cell": median}
    if not in_draw():
        remedy = "The cohorts' means barely move apart over time: use other or wider cohorts."
        strength = _strength(sample, cells, fit, used, options.formula)
        statistics |= report_strength(sample, strength, remedy, surplus=fit.df_residual)
    weights = "cell size" if options.weighting == "cell_size" else "none"
    table = estimates(
        fit.columns.names,
        fit.coefficients,
        outcome=options.formula.outcome.name,
        n_obs=len(sizes),
        n_entities=fit.absorber.rank,
        statistics=statistics,
        details={"weights": weights, "observations": "cohort means"},
    )
    return Fit(sample, table, scores, student=True, vcov=vcov)


def _term_means(sample: Sample, cells: _Cells, formula: Formula) -> Design:
    individual = design(sample, dict.fromkeys(map(_unshifted, formula.terms)))
    columns = Design.added(np.empty((cells.members.count, 0)), [])
    for term in formula.terms:
        inner = _unshifted(term)
        own = individual.take(individual.of(inner))
        means, names = cells.members.means(own.matrix, sample.weights), own.names
        if inner != term:
            means = cells.shifted(term.factors[0], means)
            has_levels = sample.is_categorical(inner.factors[0])
            names = [term.name + name[name.find("[") :] * has_levels for name in names]
        columns = columns.plus(Design(means, names, [term] * len(names)))
    return columns


def _fit(sample: Sample, cells: _Cells, options: Options) -> tuple[LinearFit, Integers]:
    """The regression, which has a row for each cell used, and the numbers of those cells."""
    outcome = sample.numbers(options.individual_terms[0].factors[0])
    y = cells.shifted(options.formula.outcome, cells.members.means(outcome, sample.weights))
    columns = _term_means(sample, cells, options.formula)
    require_terms(columns)
    complete = np.isfinite(y) & np.isfinite(columns.matrix).all(axis=1)
    used = np.flatnonzero(complete)[np.argsort(cells.members.first[complete])]
    cohorts = Groups.of(cells.cohorts[used])
    if len(used) <= cohorts.count + 1:
        hint = "" if complete.all() else f" {sample.calendar_hint}"
        raise DataError(
            f"There are only {len(used)} usable cells for {cohorts.count} cohorts. Cohorts must "
            f"recur over the periods: check `cohort` and `min_cell`.{hint}"
        )
    totals = cells.sizes if sample.weights is None else cells.members.sums(sample.weights)
    absorber = Absorber([cohorts], totals[used] if options.weighting == "cell_size" else None)
    # Its first individual stands for each cell.
    firsts = replace(sample, rows=sample.rows[cells.members.first[used]], weighting=None)
    return fit_linear(firsts, columns.with_matrix(columns.matrix[used]), y[used], absorber), used


def _strength(
    sample: Sample, cells: _Cells, fit: LinearFit, used: Integers, formula: Formula
) -> dict[str, float]:
    """Each term's first-stage F: how far its means move, over what their sampling error gives."""
    members, weights = cells.members, sample.weights
    own = np.ones(sample.n_obs) if weights is None else weights
    squared_shares = (own if sample.copies is not None else own**2) / members.expand(
        members.sums(own)
    ) ** 2
    moved = 1 / np.diag(fit.regression.bread) / (fit.df_residual + 1)
    strength = {}
    for term in formula.terms:
        inner, place = _unshifted(term), np.flatnonzero(fit.columns.of(term))
        values = design(sample, [inner]).matrix
        if len(place) != 1 or values.shape[1] != 1:  # a category's shares are not measured
            continue
        errors = members.sums(squared_shares * members.demean(values[:, 0], weights) ** 2)[used]
        errors *= 2 if term.name.startswith("diff(") else 1
        noise = np.mean(errors if fit.absorber.weights is None else errors * fit.absorber.weights)
        if noise > EXACT_FIT * moved[place[0]]:
            strength[fit.columns.names[place[0]]] = float(moved[place[0]] / noise)
    return strength

"""Coefficients that are equal within groups of entities, the groups known or found from the data.

Without `groups`, the classifier Lasso of Su, Shi and Phillips finds them. It starts from k-means
of the entities' own fits, with the regressors and the outcome scaled to unit variance so that
units do not matter, and gives each entity to its nearest centre. `n_groups: auto` minimises
log(RSS/n) + (2/3)·G·K/√n, with K slopes; the statistics `criterion[G]` show each value. It chooses
too many groups once N nears K²T, and then warns. A group left empty is dropped with a warning,
and so is an entity too short for its own regression.

Each group is then fitted by least squares with classical errors and t inference. These errors
take the groups as known, which needs T large when they are estimated. The parts `group[1]`, ...
(latent ones in rising order of the first slope) list their members, and the model's rows have
the column `group`. The main estimate weights the groups by their entities. Statistics: `n_groups`,
`rss`, and for latent groups `penalty`.
"""

from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, counted, listing
from panelkit.estimators.feedback import warn_of_lagged_outcome
from panelkit.estimators.unit_fits import fit_units, unit_parts
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.options import CovarianceOptions
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.varying_coefficients._classifier_lasso import Losses, classify
from panelkit.methods.varying_coefficients._common import (
    HSIAO,
    OWN_COEFFICIENTS,
    constant_within_entities,
    fitted_rows,
    refuse_exact_fit,
    regression_data,
    slope_columns,
    without_rounding,
)
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.batched import BatchedFits, group_products, grouped_least_squares
from panelkit.numerics.groups import Groups
from panelkit.results import ModelResult
from panelkit.sample.design import Design
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.options import FormulaOptions
from panelkit.sample.sample import Need, Sample
from panelkit.spec import ColumnName, Fault

# A margin of this share of a group's cost is within chance.
_CLOSE = 0.4


class Options(CovarianceOptions, FormulaOptions):
    no_weights: ClassVar[str] = (
        "The penalty and the criterion for the number of groups are derived for entities that "
        "count equally. For known groups use `within` with `where`."
    )
    no_absorb: ClassVar[str] = OWN_COEFFICIENTS

    effects: Literal["entity", "none"] = "entity"
    """Whether each entity has its own constant; with `none` each group has one."""
    groups: ColumnName | None = None
    """A column, constant within each entity, that holds known groups."""
    n_groups: Literal["auto"] | Annotated[int, Field(ge=1, le=100)] = "auto"
    """The number of latent groups."""
    max_groups: int = Field(5, ge=1, le=100)
    """The most groups that `auto` tries."""
    penalty: float | None = Field(None, gt=0)
    """The Lasso's constant, in units of the squared outcome; by default 0.5·var(y)·T^(−1/3)."""

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), self.groups)

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        latent = self.groups is None
        self.only_with(latent, "latent groups, not `groups`", "n_groups", "max_groups", "penalty")
        self.only_with(self.n_groups == "auto", "`n_groups: auto`", "max_groups")
        if latent and self.n_groups == "auto" and self.vcov.refits:
            raise Fault("A bootstrap needs the same groups in each sample. Set `n_groups`.", "vcov")
        return self


@dataclass(frozen=True)
class _Data:
    """The regression after any entity means are removed."""

    sample: Sample
    columns: Design
    y: Floats

    def fit(self, members: Groups) -> BatchedFits:
        by_row = Groups(self.sample.entities.expand(members.codes), members.count)
        return grouped_least_squares(self.columns.matrix, self.y, by_row)


@dataclass(frozen=True)
class _Grouping:
    """`members` groups the entities."""

    members: Groups
    labels: list[str]
    statistics: dict[str, float]


@model(
    title="Grouped coefficients",
    response="own_slopes",
    references=(
        "Su, Shi and Phillips (2016), Identifying latent structures in panel data, Econometrica",
        HSIAO,
    ),
    evidence=Evidence(
        "computation",
        "R plm 2.6-2 on the true groups; the penalised step against a general optimiser",
        (
            "Distances in the penalty are in standard deviations of the outcome. Otherwise the "
            "groups would depend on its units, and merge when its numbers are large.",
        ),
    ),
    example="""
        data: {dataset: sim_latent_groups, entity: unit, time: year}
        models:
          latent:
            method: grouped_coefficients
            formula: y ~ x1 + x2
            n_groups: 3
    """,
)
def grouped_coefficients(panel: Panel, options: Options) -> Fit:
    data = _data(panel, options)
    if options.effects == "entity":
        warn_of_lagged_outcome(data.sample, options.formula)
    grouping = _known(data.sample, options.groups) if options.groups else _latent(data, options)
    sample, members = data.sample, grouping.members
    fits, rows = data.fit(members), members.sums(sample.entities.sizes).astype(np.int64)
    df = rows - data.columns.width - members.sizes * (options.effects == "entity")
    _require_fits(grouping, fits, df)
    refuse_exact_fit(fits.residuals, data.y)
    covariances = fits.bread * (fits.rss / df)[:, None, None]
    shares = members.sizes / sample.entities.count
    table = estimates(
        data.columns.names,
        shares @ fits.coefficients,
        outcome=options.formula.outcome.name,
        statistics={"n_groups": members.count, "rss": fits.rss.sum(), **grouping.statistics},
        parts=_parts(data, grouping, fits.coefficients, covariances, rows, df),
        details={"effects": panel.entity if options.effects == "entity" else "none"},
    )
    by_row = fitted_rows(sample.numbers(options.formula.outcome), fits.residuals)
    by_row["group"] = sample.entities.expand(members.codes + 1.0)
    covariance = np.tensordot(shares**2, covariances, 1)
    scores = Scores(sample, None, covariance, classical_words="classical, given the groups")
    return Fit(sample, table, scores, by_row=by_row)


def _data(panel: Panel, options: Options) -> _Data:
    if options.effects == "none":
        sample, columns, y = regression_data(panel, options)
    else:
        sample = options.sample(panel)
        columns, y = slope_columns(sample, options.formula), sample.numbers(options.formula.outcome)
    if options.groups is None:
        constant = np.ones((sample.n_obs, 1)) if options.effects == "entity" else None
        fits = fit_units(sample, columns, y, nuisance=constant)
        sample, columns, y = fits.sample, fits.columns, fits.y
    entities = sample.entities
    refuse_exact_fit(entities.demean(y) if options.effects == "entity" else y - y.mean(), y)
    if options.effects == "none":
        return _Data(sample, columns, y)
    swept = without_rounding(entities.demean(columns.matrix), columns.matrix, entities)
    return _Data(sample, columns.with_matrix(swept), entities.demean(y))


def _known(sample: Sample, column: str) -> _Grouping:
    found = sample.categories(column)
    constant_within_entities(sample, found.codes.astype(float), column, "groups")
    return _Grouping(Groups.of(found.codes[sample.entities.first]), list(found.labels), {})


def _latent(data: _Data, options: Options) -> _Grouping:
    sample, count = data.sample, data.sample.entities.count
    if options.n_groups != "auto" and options.n_groups > count:
        raise EstimationError(f"There are only {count} entities to group. Lower `n_groups`.")
    variance, length = data.y.var(ddof=1), sample.n_obs / count
    penalty = options.penalty or 0.5 * variance * length ** (-1 / 3)
    most = min(options.max_groups, count)
    tried = range(1, most + 1) if options.n_groups == "auto" else [options.n_groups]
    losses = _losses(data)
    found = {size: classify(losses, size, penalty / variance) for size in tried}
    criteria = {size: _criterion(data, found[size][0], size) for size in tried}
    best = min(criteria, key=criteria.__getitem__)
    members = _in_order(data, Groups.of(found[best][0]))
    if not found[best][1]:
        sample.warn("The classifier Lasso did not settle, so the groups are doubtful.")
    if members.count < best:
        sample.warn(f"Dropped {counted(best - members.count, 'group')} that ended up empty.")
    if options.n_groups == "auto" and best > 1:
        _warn_of_choice(data, best == options.max_groups)
    if len(criteria) > 1:
        _warn_of_close_call(data, criteria)
    statistics = {"penalty": penalty} | {f"criterion[{size}]": criteria[size] for size in tried}
    return _Grouping(members, [str(one + 1) for one in range(members.count)], statistics)


def _losses(data: _Data) -> Losses:
    entities, constant = data.sample.entities, data.columns.of(INTERCEPT)
    spreads = data.columns.matrix.std(axis=0, ddof=1)
    x = data.columns.matrix / np.where(constant | (spreads == 0), 1.0, spreads)
    own = grouped_least_squares(x, data.y / data.y.std(ddof=1), entities)
    curvatures = 2 * group_products(x, x, entities) * entities.count / len(x)
    values, vectors = np.linalg.eigh(curvatures)
    return Losses(own.coefficients, np.maximum(values, 1e-14 * values[:, -1:]), vectors)


def _group_cost(data: _Data) -> float:
    slopes = max(int((~data.columns.of(INTERCEPT)).sum()), 1)
    return float(2 / 3 * slopes / np.sqrt(len(data.y)))


def _criterion(data: _Data, codes: Integers, size: int) -> float:
    rss = data.fit(Groups.of(codes)).rss.sum()
    return float(np.log(rss / len(data.y)) + size * _group_cost(data))


def _warn_of_choice(data: _Data, at_limit: bool) -> None:
    sample = data.sample
    if at_limit:
        sample.warn("The criterion chose the most groups allowed. Try a larger `max_groups`.")
    # Halving a group by the sign of its estimation errors lowers log RSS by about 2/(πT).
    if 2 / np.pi * sample.entities.count / sample.n_obs > 0.75 * _group_cost(data):
        sample.warn(
            "With so few periods for this many entities the criterion finds groups even in pure "
            "noise. Check with `pesaran_yamagata` that the slopes differ at all."
        )


def _warn_of_close_call(data: _Data, criteria: dict[int, float]) -> None:
    best, rival = sorted(criteria, key=criteria.__getitem__)[:2]
    if criteria[rival] - criteria[best] < _CLOSE * _group_cost(data):
        data.sample.warn(
            f"The criterion barely prefers {counted(best, 'group')} to {rival}, so the data cannot "
            f"tell how many there are. Compare `n_groups: {rival}`."
        )


def _in_order(data: _Data, members: Groups) -> Groups:
    first_slope = data.fit(members).coefficients[:, data.columns.of(INTERCEPT).argmin()]
    return Groups(np.argsort(np.argsort(first_slope))[members.codes], members.count)


def _require_fits(grouping: _Grouping, fits: BatchedFits, df: Integers) -> None:
    failed = (df <= 0) | ~fits.kept.all(axis=1)
    if failed.any():
        raise EstimationError(
            f"Group {listing(np.array(grouping.labels)[failed])} has too few rows, or terms that "
            "are collinear within it. Merge it with another, or use fewer terms."
        )


def _parts(
    data: _Data,
    grouping: _Grouping,
    coefficients: Floats,
    covariances: Floats,
    rows: Integers,
    df: Integers,
) -> dict[str, ModelResult]:
    names, members = [f"group[{label}]" for label in grouping.labels], grouping.members
    parts = unit_parts(names, data.columns.names, coefficients, covariances, sizes=rows, t_df=df)
    entities = np.array(data.sample.entity_labels)[np.argsort(members.codes, kind="stable")]
    listed = np.split(entities, members.offsets[1:-1])
    return {
        name: replace(parts[name], n_entities=len(own), details={"members": ", ".join(own)})
        for name, own in zip(names, listed, strict=True)
    }

"""Conditional quantiles of the outcome: pooled, with entity effects, or with shrunken effects.

By default each quantile has its own entity effects. They cannot be differenced away, so the slopes
are biased unless the periods are many, or the quantile is the median of symmetric errors; a warning
follows the sample. Three options trade that noise for assumptions:

- `penalty` adds that multiple of Σ|αᵢ| to the loss, which shrinks the effects towards an
  unpenalised `Intercept` (Koenker). A large one gives the pooled fit.
- `common_effects` fits all quantiles at once with one effect for each entity and an `Intercept` for
  each quantile. Without a penalty the effects have mean zero over the rows. `- 1` in the formula
  removes those intercepts, and so forces all quantiles to coincide where the terms are zero.
- `estimator: two_step` subtracts the effects of `within` and then pools (Canay). The effect must
  shift all quantiles alike, and the estimate too is biased in short panels.

Each quantile is a part, such as `q0.25`, and the top level repeats the first. With several, figures
trace each coefficient over the quantiles, and `wald` can compare them, as in `q0.25.x = q0.75.x`.
Weights multiply the rows' losses. The statistic `objective` is the minimised loss, penalty
included. Effects and intercepts are often not unique, and with discrete data nor are slopes.

The default `bootstrap` draws entities and suits every form. `robust` is Powell's kernel sandwich
with the Hall-Sheather bandwidth; it takes rows as independent. It treats the first step of
`two_step`, and the effects that a penalty holds at zero, as known, and warns of that. `cluster` is
its counterpart for a pooled fit with dependence within entities. The kernel flattens the density's
peak, so both are conservative near the median.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.feedback import warn_of_lagged_outcome
from panelkit.figures import Figure
from panelkit.inference.bands import banded
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.options import (
    MOST_CLUSTER_ITEMS,
    CovarianceOptions,
    VcovType,
    as_classical,
)
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.methods.quantiles._quantile_covariance import (
    independent_scores,
    pooled_scores,
    row_weights,
)
from panelkit.methods.quantiles._quantile_fits import QuantileFit, fits_with_effects, pooled_fit
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import EXACT_FIT, least_squares
from panelkit.results import ModelResult
from panelkit.sample.design import Design, design, independent, regressors
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.options import FormulaOptions, TimeDummyOptions, WeightOptions
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

# The t-ratio, of how many more residuals lie above their mean than below, that shows skewness.
_SKEWED = 2.58
_MANY_PERIODS = 30
_MOST_FIGURES = 8
_FEW_IN_TAIL = 10


class Options(CovarianceOptions, WeightOptions, TimeDummyOptions, FormulaOptions):
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    no_jackknife: ClassVar[str] = (
        "A quantile is not smooth in the data, so its jackknife is inconsistent. Use `bootstrap`."
    )
    no_absorb: ClassVar[str] = (
        "Effects cannot be swept out of a quantile. Add the category to the formula, as in "
        "C(region)."
    )
    covariances: ClassVar[tuple[VcovType, ...]] = ("bootstrap", "robust", "cluster", "none")

    quantiles: list[Annotated[float, Field(gt=0, lt=1)]] = Field([0.5], min_length=1)
    """The quantiles to fit, each between 0 and 1."""
    effects: Literal["entity", "none"] = "entity"
    """Whether each entity has an effect."""
    estimator: Literal["joint", "two_step"] = "joint"
    """Estimate the effects with the slopes, or first by least squares."""
    penalty: NonNegativeFloat = 0.0
    """The cost of each unit of an effect's absolute value."""
    common_effects: bool = False
    """Give an entity the same effect at every quantile."""
    quantile_weights: list[PositiveFloat] | None = None
    """With `common_effects`: the weight of each quantile's loss; by default equal, summing to 1."""

    @property
    def has_free_effects(self) -> bool:
        """Whether the effects take all variation between entities."""
        return self.effects == "entity" and not self.penalty

    @model_validator(mode="after")
    def _settings_apply(self) -> Self:
        shrinkage = ("penalty", "common_effects")
        self.only_with(self.effects == "entity", "`effects: entity`", "estimator", *shrinkage)
        self.only_with(self.estimator == "joint", "`estimator: joint`", *shrinkage)
        self.only_with(self.common_effects, "`common_effects: true`", "quantile_weights")
        if len(set(map(_part_name, self.quantiles))) < len(self.quantiles):
            raise Fault("A quantile is listed twice. Remove one.", "quantiles")
        if self.quantile_weights is not None and len(self.quantile_weights) != len(self.quantiles):
            raise Fault("Give one weight for each quantile.", "quantile_weights")
        if self.estimator == "two_step" and not self.formula.intercept:
            raise Fault("`two_step` centres the effects, so keep the constant.", "formula")
        if self.vcov.type == "cluster" and self.effects != "none":
            raise Fault("`vcov: cluster` needs `effects: none`. Use `vcov: bootstrap`.", "vcov")
        return self


def _part_name(quantile: float) -> str:
    return f"q{quantile:.10g}"


def _with_paths(result: ModelResult) -> ModelResult:
    """Add a figure of each leading term's coefficient against the quantile."""
    parts = [part for part in result.parts.values() if isinstance(part, ModelResult)]
    parts.sort(key=lambda part: part.statistics["quantile"])
    quantiles = [part.statistics["quantile"] for part in parts]
    terms = [term for term in result.terms if term != INTERCEPT and len(parts) > 1]
    figures = []
    for term in terms[:_MOST_FIGURES]:
        values, errors = np.array([(part.estimate[term], part.std_error[term]) for part in parts]).T
        series = [banded(term, quantiles, values, errors)]
        figures.append(Figure(f"{term} across quantiles", "Quantile", "Coefficient", series))
    return replace(result, figures=figures)


@model(
    title="Quantile regression",
    response="quantiles",
    references=(
        f"{HSIAO}, section 12.3",
        "Koenker (2004), Journal of Multivariate Analysis 91",
        "Canay (2011), Econometrics Journal 14",
    ),
    evidence=Evidence(
        "package",
        "R quantreg 5.94 for every estimator and the pooled `robust` errors; dense formulas and "
        "simulation for the other errors",
        (
            "With `common_effects` each quantile has an intercept, which Hsiao's (12.3.16) omits: "
            "without one the slopes depend on where each term has its zero.",
        ),
    ),
    example="""
        data: {dataset: produc, entity: state, time: year}
        models:
          quartiles:
            method: quantile_regression
            formula: log(gsp) ~ log(pcap) + log(emp) + unemp
            quantiles: [0.25, 0.5, 0.75]
            vcov: robust
    """,
    after_covariance=_with_paths,
)
def quantile_regression(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    if options.effects == "entity":
        warn_of_lagged_outcome(sample, options.formula)
    y, columns = sample.numbers(options.formula.outcome), _columns(sample, options)
    _check_sample(sample, columns, y, options)
    groups = _fits(sample, columns, y, options)
    parts = {
        _part_name(fit.quantile): _table(columns, fit, options) for fits in groups for fit in fits
    }
    table = replace(
        next(iter(parts.values())),
        title="",
        parts=parts,
        details={"effects": _described(options)},
        notes=("Effects and intercepts need not be unique; this is one minimiser.",),
    )
    residuals, every = groups[0][0].residuals, np.eye(len(parts) * columns.width)
    fitted, which = y - residuals, "with" if options.effects == "entity" else "without"
    return Fit(
        sample,
        _with_paths(table),
        partial(_scores, sample, columns, groups, options),
        jacobian=np.vstack([every[: columns.width], every]),
        equations=list(parts),
        by_row={"residual": residuals, "fitted": fitted, f"fitted_{which}_effects": fitted},
        vcov=as_classical(options.vcov) if options.vcov.type == "robust" else None,
    )


def _columns(sample: Sample, options: Options) -> Design:
    absorbed = options.has_free_effects
    columns = regressors(
        sample, options.formula, time_dummies=options.time_dummies, absorbed=absorbed
    )
    if absorbed:
        why = "collinear with the effects or the terms before"
        columns = independent(sample, columns, sample.entities.demean(columns.matrix), why)
        has_constant = options.estimator == "two_step" or options.common_effects
        columns = design(sample, (), intercept=has_constant and options.formula.intercept).plus(
            columns
        )
    require_terms(columns)
    return columns if absorbed else independent(sample, columns)


def _check_sample(sample: Sample, columns: Design, y: Floats, options: Options) -> None:
    entities, x, varying = sample.entities, columns.matrix, y
    if options.has_free_effects:
        x, varying = entities.demean(x), entities.demean(y)
    means_fit = least_squares(x, varying)
    if means_fit.rss <= EXACT_FIT * (y @ y):
        raise EstimationError(
            "The model fits the outcome exactly, so all its quantiles coincide. Check that the "
            "outcome varies, or use more rows or fewer terms."
        )
    periods = sample.n_obs / entities.count
    is_short = options.effects == "entity" and periods < max(_MANY_PERIODS, entities.count)
    if is_short and not _is_symmetric_median(sample, means_fit.residuals, options):
        sample.warn(
            f"Estimating entity effects from a short panel ({periods:.3g} periods on average) "
            "biases quantile slopes, most of all in the tails. Compare the fit to each half of the "
            "periods, in which the bias doubles."
        )
    tail = min(min(quantile, 1 - quantile) for quantile in options.quantiles)
    if tail * sample.n_obs < _FEW_IN_TAIL:
        sample.warn(
            f"Fewer than {_FEW_IN_TAIL} rows lie beyond the most extreme quantile, so its "
            "estimates and errors are unreliable."
        )


def _is_symmetric_median(sample: Sample, residuals: Floats, options: Options) -> bool:
    """The one case in which noise in the effects moves no slope."""
    if options.penalty or list(options.quantiles) != [0.5]:
        return False
    excess = sample.entities.sums(np.sign(residuals))
    # Two rows lie on either side of their mean whatever the errors, and so show nothing.
    return bool(excess.any() and abs(excess.sum()) <= _SKEWED * np.linalg.norm(excess))


def _fits(
    sample: Sample, columns: Design, y: Floats, options: Options
) -> list[Sequence[QuantileFit]]:
    """In groups of the quantiles that are fitted together."""
    x, entities, quantiles = columns.matrix, sample.entities, options.quantiles
    rows = row_weights(sample)
    if options.estimator == "two_step":
        swept = entities.demean(np.column_stack([x[:, 1:], y]), rows) * np.sqrt(rows)[:, None]
        slopes = least_squares(swept[:, :-1], swept[:, -1]).coefficients
        effects = entities.expand(entities.means(y - x[:, 1:] @ slopes, rows))
        y = y - (effects - np.average(effects, weights=rows))
    if options.estimator == "two_step" or options.effects == "none":
        return [[pooled_fit(x, y, quantile, rows)] for quantile in quantiles]
    together = [{quantile: 1.0} for quantile in quantiles]
    if options.common_effects:
        weights = options.quantile_weights or [1 / len(quantiles)] * len(quantiles)
        together = [dict(zip(quantiles, weights, strict=True))]
    has_constant = bool(columns.of(INTERCEPT).any())
    return [
        fits_with_effects(x, y, entities, one, options.penalty, has_constant, rows)
        for one in together
    ]


def _scores(
    sample: Sample, columns: Design, groups: list[Sequence[QuantileFit]], options: Options
) -> Scores:
    if options.vcov.type == "cluster":
        return pooled_scores(sample, columns.matrix, [fits[0] for fits in groups])
    if options.penalty or options.estimator == "two_step":
        known = "the effects shrunk to zero" if options.penalty else "the first step's effects"
        sample.warn(
            f"`vcov: robust` treats {known} as known, so the errors may be too small, the "
            "intercept's above all. Prefer `vcov: bootstrap`."
        )
    centred = options.has_free_effects and options.common_effects and options.formula.intercept
    if centred:
        sample.warn(
            "The `robust` error of an intercept holds for these entities only. For the population "
            "that they come from, use `vcov: bootstrap`."
        )
    return independent_scores(sample, columns.matrix, groups, options.penalty > 0, centred)


def _table(columns: Design, fit: QuantileFit, options: Options) -> ModelResult:
    return estimates(
        columns.names,
        fit.coefficients,
        title=f"Quantile {fit.quantile:.10g}",
        outcome=options.formula.outcome.name,
        statistics={"quantile": fit.quantile, "objective": fit.objective},
    )


def _described(options: Options) -> str:
    if options.effects == "none":
        return "none"
    if options.estimator == "two_step":
        return "entity, from the within regression"
    shared = "common to all quantiles" if options.common_effects else "for each quantile"
    return f"entity, {shared}" + f", with the penalty {options.penalty:g}" * bool(options.penalty)

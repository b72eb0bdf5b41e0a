"""Mean effects when an entity's coefficients are related to its regressors.

Pooled, within and `swamy` estimates are then inconsistent. `mean_group` is not, but needs more
periods than coefficients; only `fgls` here needs that. Inference is normal.

- `ols` adds every term, the constant included, times each conditioning variable, centred at its
  unweighted mean over entities. The formula's terms then hold the mean effects, and the part
  `interactions` the rest. Errors are clustered by entity (with Stata's factor) and include the
  sampling variance of the centring means.
- `fgls` is the same regression weighted by X_iΔX_i' + s_i²I, where Δ is the dispersion of the
  entities' own fits that the conditioning variables leave, by the `auto` rule of `swamy`.
- `kernel` averages over entities a local fit at each one's means of the regressors, with a
  Gaussian product kernel and the entity itself included. Its time grows with N².
- `instrumental` (Heckman and Vytlacil) regresses each term on a constant and the `instruments`,
  then the outcome on a constant and the fitted terms times (1, `drivers`). The mean effects are
  taken at the drivers' mean over entities. The constant is not identified and is not reported.
  `first_stage_f` is the strength of the instruments, and warns below 10.

`kernel` and `instrumental` take their errors from a bootstrap of entities.
"""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, SpecError, listing
from panelkit.estimators.feedback import warn_of_lagged_outcome
from panelkit.estimators.strength import report_strength, two_stage_strength
from panelkit.estimators.unit_fits import fit_units, spread_figures
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, Factor, VcovType
from panelkit.methods.declaration import Evidence, NoDraw, model
from panelkit.methods.varying_coefficients._common import (
    HSIAO,
    OWN_COEFFICIENTS,
    crossed_columns,
    fitted_rows,
    interaction_names,
    refuse_exact_fit,
    regression_data,
)
from panelkit.methods.varying_coefficients._conditioning import (
    Expansion,
    entity_traits,
    with_products,
)
from panelkit.methods.varying_coefficients._local_coefficients import local_coefficients
from panelkit.numerics.arrays import Floats
from panelkit.numerics.batched import row_products
from panelkit.numerics.least_squares import least_squares, project
from panelkit.numerics.smoothing import reference_bandwidths
from panelkit.sample.design import Design, design, independent
from panelkit.sample.fields import Terms
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.options import FormulaOptions, Replications
from panelkit.sample.sample import Need, Sample
from panelkit.spec import Fault

_BOOTSTRAPPED = ("kernel", "instrumental")
_ESTIMATORS = {
    "ols": "least squares",
    "fgls": "feasible GLS",
    "kernel": "Gaussian kernel",
    "instrumental": "Heckman-Vytlacil instruments",
}


class Options(CovarianceOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("cluster", "bootstrap", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    factor: ClassVar[Factor] = "regression"
    no_weights: ClassVar[str] = (
        "Its mean effects are those of entities that count equally, and weights would also change "
        "what the conditioning removes. Use `mean_group`."
    )
    no_absorb: ClassVar[str] = OWN_COEFFICIENTS

    estimator: Literal["ols", "fgls", "kernel", "instrumental"] = "ols"
    """How the dependence of the coefficients on the regressors is handled."""
    conditioning: Literal["means", "all_periods"] = "means"
    """Condition on each regressor's entity mean, or on its value in every period (balanced)."""
    degree: Literal[1, 2] = 1
    """2 adds the squares and products of the conditioning variables."""
    bandwidth: PositiveFloat | Annotated[list[PositiveFloat], Field(min_length=1)] | None = None
    """For `kernel`, in the regressors' units: one number, or one for each of the q regressors
    whose mean differs across entities. The default is sd·N^(−1/(4 + q))."""
    local_degree: Literal[0, 1] = 0
    """For `kernel`: a local constant (0) or local linear (1) fit."""
    instruments: Terms = ()
    """For `instrumental`: what moves the regressors. List exogenous regressors here too."""
    drivers: Terms = ()
    """For `instrumental`: what moves the coefficients."""
    replications: Replications = 99
    """How many samples a bootstrap draws."""

    @classmethod
    def default_covariance(cls, values: Mapping[str, Any]) -> VcovType:
        return "bootstrap" if values.get("estimator") in _BOOTSTRAPPED else "cluster"

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), *self.instruments, *self.drivers)

    @model_validator(mode="after")
    def _options_apply(self) -> Self:
        expands, instrumental = self.estimator in ("ols", "fgls"), self.estimator == "instrumental"
        self.only_with(expands, "`estimator: ols` or `fgls`", "conditioning", "degree")
        kernel = self.estimator == "kernel"
        self.only_with(kernel, "`estimator: kernel`", "bandwidth", "local_degree")
        self.only_with(instrumental, "`estimator: instrumental`", "instruments", "drivers")
        if instrumental and not self.instruments:
            raise Fault("`estimator: instrumental` needs `instruments`. Add them.", "instruments")
        if not expands and self.vcov.type == "cluster":
            raise Fault(f"`estimator: {self.estimator}` has only `bootstrap` or `none`.", "vcov")
        return self


@model(
    title="Correlated random coefficients",
    no_response="Its coefficients vary with an entity's whole history, which a row does not show.",
    draw=NoDraw("It states the mean of the coefficients, and not their distribution."),
    references=(
        "Heckman and Vytlacil (1998), Instrumental variables methods for the correlated random "
        "coefficient model, Journal of Human Resources",
        HSIAO,
    ),
    evidence=Evidence(
        "computation",
        "least squares in R 4.2.2 and dense computations; errors and `instrumental` by simulation",
        ("Hsiao's (6.9.42) and (6.9.43) should multiply x by the centred entity means.",),
    ),
    example="""
        data: {dataset: empluk, entity: firm, time: year}
        models:
          mean_effects:
            method: correlated_random_coefficients
            formula: log(emp) ~ log(wage) + log(capital)
    """,
)
def correlated_random_coefficients(panel: Panel, options: Options) -> Fit:
    sample, columns, y = regression_data(panel, options)
    warn_of_lagged_outcome(sample, options.formula)
    estimator = {"kernel": _kernel, "instrumental": _instrumental}.get(options.estimator, _expanded)
    return estimator(sample, columns, y, options)


def _labels(options: Options) -> dict[str, Any]:
    details = {"estimator": _ESTIMATORS[options.estimator]}
    return {"outcome": options.formula.outcome.name, "details": details}


def _expanded(sample: Sample, columns: Design, y: Floats, options: Options) -> Fit:
    every_period, fits = options.conditioning == "all_periods", None
    if every_period:
        sample.require_balanced("`conditioning: all_periods`")
    if options.estimator == "fgls":
        fits = fit_units(sample, columns, y, drop_exact=True)
        sample, columns, y = fits.sample, fits.columns, fits.y
    _warn_of_fixed_traits(sample, columns)
    traits = entity_traits(sample, columns, every_period)
    traits = with_products(traits) if options.degree == 2 else traits
    expansion = Expansion.of(sample, columns, traits)
    fit, weighted = expansion.generalized(fits) if fits else expansion.ordinary(y)
    names, width = expansion.columns.names, columns.width
    title = "Interactions with centred conditioners"
    parts = {"interactions": estimates(names[width:], fit.values[width:], title=title)}
    return Fit(
        sample,
        estimates(names[:width], fit.values[:width], parts=parts, **_labels(options)),
        lambda: expansion.scores(fit, weighted, options.vcov),
        equations=list(parts),
        by_row=fitted_rows(y, y - expansion.columns.matrix @ fit.values, with_effects=False),
    )


def _warn_of_fixed_traits(sample: Sample, columns: Design) -> None:
    first = sample.entities.expand(columns.matrix[sample.entities.first])
    fixed = (columns.matrix == first).all(axis=0) & ~columns.of(INTERCEPT)
    if fixed.any():
        sample.warn(
            f"{listing(columns.take(fixed).names)} never changes within an entity, so its effect "
            "cannot be told from its relation to the entity's constant."
        )


def _kernel(sample: Sample, columns: Design, y: Floats, options: Options) -> Fit:
    _warn_of_fixed_traits(sample, columns)
    traits = entity_traits(sample, columns)
    if isinstance(options.bandwidth, list) and len(options.bandwidth) != traits.width:
        raise SpecError(f"Give one `bandwidth`, or one for each of {listing(traits.names)}.")
    bandwidths = np.ones(traits.width) * (options.bandwidth or reference_bandwidths(traits.matrix))
    x = columns.matrix
    local = local_coefficients(sample, x, y, traits.matrix, bandwidths, options.local_degree)
    residuals, mean = y - row_products(x, sample.entities.expand(local)), local.mean(axis=0)
    refuse_exact_fit(residuals, y)
    table = estimates(
        columns.names,
        mean,
        statistics={f"bandwidth[{name}]": bandwidths[one] for one, name in enumerate(traits.names)},
        figures=spread_figures(columns.names, local, mean, "Local fits."),
        **_labels(options),
    )
    return Fit(sample, table, None, by_row=fitted_rows(y, residuals))


def _instrumental(sample: Sample, columns: Design, y: Floats, options: Options) -> Fit:
    slopes = columns.take(~columns.of(INTERCEPT))
    if not slopes.width:
        raise EstimationError("There is no slope. Add a regressor to the formula.")
    drivers = independent(sample, design(sample, options.drivers, intercept=True))
    instruments = design(sample, options.instruments, intercept=True)
    products = crossed_columns(project(instruments.matrix, slopes.matrix), drivers.matrix)
    second = least_squares(np.column_stack([np.ones(len(y)), products]), y)
    if second.rank <= products.shape[1]:
        raise EstimationError(
            "The instruments and drivers do not identify the mean effects. Give at least as many "
            "relevant `instruments` as regressors."
        )
    refuse_exact_fit(second.residuals, y)
    loadings = second.coefficients[1:].reshape(slopes.width, drivers.width)
    names = interaction_names(slopes.names, drivers.names[1:])
    others = estimates(names, loadings[:, 1:].ravel(), title="Effects of the drivers")
    table = estimates(
        slopes.names,
        loadings @ sample.entities.means(drivers.matrix).mean(axis=0),
        statistics={} if in_draw() else _strength(sample, slopes, instruments),
        parts={"interactions": others} if names else {},
        **_labels(options),
    )
    return Fit(sample, table, None)


def _strength(sample: Sample, slopes: Design, instruments: Design) -> dict[str, float]:
    x = Design.added(np.ones(sample.n_obs), [INTERCEPT]).plus(slopes)
    instrumented = ~np.isin(x.names, instruments.names)
    found = two_stage_strength(instruments.matrix, x.matrix, x.names, instrumented, sample.entities)
    return report_strength(sample, found, "Add `instruments` that move it.")

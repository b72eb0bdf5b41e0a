"""Coefficients that all entities share and that evolve over time, by Kalman smoothing.

Each `varying` coefficient follows a random walk, or under `ar1` returns to a mean: the mean is
diffuse and the deviation starts from its stationary law. The terms' shocks are independent.
Parameters that are not given are estimated by maximum likelihood from several starts, and a
variance at zero gives a warning. With all variances zero every period equals pooled least squares.

The first period starts the filter, or as many periods as it takes to identify the coefficients
(so a single entity works), and `log_likelihood` covers the rest. A period without rows is a pure
prediction step. The estimate is the last period's coefficients. Each period's part holds its
smoothed coefficients. Inference is normal. Errors take the parameters as known, so they are too
small where a state variance is underestimated; a warning says when one cannot be told from zero.

Statistics: `log_likelihood`, `sigma_error`, `var_state[x]` and, under `ar1`, `persistence[x]`.
The likelihood integrates the coefficients out, so it compares only models with the same terms, and
there is no `aic` or `bic`.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import SpecError, listing
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.options import CovarianceOptions, VcovType
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.varying_coefficients._common import (
    HSIAO,
    OWN_COEFFICIENTS,
    TermNames,
    check_terms,
    fitted_rows,
    regression_data,
    term_mask,
)
from panelkit.methods.varying_coefficients._evolving import (
    EvolvingModel,
    Parameters,
    fit_parameters,
)
from panelkit.methods.varying_coefficients._mixed_model import Coefficients
from panelkit.methods.varying_coefficients._period_parts import period_results
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.batched import row_products
from panelkit.sample.design import Design
from panelkit.sample.options import FormulaOptions
from panelkit.sample.sample import Sample

# Half the 5% critical value of a likelihood ratio for one variance at its boundary.
_CLEAR_GAIN = 1.353
_TOO_NARROW = (
    "The errors take that variance as known, and are too small if it is larger. Compare a larger "
    "value under `state_variances`, or use `unit_regressions` by `time`."
)


class Options(CovarianceOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "none")
    no_weights: ClassVar[str] = (
        "The filter weighs each period's rows against the past by one error variance, and has no "
        "scores to correct its errors for weights. Use `unit_regressions` by `time`."
    )
    no_absorb: ClassVar[str] = OWN_COEFFICIENTS

    varying: Annotated[TermNames, Field(min_length=1)] | None = None
    """The terms whose coefficients evolve; by default all, `Intercept` included."""
    transition: Literal["random_walk", "ar1"] = "random_walk"
    """How a coefficient moves from one period to the next."""
    error_variance: float | None = Field(None, gt=0)
    """Fixes the variance of the error."""
    state_variances: dict[str, Annotated[float, Field(ge=0)]] = {}
    """Fixes the variance of the shock to these terms' coefficients."""
    persistence: dict[str, Annotated[float, Field(gt=-1, lt=1)]] = {}
    """Under `ar1`, fixes these terms' autoregressive coefficients."""

    @model_validator(mode="after")
    def _terms_exist(self) -> Self:
        for key in ("varying", "state_variances", "persistence"):
            check_terms(self.formula, key, getattr(self, key))
        self.only_with(self.transition == "ar1", "`transition: ar1`", "persistence")
        return self


@model(
    title="Evolving coefficients (Kalman smoother)",
    response="own_slopes",
    draw="evolving_coefficients",
    references=(
        "Cooley and Prescott (1976), Estimation in the presence of stochastic parameter "
        "variation, Econometrica",
        HSIAO,
    ),
    evidence=Evidence(
        "package",
        "statsmodels 0.15.0, state-space smoother with an exact diffuse start",
        ("The determinant in Hsiao's panel likelihood (6.4.27') is misprinted; it needs XΣX'.",),
    ),
    example="""
        data: {dataset: cigar, entity: state, time: year}
        models:
          drifting:
            method: kalman_coefficients
            formula: log(sales) ~ log(price)
            varying: [log(price)]
    """,
)
def kalman_coefficients(panel: Panel, options: Options) -> Fit:
    sample, columns, y = regression_data(panel, options)
    varying = term_mask(sample, options.formula, columns, options.varying or columns.names)
    given = _given(sample, columns, varying, options)
    evolving = EvolvingModel(sample, columns.matrix, y, varying)
    fitted, converged = fit_parameters(evolving, given)
    names, path = columns.take(varying).names, Coefficients(*evolving.smoothed(fitted))
    _warn_of_boundaries(sample, names, fitted, given, evolving.pooled_variance)
    _warn_of_vague_variances(sample, names, fitted, given, evolving)
    calendar, first = sample.layout.calendar, sample.periods.min()
    labels = [calendar.label(first + place) for place in range(len(path.values))]
    parts, figures = period_results(panel.time, labels, columns.names, path, varying)
    table = estimates(
        columns.names,
        path.values[-1],
        outcome=options.formula.outcome.name,
        statistics={"log_likelihood": evolving.log_likelihood(fitted)}
        | _statistics(names, fitted, given),
        parts=parts,
        figures=figures,
        converged=converged,
        details={
            "transition": "AR(1) around a mean" if options.transition == "ar1" else "random walk",
            "estimate": f"{panel.time} {labels[-1]}",
        },
    )
    residuals = y - row_products(columns.matrix, path.values[evolving.places])
    scores = Scores(sample, None, path.covariance[-1], classical_words="Kalman filter")
    return Fit(sample, table, scores, by_row=fitted_rows(y, residuals), counts_parameters=False)


def _given(sample: Sample, columns: Design, varying: Mask, options: Options) -> Parameters:
    def by_term(key: str, values: Mapping[str, float]) -> Floats:
        table = np.full(columns.width, np.nan)
        for name, value in values.items():
            named = term_mask(sample, options.formula, columns, [name])
            if (named & ~varying).any():
                raise SpecError(
                    f"`{key}` names {name}, which is not under `varying`. Add it there."
                )
            table[named] = value
        return table[varying]

    return Parameters(
        options.error_variance or np.nan,
        by_term("state_variances", options.state_variances),
        by_term("persistence", options.persistence) if options.transition == "ar1" else None,
    )


def _statistics(names: list[str], fitted: Parameters, given: Parameters) -> dict[str, float]:
    by_kind = {"var_state": fitted.state_variances}
    if fitted.persistence is not None and given.persistence is not None:
        # Without shocks the data say nothing of the persistence.
        identified = fitted.state_variances > 0
        by_kind["persistence"] = np.where(identified, fitted.persistence, given.persistence)
    return {"sigma_error": np.sqrt(fitted.error_variance)} | {
        f"{kind}[{name}]": values[index]
        for kind, values in by_kind.items()
        for index, name in enumerate(names)
    }


def _warn_of_vague_variances(
    sample: Sample, names: list[str], fitted: Parameters, given: Parameters, evolving: EvolvingModel
) -> None:
    variances, height = fitted.state_variances, evolving.log_likelihood(fitted)
    vague = []
    for index in np.flatnonzero(np.isnan(given.state_variances) & (variances > 0)):
        still = replace(fitted, state_variances=variances * (np.arange(len(names)) != index))
        if height - evolving.log_likelihood(still) < _CLEAR_GAIN:
            vague.append(names[index])
    if vague:
        sample.warn(
            f"The state variance of {listing(vague)} cannot be told from zero. {_TOO_NARROW}"
        )


def _warn_of_boundaries(
    sample: Sample, names: list[str], fitted: Parameters, given: Parameters, pooled: float
) -> None:
    terms, still = np.array(names), fitted.state_variances == 0
    if (zero := still & np.isnan(given.state_variances)).any():
        sample.warn(
            f"The state variance of {listing(terms[zero])} is estimated at zero: the data show no "
            f"movement in that coefficient. {_TOO_NARROW}"
        )
    if np.isnan(given.error_variance) and fitted.error_variance < 1e-6 * pooled:
        sample.warn("The error variance is estimated near zero. Let fewer terms vary.")
    if fitted.persistence is not None and given.persistence is not None:
        extreme = (np.abs(fitted.persistence) > 0.999) & np.isnan(given.persistence) & ~still
        if extreme.any():
            sample.warn(
                f"The persistence of {listing(terms[extreme])} is at the edge of stationarity. "
                "Consider `transition: random_walk`."
            )

"""The effect of a policy on one entity, predicted from untreated ones (Hsiao, Ching and Wan).

Before the treatment the entity's outcome is regressed on a constant and the outcomes of some
controls. That fit then predicts what would have happened, and the term `att` is the mean of actual
less predicted. The controls must be unaffected by the policy.

The best subset of each size is found exactly, and `criterion` picks the size. With T₁ earlier
periods, p controls and q = p + 2, `aic` is T₁ log(RSS/T₁) + 2q, `aicc` adds 2q(q + 1)/(T₁ − q − 1),
and `bic` has q log T₁ in place of 2q. Beyond 30 candidates the search is forward stepwise, with a
warning. Standard errors take the chosen subset as given.

The part `weights` is the regression, and each later period has a part with its `counterfactual` and
its `effect`, whose error is that of a prediction. The statistic `att_se_hac` is the Bartlett error
of the mean effect, with ⌊4(T₂/100)^(2/9)⌋ lags; the standard error of `att` adds the variance of
the weights to it. With one treated period it is that period's error. Other statistics: `r2`, `aic`,
`aicc`, `bic`, `n_controls`, `effect_sd`.

`effect_ar` adds the part `long_run`, an autoregression of the effects by least squares, whose term
`effect` is the level to which they tend; its error takes the weights as known. With `effect_ma`,
even 0, it is an ARMA model by restricted maximum likelihood, with terms such as `lag(shock, 1)` and
t inference, and the error of `effect` includes that of the weights.
"""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.inference.estimates import estimates
from panelkit.methods.declaration import HSIAO, Evidence, NoDraw, model
from panelkit.methods.treatment._case_study import Case, CaseOptions
from panelkit.methods.treatment._long_run import EffectSeries
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.batched import row_products
from panelkit.numerics.least_squares import COLLINEAR, EXACT_FIT, column_norms, least_squares
from panelkit.numerics.long_run import default_bandwidth, long_run_variance
from panelkit.results import ModelResult
from panelkit.sample.design import Design, independent
from panelkit.sample.formula import INTERCEPT

_MOST_FOR_EXACT_SEARCH = 30
_FEW_PERIODS = 10


class Options(CaseOptions):
    criterion: Literal["aicc", "aic", "bic", "none"] = "aicc"
    """What chooses the number of controls; `none` uses them all."""
    max_controls: int | None = Field(None, ge=1)
    """The most controls to choose; never more than the earlier periods less four."""
    effect_ar: int | None = Field(None, ge=1)
    """The order of an autoregression of the effects, which gives their long-run level."""
    effect_ma: int | None = Field(None, ge=0, le=12)
    """The order of a moving average of their shocks, which makes that an ARMA model."""

    @model_validator(mode="after")
    def _settings_agree(self) -> Self:
        self.only_with(self.criterion != "none", "a `criterion`", "max_controls")
        return self


@model(
    title="Panel counterfactual",
    no_response="Its estimates are average effects of a treatment already.",
    draw=NoDraw("It has no model of the controls. Calibrate `synthetic_did`."),
    references=(
        "Hsiao, Ching and Wan (2012), A panel data approach for program evaluation, Journal of "
        "Applied Econometrics",
        f"{HSIAO}, chapter 9",
    ),
    evidence=Evidence(
        "published",
        "Hsiao's Tables 9.2 to 9.5 and R pampe 1.1.2; the search by enumeration; the ARMA model "
        "by simulation",
        ("The 'T' of Hsiao's tables is the mean effect over its standard deviation, no t ratio.",),
    ),
    example="""
        data: {dataset: cigar, entity: state, time: year}
        models:
          california:
            method: panel_counterfactual
            outcome: sales
            treated: 5
            treated_from: 89
            controls: [1, 3, 4, 7, 8, 13, 27, 29, 45]
    """,
)
def panel_counterfactual(panel: Panel, options: Options) -> ModelResult:
    case = Case.of(panel, options)
    before, columns = case.before, _chosen_columns(case, options)
    x, earlier = columns.matrix, case.y[:before]
    fit, df = least_squares(x[:before], earlier), before - columns.width
    if fit.rss <= EXACT_FIT * (earlier @ earlier):
        case.sample.warn("The controls fit the outcome exactly, so the errors mean nothing.")
    counterfactual, covariance = x @ fit.coefficients, fit.bread * fit.rss / df
    effects, of_fit = (case.y - counterfactual)[before:], row_products(x @ covariance, x)
    covariances = of_fit[before:, None, None] * np.array([[1.0, -1.0], [-1.0, 1.0]])
    covariances[:, 1, 1] += fit.rss / df
    spread = _effect_spread(case, effects)
    noise = spread["att_se_hac"] ** 2 if len(effects) > 1 else fit.rss / df
    later = x[before:].mean(axis=0)
    weights = estimates(columns.names, fit.coefficients, covariance, t_df=df, title="Weights")
    result = estimates(
        ["att"],
        [effects.mean()],
        np.array([[noise + later @ covariance @ later]]),
        outcome=options.outcome.name,
        statistics={"r2": 1 - fit.rss / (before * earlier.var()), "n_controls": columns.width - 1}
        | _criteria(fit.rss, before, columns.width - 1)
        | spread,
        parts={"weights": weights}
        | _long_run(case, effects, x[before:], covariance, options)
        | case.period_parts(counterfactual, covariances),
        figures=case.figures(counterfactual, np.sqrt(of_fit + fit.rss / df)),
        details={"covariance": "Bartlett, plus the variance of the weights"},
    )
    return case.attach(result, counterfactual)


def _criteria(rss: float, length: int, controls: int) -> dict[str, float]:
    count, misfit = controls + 2, length * float(np.log(rss / length))
    room = length - count - 1
    return {
        "aic": misfit + 2 * count,
        "aicc": misfit + 2 * count + 2 * count * (count + 1) / room if room > 0 else np.nan,
        "bic": misfit + count * float(np.log(length)),
    }


def _chosen_columns(case: Case, options: Options) -> Design:
    columns = Design.added(np.insert(case.controls, 0, 1.0, axis=1), [INTERCEPT, *case.names])
    if options.criterion != "none":
        return columns.take(np.append(0, 1 + _best_controls(case, options)))
    if columns.width >= case.before:
        raise EstimationError(
            f"{len(case.names)} controls are too many for {case.before} earlier periods. List "
            "fewer under `controls`, or let a `criterion` choose."
        )
    return independent(case.sample, columns, columns.matrix[: case.before])


def _best_controls(case: Case, options: Options) -> Integers:
    from panelkit.numerics.best_subsets import best_subsets, forward_order

    levels, y = case.controls[: case.before], case.y[: case.before]
    x, y = levels - levels.mean(axis=0), y - y.mean()
    x *= column_norms(x) > COLLINEAR * column_norms(levels)
    most = max(0, min(options.max_controls or case.before, case.before - 4))
    if x.shape[1] <= _MOST_FOR_EXACT_SEARCH:
        subsets = best_subsets(x, y, most)
    else:
        case.sample.warn(
            f"With over {_MOST_FOR_EXACT_SEARCH} candidate controls the search is forward "
            "stepwise, and may miss the best subset. List fewer under `controls`."
        )
        order = forward_order(x, y)[:most]
        subsets = [np.sort(order[: size + 1]) for size in range(len(order))]
    if not subsets:
        raise EstimationError(
            "Choosing controls needs at least five earlier periods, and a control that varies in "
            "them. Use more periods, or synthetic_control."
        )
    floor = EXACT_FIT * float(y @ y)  # among exact fits the smallest wins
    misfits = [max(least_squares(x[:, subset], y).rss, floor) for subset in subsets]
    values = [_criteria(rss, len(y), size + 1) for size, rss in enumerate(misfits)]
    best = subsets[int(np.argmin([value[options.criterion] for value in values]))]
    if 2 * len(best) > len(y):
        case.sample.warn(
            f"{len(best)} controls were chosen for {len(y)} earlier periods, so the fit is likely "
            "to be spurious and its errors too small. Set `max_controls`."
        )
    elif 2 * x.shape[1] > len(y):
        case.sample.warn(
            f"The controls were chosen among {x.shape[1]} on {len(y)} earlier periods, which "
            "flatters the fit and makes the errors too small. List fewer under `controls`."
        )
    return best


def _effect_spread(case: Case, effects: Floats) -> dict[str, float]:
    count = len(effects)
    if count == 1:
        return {"effect_sd": np.nan, "att_se_hac": np.nan}
    if count < _FEW_PERIODS:
        case.sample.warn(
            f"With only {count} treated periods the error of `att` is likely too small."
        )
    variance = long_run_variance(effects - effects.mean(), default_bandwidth(count)) / count
    return {"effect_sd": float(effects.std(ddof=1)), "att_se_hac": float(np.sqrt(variance))}


def _long_run(
    case: Case, effects: Floats, x: Floats, covariance: Floats, options: Options
) -> dict[str, ModelResult]:
    series = EffectSeries(
        case.sample, case.sample.periods[case.before : len(case.y)], effects, x, covariance
    )
    if options.effect_ma is not None:
        return {"long_run": series.arma(options.effect_ar or 0, options.effect_ma)}
    return {"long_run": series.autoregression(options.effect_ar)} if options.effect_ar else {}

"""The transformed-likelihood and minimum-distance fits of `panel_var`."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from panelkit.data.panel import Panel
from panelkit.inference.estimates import estimates
from panelkit.inference.scores import Covariance, score_covariance
from panelkit.methods.time_series._long_differences import LongDifferences
from panelkit.methods.time_series._series import load_series
from panelkit.methods.time_series._short_var import ShortFit, ShortVar
from panelkit.methods.time_series._var import VarFit, VarOptions, stated
from panelkit.numerics.arrays import Floats
from panelkit.numerics.optimize import jacobian
from panelkit.results import ModelResult


def fit_short(panel: Panel, options: VarOptions) -> VarFit:
    by_likelihood = options.estimator == "transformed_likelihood"
    series = load_series(
        panel,
        options,
        options.terms,
        shortest=3 if by_likelihood else 4,
        balanced=options.estimator,
        margins=(1, 0),
    )
    model, size = ShortVar(series, options.time_dummies, options.trend), len(series.names)
    rank = size if options.rank is None else options.rank
    fit = model.maximum(rank) if by_likelihood else model.minimum_distance(rank)
    solution = fit.solution
    series.sample.warnings.extend(solution.warnings)
    if fit.floored:
        series.sample.warn(
            "The minimum-distance iteration does not settle unless the variance of the initial "
            "deviations is floored at zero. Compare `transformed_likelihood`."
        )

    def coefficients(parameters: Floats) -> Floats:
        slopes, drift = fit.chart.unpack(parameters)
        return np.column_stack([slopes, drift - slopes @ drift])[:, : size + options.trend].ravel()

    covariance = stated(None, options.vcov.type)
    if options.analytic_covariance:
        scores = LongDifferences(model.products, fit.chart.residual_map).scores(
            solution, options.vcov
        )
        covariance = score_covariance(scores, options.vcov)
    drifts = {f"drift[{name}]": one for name, one in zip(series.names, fit.point[1], strict=True)}
    # Beside the slopes: two covariances, and any period means.
    means = options.time_dummies * size * model.products.periods
    counted = len(solution.parameters) + size * (size + 1) + means
    figures = {"log_likelihood": solution.log_likelihood, "n_parameters": counted}
    relations = 0 < rank < size
    return VarFit(
        series.inner_sample(1),
        [term.name for term in options.lag_terms] + ["trend"] * options.trend,
        coefficients(solution.parameters).reshape(size, -1),
        replace(covariance, matrix=_carried(covariance, coefficients, solution.parameters)),
        solution.covariances[0],
        converged=solution.converged,
        statistics=(figures if by_likelihood else {}) | (drifts if options.trend else {}),
        parts={"relations": _relations(fit, series.names, covariance)} if relations else {},
    )


def _carried(
    covariance: Covariance, report: Callable[[Floats], Floats], point: Floats
) -> Floats | None:
    """The covariance of `report(point)`, by the delta method."""
    if covariance.matrix is None:
        return None
    slopes = jacobian(report, point).reshape(len(report(point)), len(point))
    return slopes @ covariance.matrix @ slopes.T


def _relations(fit: ShortFit, names: list[str], covariance: Covariance) -> ModelResult:
    """Φ - I = JΛ', with the first variables of Λ' normalised to the identity."""
    rank = fit.chart.rank

    def factors(parameters: Floats) -> Floats:
        impact = fit.chart.unpack(parameters)[0] - np.eye(len(names))
        loadings = impact[:, :rank]
        scaled = impact / fit.chart.scale[:, None]
        free = np.linalg.lstsq(scaled[:, :rank], scaled[:, rank:])[0]
        return np.concatenate([free.ravel(), loadings.T.ravel()])

    numbers = range(1, rank + 1)
    terms = [f"relation{number}[{name}]" for number in numbers for name in names[rank:]]
    terms += [f"loading{number}[{name}]" for number in numbers for name in names]
    matrix = _carried(covariance, factors, fit.solution.parameters)
    values = factors(fit.solution.parameters)
    return estimates(terms, values, matrix, title="Cointegrating relations and loadings")

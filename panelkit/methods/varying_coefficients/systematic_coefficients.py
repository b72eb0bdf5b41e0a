"""Amemiya's model: some coefficients are linear in traits of the entity, plus a random part.

Each `varying` coefficient depends on a constant and on all `drivers`. A first least-squares fit
gives each entity its own varying coefficients; its residuals give the error variances RSS_i/T_i,
and the regression of those coefficients on the drivers gives their dispersion (divisor N). The
estimate is GLS with these, its covariance is not rescaled, and inference is normal. Both steps
need T large; entities too short or collinear for the first are dropped with a warning.

Terms: the formula's own, which for a varying term is its coefficient where the drivers are zero;
`z` for a driver's effect on the constant; `x:z` for its effect on the slope of x. Statistics
`var[x]` and `cov[x1, x2]` hold the dispersion. The part `drivers` tests that no driver matters.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.feedback import warn_of_lagged_outcome
from panelkit.estimators.unit_fits import UnitFits, fit_units
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.hypotheses import wald_test
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, VcovType
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.varying_coefficients._common import (
    EXACT_FIT,
    HSIAO,
    OWN_COEFFICIENTS,
    TermNames,
    check_terms,
    constant_within_entities,
    crossed_columns,
    dispersion_statistics,
    fitted_rows,
    interaction_names,
    regression_data,
    square_root,
    term_mask,
    whitening,
)
from panelkit.methods.varying_coefficients._mixed_model import (
    Coefficients,
    beyond_entity_terms,
    gls_scores,
    random_coefficient_gls,
)
from panelkit.methods.varying_coefficients._sur import (
    block_products,
    require_more_periods,
    residual_covariance,
)
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.batched import inverses
from panelkit.numerics.least_squares import column_norms, least_squares
from panelkit.results import ModelResult, TestResult
from panelkit.sample.design import ADDED, Design, design, independent
from panelkit.sample.fields import Terms
from panelkit.sample.options import FormulaOptions
from panelkit.sample.sample import Need, Sample
from panelkit.spec import Fault


class Options(CovarianceOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "cluster", "bootstrap", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    no_weights: ClassVar[str] = (
        "GLS weights each entity by its own error variance already. For weights of your own use "
        "`pooled`, with the terms interacted with the drivers."
    )
    no_absorb: ClassVar[str] = OWN_COEFFICIENTS

    varying: TermNames = Field(min_length=1)
    """The terms whose coefficients depend on the drivers; `Intercept` may be one."""
    drivers: Terms
    """Traits that are constant within each entity."""
    cross_correlated: bool = False
    """Let errors be correlated across entities; needs a balanced panel with T above N."""

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), *self.drivers)

    @model_validator(mode="after")
    def _lists_agree(self) -> Self:
        check_terms(self.formula, "varying", self.varying)
        if not self.drivers:
            raise Fault("Name at least one driver, or use `mixed_coefficients`.", "drivers")
        if self.cross_correlated and self.vcov.type not in ("classical", "none"):
            raise Fault("Correlated entities cannot be resampled or clustered. Remove it.", "vcov")
        return self


@dataclass(frozen=True)
class _FirstStep:
    """`fits` regress the outcome, less the common terms' part, on the varying terms."""

    fits: UnitFits
    columns: Design
    y: Floats


def _with_driver_test(result: ModelResult) -> ModelResult:
    count = int(result.statistics["n_driver_terms"])
    if not count:
        return result
    test: TestResult = wald_test(
        result.coefficients[-count:],
        result.covariance_matrix[-count:, -count:],
        title="Wald test of the drivers",
        null="The coefficients do not depend on the drivers.",
        rejection="The drivers explain some of the variation in the coefficients.",
    )
    return replace(result, parts={**result.parts, "drivers": test})


@model(
    title="Coefficients driven by entity traits (Amemiya)",
    no_response="Its coefficients vary with an entity's whole history, which a row does not show.",
    draw="driven_coefficients",
    references=(
        "Amemiya (1978), A note on a random coefficients model, International Economic Review",
        HSIAO,
    ),
    evidence=Evidence("computation", "Hsiao's (6.5.8) to (6.5.14) with dense matrices"),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          returns:
            method: systematic_coefficients
            formula: lwage ~ exper + union
            varying: [Intercept, exper]
            drivers: [educ, black]
    """,
    after_covariance=_with_driver_test,
)
def systematic_coefficients(panel: Panel, options: Options) -> Fit:
    first = _first_step(panel, options)
    sample, varying = first.fits.sample, first.fits.columns
    warn_of_lagged_outcome(sample, options.formula)
    traits = _traits(sample, options)
    dispersion = _dispersion(first.fits, traits)
    columns = _with_drivers(sample, first.columns, varying, traits)
    random = np.isin(columns.names, varying.names)
    if random.sum() != varying.width:
        raise EstimationError("A varying term is collinear with the other terms. Remove it.")
    values, scores = _gls(first, columns.matrix, random, dispersion, options.cross_correlated)
    table = estimates(
        columns.names,
        values,
        outcome=options.formula.outcome.name,
        statistics=dispersion_statistics(varying.names, dispersion)
        | {"n_driver_terms": int(columns.of(ADDED).sum())},
    )
    by_row = fitted_rows(first.y, first.y - columns.matrix @ values, with_effects=False)
    return Fit(sample, table, scores, by_row=by_row)


def _first_step(panel: Panel, options: Options) -> _FirstStep:
    sample, columns, y = regression_data(panel, options)
    if options.cross_correlated:
        sample.require_balanced("`cross_correlated: true`")
    varying = term_mask(sample, options.formula, columns, options.varying)
    usable = fit_units(sample, columns.take(varying), y, drop_exact=True)
    sample, y, columns = usable.sample, usable.y, columns.with_matrix(columns.matrix[usable.used])
    common = columns.matrix[:, ~varying]
    swept = beyond_entity_terms(sample, usable.columns.matrix, common)
    shared = least_squares(swept, usable.residuals, column_norms(common))
    fits = fit_units(sample, usable.columns, y - common[:, shared.kept] @ shared.coefficients)
    if fits.exact.any():
        raise EstimationError(EXACT_FIT)
    lost = ~np.isin(np.arange(common.shape[1]), shared.kept)
    _require_drivers(columns.take(~varying).take(lost), options)
    return _FirstStep(fits, columns, y)


def _require_drivers(absorbed: Design, options: Options) -> None:
    """A common term that the varying ones absorb would pass for random dispersion."""
    for name, source in zip(absorbed.names, absorbed.sources, strict=True):
        if source not in options.drivers:
            raise EstimationError(
                f"{name} is collinear with the varying terms within entities. Remove it from the "
                "formula; a trait of the entity belongs under `drivers`."
            )


def _traits(sample: Sample, options: Options) -> Design:
    traits = design(sample, options.drivers)
    for name, values in zip(traits.names, traits.matrix.T, strict=True):
        constant_within_entities(sample, values, name, "drivers")
    return traits


def _dispersion(fits: UnitFits, traits: Design) -> Floats:
    count = fits.units.count
    by_entity = np.column_stack([np.ones(count), traits.matrix[fits.units.first]])
    explained = least_squares(by_entity, fits.coefficients)
    if count <= explained.rank:
        raise EstimationError(
            f"{count} entities are too few for a constant and {traits.width} driver(s). "
            "Use fewer drivers."
        )
    return np.asarray(explained.residuals.T @ explained.residuals / count)


def _with_drivers(sample: Sample, columns: Design, varying: Design, traits: Design) -> Design:
    names = interaction_names(varying.names, traits.names)
    added = Design.added(crossed_columns(varying.matrix, traits.matrix), names)
    # A driver that the formula names too is one term, and is tested with the drivers.
    return independent(sample, columns.take(~np.isin(columns.names, names)).plus(added))


def _gls(
    first: _FirstStep, x: Floats, random: Mask, dispersion: Floats, correlated: bool
) -> tuple[Floats, Scores]:
    fits, sample = first.fits, first.fits.sample
    if not correlated:
        variances = fits.rss / fits.units.sizes
        fit, weighted = random_coefficient_gls(sample, x, first.y, random, dispersion, variances)
        scores = gls_scores(sample, x, weighted, fit.covariance)
        return fit.values, replace(scores, classical_words="GLS, errors independent")
    require_more_periods(sample.entities.count, sample.times.count)
    errors = residual_covariance(sample.wide(fits.residuals))
    fit = correlated_gls(sample, x, first.y, x[:, random] @ square_root(dispersion), errors)
    words = "GLS, errors correlated across entities"
    return fit.values, Scores(sample, None, fit.covariance, classical_words=words)


def correlated_gls(
    sample: Sample, x: Floats, y: Floats, loadings: Floats, errors: Floats
) -> Coefficients:
    """GLS under Σ ⊗ I plus each entity's `loadings` times their transpose, by Woodbury."""
    basis, precision = whitening(x), inverses(errors)
    data, own = sample.wide(np.column_stack([x @ basis, y])), sample.wide(loadings)
    weighted = np.tensordot(precision, data, 1)
    crossed = (own.transpose(0, 2, 1) @ weighted).reshape(-1, data.shape[2])
    inner = np.eye(len(crossed)) + block_products(own, precision)
    products = np.tensordot(data, weighted, axes=([0, 1], [0, 1]))
    products -= crossed.T @ np.linalg.solve(inner, crossed)
    bread = inverses(products[:-1, :-1])
    return Coefficients(basis @ bread @ products[:-1, -1], basis @ bread @ basis.T)

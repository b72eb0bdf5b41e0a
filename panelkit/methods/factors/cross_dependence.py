"""Tests that errors are uncorrelated across entities: Pesaran's CD and the LM tests.

Give a fitted `model`, whose residuals are used, or a `formula`, which is fitted to each entity
separately (`y ~ 1` tests a raw series). ρ is the correlation of two entities' residuals over the T
periods that they share, and the sums run over the P pairs for which it is defined.

| `variant` | statistic | suits |
| --- | --- | --- |
| `cd` | Σ√T ρ/√P, two-sided normal | any panel; misses correlations that cancel out |
| `lm` | ΣTρ², χ²(P) | few entities and many periods |
| `scaled_lm` | Σ(Tρ² − 1)/√(2P), upper normal tail | many entities and far more periods |
| `bias_corrected_scaled_lm` | that less N/(2(T − 1)) | a `within` model |
| `bias_adjusted_lm` | each ρ² centred and scaled exactly | a balanced panel, exogenous terms |

With unequal T or chosen pairs, the bias correction is √(N/(N − 1)) Σ(T − 1)⁻¹/√(2P), which is the
same figure in a balanced panel. `spatial_weights` keeps only the pairs that are linked in either
direction, whatever the size of the weight: these are the local tests.

Statistics: `mean_correlation`, `mean_abs_correlation`, `n_pairs`. Period effects, estimated factors
and `cce` make residuals negatively correlated by construction, so that CD is not centred at zero
after them.

Serial correlation and short overlaps widen the distribution of CD. Where that matters,
`adjusted_p_value` allows for both, and the verdict follows it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, counted
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import chi2_test, normal_test
from panelkit.methods.declaration import HSIAO, Evidence, hypothesis_test
from panelkit.methods.examined import FittedModel, require_method
from panelkit.methods.factors._serial import warn_of_serial_correlation, with_adjustment
from panelkit.methods.factors._unit_residuals import Family, limited_residuals, linear_residuals
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import COLLINEAR, EXACT_FIT
from panelkit.numerics.pair_correlations import (
    Correlations,
    Pairs,
    all_correlations,
    chosen_correlations,
    pair_blocks,
    standardized,
)
from panelkit.results import ModelResult, TestResult
from panelkit.sample.design import regressors
from panelkit.sample.entity_names import entities_listed
from panelkit.sample.entity_weights import WeightsFile, read_links
from panelkit.sample.fields import FormulaField
from panelkit.sample.fitted_rows import by_row, sample_of
from panelkit.sample.formula import Formula
from panelkit.sample.options import SampleOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_TITLES = {
    "cd": "Pesaran CD",
    "lm": "Breusch-Pagan LM",
    "scaled_lm": "Scaled LM",
    "bias_corrected_scaled_lm": "Bias-corrected scaled LM",
    "bias_adjusted_lm": "Bias-adjusted LM",
}


class Options(SampleOptions):
    model: FittedModel | None = None
    """The model whose residuals are tested."""
    formula: FormulaField | None = None
    """In place of `model`: a formula to fit to each entity."""
    variant: Literal["cd", "lm", "scaled_lm", "bias_corrected_scaled_lm", "bias_adjusted_lm"] = "cd"
    """The statistic."""
    spatial_weights: WeightsFile | None = None
    """Use only the pairs of entities that this file links."""
    family: Family = "linear"
    """The model for each entity. `tobit` is censored at 0."""
    residuals: Literal["generalized", "response"] = "generalized"
    """For `probit` and `tobit`: the error's mean given the outcome, or y less its fitted mean."""

    @model_validator(mode="after")
    def _settings_agree(self) -> Self:
        if (self.model is None) == (self.formula is None):
            raise Fault("Give either `model` or `formula`, and not both.")
        self.only_with(self.model is None, "`formula`", "where", "family")
        self.only_with(self.family != "linear", "`family: probit` or `tobit`", "residuals")
        if self.variant == "bias_corrected_scaled_lm":
            if self.model is None:
                raise Fault("This variant needs a `model` fitted by within. Name one.", "variant")
            require_method(self.model, ("within",))
        linear = self.formula is not None and self.formula.intercept and self.family == "linear"
        if self.variant == "bias_adjusted_lm" and not linear:
            raise Fault("This variant needs a linear `formula` with a constant.", "variant")
        return self


@dataclass
class _Totals:
    """Sums over pairs. `bias` is that of `squares` less `count`, under the null."""

    count: int = 0
    plain: float = 0.0
    absolute: float = 0.0
    weighted: float = 0.0
    squares: float = 0.0
    bias: float = 0.0

    @classmethod
    def of(cls, blocks: Iterable[Correlations]) -> Self:
        totals = cls()
        for correlations, lengths in blocks:
            weighted = correlations * np.sqrt(lengths)
            totals.count += len(correlations)
            totals.plain += float(correlations.sum())
            totals.absolute += float(np.abs(correlations).sum())
            totals.weighted += float(weighted.sum())
            totals.squares += float(weighted @ weighted)
            if len(correlations):
                totals.bias += len(correlations) * float(np.mean(1 / (lengths - 1)))
        return totals


@hypothesis_test(
    title="Test of cross-sectional dependence",
    null="The errors of different entities are uncorrelated.",
    rejection="Entities share shocks. Errors clustered by entity are then unreliable, and "
    "estimates are biased if the shocks also move the regressors.",
    null_draw="independent_entities",
    references=(
        "Pesaran (2004), General diagnostic tests for cross section dependence in panels",
        "Pesaran, Ullah and Yamagata (2008), A bias-adjusted LM test of error cross-section "
        "independence, Econometrics Journal",
        "Baltagi, Feng and Kao (2012), A Lagrange multiplier test for cross-sectional dependence "
        "in a fixed effects panel data model, Journal of Econometrics",
        "Hsiao, Pesaran and Pick (2012), Diagnostic tests of cross-section independence for "
        "limited dependent variable panel data models, Oxford Bulletin of Economics and Statistics",
        f"{HSIAO}, chapter 9",
    ),
    evidence=Evidence(
        "package",
        "R plm 2.6-2, pcdtest; `bias_adjusted_lm` by a separate computation and by simulation",
        (
            "Hsiao's (9.5.5) and (9.5.27) are printed without centring and with the wrong scale.",
            "In an unbalanced panel the bias correction uses each pair's own T.",
        ),
    ),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        tests:
          dependence:
            method: cross_dependence
            formula: inv ~ value + capital
    """,
)
def cross_dependence(panel: Panel, options: Options) -> TestResult:
    sample, residuals = _residuals(panel, options)
    table, count = sample.wide(residuals), sample.entities.count
    linked = _linked_pairs(options.spatial_weights, sample) if options.spatial_weights else None
    totals = _Totals.of(chosen_correlations(table, linked) if linked else all_correlations(table))
    _check_pairs(sample, totals.count, len(linked[0]) if linked else count * (count - 1) // 2)
    _warn_if_off_centre(sample, residuals, options, totals)
    fields = {
        "title": f"{_TITLES[options.variant]} test" + (" among neighbours" if linked else ""),
        "statistics": {
            "mean_correlation": totals.plain / totals.count,
            "mean_abs_correlation": totals.absolute / totals.count,
            "n_pairs": totals.count,
        },
    }
    if options.variant == "cd":
        cd = totals.weighted / np.sqrt(totals.count)
        test = normal_test(cd, "two_sided", **fields)
        return on_sample(
            with_adjustment(sample, residuals, test, totals.bias / totals.count), sample
        )
    warn_of_serial_correlation(sample, residuals, totals.count)
    if options.variant == "lm":
        return on_sample(chi2_test(totals.squares, totals.count, **fields), sample)
    excess = totals.squares - totals.count
    if options.variant == "bias_corrected_scaled_lm":
        excess -= totals.bias * np.sqrt(count / (count - 1))
    statistic = excess / np.sqrt(2 * totals.count)
    if options.variant == "bias_adjusted_lm" and options.formula:
        statistic = _adjusted_sum(sample, options.formula, table, linked) / np.sqrt(totals.count)
    return on_sample(normal_test(statistic, "greater", **fields), sample)


def _residuals(panel: Panel, options: Options) -> tuple[Sample, Floats]:
    if options.model is not None:
        sample, residuals = sample_of(panel, options.model), by_row(options.model, "residual")
        defined = np.isfinite(residuals)
        sample, residuals = sample.keep(defined, "no residual"), residuals[defined]
        squares = sample.entities.means(residuals**2)
        rounding = sample.entities.expand(squares <= EXACT_FIT * squares.mean())
        return sample, np.where(rounding, 0.0, residuals)
    assert options.formula is not None
    sample = options.sample(panel, options.formula)
    if options.family == "linear":
        return linear_residuals(sample, options.formula)
    generalized = options.residuals == "generalized"
    return limited_residuals(sample, options.formula, options.family, generalized)


def _linked_pairs(file: WeightsFile, sample: Sample) -> Pairs:
    links = read_links(file, sample)
    first, second = np.unique(np.sort([links.origins, links.targets], axis=0), axis=1)
    if (alone := ~np.isin(np.arange(sample.entities.count), [first, second])).any():
        sample.warn(
            f"There are no neighbours in the sample for {entities_listed(sample, alone)}: they "
            "are in no pair."
        )
    return first, second


def _check_pairs(sample: Sample, used: int, offered: int) -> None:
    if not used:
        raise EstimationError(
            "No two entities have residuals that vary over at least two shared periods. "
            "Use more entities or periods, or fewer terms."
        )
    if used < offered:
        sample.warn(
            f"Left out {counted(offered - used, 'pair')} of entities, of {offered:,}, with fewer "
            "than two common periods or no variation in them."
        )


def _warn_if_off_centre(
    sample: Sample, residuals: Floats, options: Options, totals: _Totals
) -> None:
    by_period = sample.times.sums(residuals)
    centred = by_period @ by_period <= COLLINEAR * (residuals @ residuals)
    if centred or (options.model is not None and _removes_common_shocks(options.model)):
        sample.warn(
            "After period effects, factors or `cce` the residuals are negatively correlated by "
            "construction, so the CD statistic is off centre and its p-value is unreliable."
        )
    if options.variant in ("lm", "scaled_lm") and totals.bias > 0.5 * np.sqrt(2 * totals.count):
        sample.warn(
            "With so many entities for so few periods this test rejects too often. Use "
            "`variant: cd`, `bias_adjusted_lm` or `bias_corrected_scaled_lm`."
        )


def _removes_common_shocks(model: ModelResult) -> bool:
    """These leave period means that are near zero, though with weights or factors not exactly."""
    return (
        model.method == "cce"
        or model.statistics.get("n_factors", 0) > 0
        or model.options.get("effects") in ("time", "twoway")
        or bool(model.options.get("time_dummies"))
    )


def _adjusted_sum(sample: Sample, formula: Formula, table: Floats, linked: Pairs | None) -> float:
    """The traces of products of two residual makers need only K × K matrices."""
    sample.require_balanced("`variant: bias_adjusted_lm`")
    bases, scaled = _bases(sample, formula), standardized(table)
    count, length, width = bases.shape
    df, total = length - width, 0.0
    for first, second in pair_blocks(count, length * width, linked):
        overlap = bases[first].mT @ bases[second]
        trace = df - width + (overlap**2).sum(axis=(1, 2))
        trace_of_square = df - width + ((overlap.mT @ overlap) ** 2).sum(axis=(1, 2))
        variances = 3 * (trace**2 + 2 * trace_of_square) / (df + 2) ** 2 - (trace / df) ** 2
        correlations = (scaled[first] * scaled[second]).sum(axis=1)
        total += float(((df * correlations**2 - trace / df) / np.sqrt(variances)).sum())
    return total


def _bases(sample: Sample, formula: Formula) -> Floats:
    """An orthonormal basis of each entity's regressors: entities by periods by columns."""
    x = sample.wide(regressors(sample, formula).matrix)
    norms = np.linalg.norm(x, axis=1, keepdims=True)
    bases, sizes, _ = np.linalg.svd(x / np.where(norms > 0, norms, 1), full_matrices=False)
    ranks = (sizes > COLLINEAR).sum(axis=1)
    if np.ptp(ranks) or ranks[0] > x.shape[1] - 2:
        raise EstimationError(
            "`variant: bias_adjusted_lm` needs equally many independent terms in each entity, "
            "and at least two more periods than that. Use fewer terms, or `variant: cd`."
        )
    return np.asarray(bases[:, :, : ranks[0]])

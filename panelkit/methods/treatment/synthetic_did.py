"""Synthetic difference in differences, which weights both the controls and the earlier periods.

The part `weights` makes the controls run parallel to the treated entities' mean before adoption,
with a ridge penalty that spreads them. The part `time_weights` makes the earlier periods resemble
the later ones among the controls. Both are non-negative, sum to one and leave the level free. The
term `att` is the mean later gap between the treated and the weighted controls, less the weighted
earlier gap. `rmspe_before` measures how far from parallel they ran.

It needs a balanced panel, in which all treated entities adopt at once and stay treated. Entities
treated throughout are dropped with a warning.

Covariates are taken out of the outcome first, by their slopes in a regression of the untreated rows
with entity and period effects. These are the part `covariates`. Placebos keep them fixed.

`vcov: placebo` leaves out the treated, treats as many random controls, and takes the standard
deviation of `att` over `replications` such draws, or over all possible ones if they are no more.
It assumes that treated and controls are equally noisy, and needs more controls than treated.
`bootstrap` and `jackknife` redo everything and assume neither, but need several treated entities.
Inference is normal.
"""

import math
from itertools import combinations
from typing import ClassVar

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError, listing
from panelkit.estimators.linear_fit import effect_groups, fit_linear
from panelkit.inference.estimates import estimates, in_draw, on_sample
from panelkit.inference.few_treated import FEW_TREATED
from panelkit.inference.options import CovarianceOptions, VcovType
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.treatment._block import Block
from panelkit.methods.treatment._convex import convex_weights
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import COLLINEAR
from panelkit.results import ModelResult
from panelkit.sample.adoption import ALWAYS, Adoption, AdoptionOptions
from panelkit.sample.design import regressors
from panelkit.sample.sample import Sample

# Just enough to make the time weights unique.
_TIME_PENALTY = 1e-12


class Options(CovarianceOptions, AdoptionOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("placebo", "bootstrap", "none")
    no_weights: ClassVar[str] = "It chooses its own weights for entities and periods."
    no_absorb: ClassVar[str] = "Its weights stand in for any effects beyond entities and periods."

    @property
    def is_random(self) -> bool:
        return self.vcov.type == "placebo" or super().is_random


def _weighted(treated: Floats, controls: Floats, before: int) -> Block:
    """Both tables are entities by periods, of which the first `before` precede the treatment."""
    earlier, later = np.hsplit(controls, [before])
    floor = (COLLINEAR * np.abs(controls).max()) ** 2 or 1.0
    noise = max(float(np.diff(earlier).var(ddof=1)), floor)
    gaps = (earlier - treated[:, :before].mean(axis=0)).T
    penalty = before * math.sqrt(treated[:, before:].size) * noise
    weights = convex_weights(gaps - gaps.mean(axis=0), penalty)
    gaps = earlier - later.mean(axis=1, keepdims=True)
    time_weights = convex_weights(gaps - gaps.mean(axis=0), len(gaps) * _TIME_PENALTY * noise)
    return Block(treated, controls, weights, time_weights)


@model(
    title="Synthetic difference in differences",
    no_response="Its estimates are average effects of a treatment already.",
    draw="parallel_trends",
    references=(
        "Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2021), Synthetic "
        "difference-in-differences, American Economic Review",
    ),
    evidence=Evidence(
        "package",
        "R synthdid 0.0.9 and quadprog 1.5-8; the errors by simulation",
        ("The weights are the exact optima, where synthdid stops a little short of them.",),
    ),
    example="""
        data: {dataset: cigar, entity: state, time: year}
        models:
          california:
            method: synthetic_did
            formula: sales ~ 1
            treatment: state == 5 and year >= 89
    """,
)
def synthetic_did(panel: Panel, options: Options) -> ModelResult:
    adoption, before = _block(options.sample(panel), options)
    sample, ever = adoption.sample, adoption.ever
    y = sample.numbers(options.formula.outcome)
    explained, covariates = _by_covariates(adoption, y)
    table = sample.wide(y - explained)
    found = _weighted(table[ever], table[~ever], before)
    result = estimates(["att"], [found.effect], outcome=options.formula.outcome.name)
    if in_draw():
        return on_sample(result, sample)
    _warn_of_doubts(sample, found, options)
    placebos = _placebos(sample, found, options) if options.vcov.type == "placebo" else None
    names = np.array(sample.entity_labels)[~ever].tolist()
    shown = result.outcome + ", less the covariates' part" * bool(covariates)
    result = estimates(
        ["att"],
        [found.effect],
        None if placebos is None else np.array([[placebos.var()]]),
        outcome=result.outcome,
        statistics={"n_treated": ever.sum(), "n_controls": np.count_nonzero(found.weights)}
        | {"rmspe_before": found.gaps[:before].std()},
        parts={
            "weights": estimates(names, found.weights, title="Weights"),
            "time_weights": estimates(
                sample.time_labels[:before], found.time_weights, title="Time weights"
            ),
            **covariates,
        },
        figures=found.figures(sample, ever, shown),
        details=({} if placebos is None else {"covariance": f"placebo, {len(placebos)} draws"})
        | adoption.details,
    )
    fitted = np.full(table.shape, np.nan)
    fitted[ever] = found.weights @ found.controls
    fitted += ((table - fitted)[:, :before] @ found.time_weights)[:, None]
    residual = (table - fitted).ravel()
    return on_sample(result, sample, residual=residual, fitted=y - residual)


def _by_covariates(adoption: Adoption, y: Floats) -> tuple[Floats, dict[str, ModelResult]]:
    """What the covariates explain, and their part. The treated rows would lend them the effect."""
    sample, formula = adoption.sample, adoption.options.formula
    if not formula.terms:
        return np.zeros(len(y)), {}
    columns, rows = regressors(sample, formula, absorbed=True), adoption.treated == 0
    untreated = sample.keep(rows, "treated")
    absorber = Absorber(effect_groups(untreated, "twoway"))
    fit = fit_linear(untreated, columns.with_matrix(columns.matrix[rows]), y[rows], absorber)
    slopes = estimates(fit.columns.names, fit.coefficients, title="Slopes of the covariates")
    return fit.predict(columns), {"covariates": slopes} if slopes.estimate else {}


def _block(sample: Sample, options: Options) -> tuple[Adoption, int]:
    """The entities to compare, and the number of periods before the treatment."""
    sample.require_balanced("synthetic_did")
    adoption = Adoption.of(sample, options)
    adoption.require_lasting("synthetic_did")
    adoption = adoption.without(adoption.treated_rows == sample.times.count, ALWAYS)
    starts = sample.times.count - np.unique(adoption.treated_rows[adoption.ever]).astype(np.int64)
    if len(starts) > 1:
        raise DataError(
            "synthetic_did needs all treated entities to adopt at once, but adoption is staggered "
            f"over {listing(np.array(sample.time_labels)[starts[::-1]])}. Keep one cohort and the "
            "never treated with `where`, or use difference_in_differences."
        )
    if starts[0] < 2 or (~adoption.ever).sum() < 2:
        raise EstimationError(
            "synthetic_did needs at least two untreated entities, and two periods before the "
            "treatment. Use more of them, or difference_in_differences."
        )
    return adoption, int(starts[0])


def _warn_of_doubts(sample: Sample, found: Block, options: Options) -> None:
    if options.vcov.refits and len(found.treated) < FEW_TREATED:
        sample.warn(
            f"With fewer than {FEW_TREATED} treated entities the {options.vcov.type} gives errors "
            "that are far too small. Use `vcov: placebo`."
        )


def _placebos(sample: Sample, found: Block, options: Options) -> Floats:
    # The noise is measured from at least two earlier changes.
    found.check_placebos(sample, least_left=1 if found.before > 2 else 2)
    count, size = len(found.controls), len(found.treated)
    generator = np.random.default_rng(options.seed)
    if math.comb(count, size) <= options.replications:
        draws = [np.array(one) for one in combinations(range(count), size)]
    else:
        draws = [generator.choice(count, size, replace=False) for _ in range(options.replications)]
    tables = ((found.controls[one], np.delete(found.controls, one, axis=0)) for one in draws)
    return np.array([_weighted(*pair, found.before).effect for pair in tables])

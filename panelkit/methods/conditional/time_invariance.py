"""Are the entity effects constant over time? Bartolucci, Belotti and Peracchi's (2013) test.

It fits the full and the pairwise likelihood of `conditional_ml` to the same rows. With constant
effects both are consistent. With effects that drift they tend to different values, because the
pairwise one needs an effect to last for one period only. The statistic is the Wald form of the
difference, with a sandwich covariance by entity that allows for the correlation of the two
estimators. It is chi-squared, and `df` is the rank of that covariance. Some entities need three
periods; with two the estimators coincide.

By default the formula's terms are compared and the period dummies are not. A term that only one
likelihood identifies is left out with a warning, as are all the dummies after a period that nobody
has. Avoid `terms: all` with `family: gaussian` and period dummies: their differences follow from
those of the slopes, so the test loses its size and its power.

The parts `full` and `pairwise` are the two models. After a rejection, `latent_ar1` fits a binary
or ordered outcome whose effect follows an autoregression.
"""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, listing
from panelkit.estimators.conditional_fit import (
    ConditionalFit,
    clustered_covariance,
    clustered_table,
)
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import chi2_test
from panelkit.methods.conditional._static import StaticModel, StaticOptions
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.numerics.least_squares import column_norms
from panelkit.numerics.symmetric import generalized_inverse
from panelkit.results import ModelResult, TestResult
from panelkit.sample.design import PERIOD_DUMMY, find_terms
from panelkit.sample.sample import Sample

_COINCIDE = (
    "The full and the pairwise estimators coincide on this sample, so there is nothing to "
    "compare. The test needs informative entities with at least three periods."
)


class Options(StaticOptions):
    terms: Annotated[list[str], Field(min_length=1)] | Literal["all"] | None = None
    """The coefficients to compare: a list, or `all`. By default all but the period dummies."""


@hypothesis_test(
    title="Test of time-invariant effects",
    null="Each entity's effect is constant over time.",
    rejection=(
        "The effects change over time, or the model is otherwise misspecified, so the "
        "fixed-effects estimates are not to be trusted."
    ),
    null_draw="constant_effects",
    references=(
        "Bartolucci, Belotti and Peracchi (2013), Testing for time-invariant unobserved "
        "heterogeneity in generalized linear models for panel data, EIEF Working Paper 12/13",
    ),
    evidence=Evidence(
        "computation",
        "the statistic built from the fits and scores of R survival 3.5-3, cquad 2.3, pglm, "
        "plm 2.6-2 and glm; its size in simulations",
        differences=(
            "The paper prints the middle of the covariance as a product of total scores, which "
            "are zero; the sum of each entity's products is used.",
            "The paper does not say whether it compares period dummies; by default they are "
            "left out, since they spoil the size in the Gaussian family.",
        ),
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        tests:
          constant_effects:
            method: time_invariance
            formula: union ~ married + lwage
    """,
)
def time_invariance(panel: Panel, options: Options) -> TestResult:
    static = StaticModel(panel, options)
    sample = static.sample
    if sample.entities.sizes.max() < 3:
        raise EstimationError(_COINCIDE)
    pairwise = static.pairwise()
    full = static.full(start=pairwise)
    outcome, fits = options.formula.outcome.name, {"full": full, "pairwise": pairwise}
    parts = {name: _part(static, name, fit, outcome) for name, fit in fits.items()}
    if not (full.converged and pairwise.converged):
        sample.warn("The estimation did not converge. Do not report these numbers.")
    compared = _compared(static, options, full, pairwise)
    statistic, rank = _contrast(sample, full, pairwise, compared)
    result = chi2_test(
        statistic,
        rank,
        statistics={"n_informative": parts["full"].statistics["n_informative"]},
        parts=parts,
        details={"family": options.family.replace("_", " "), "compared": ", ".join(compared)},
        notes=[_blind_spots(options)],
    )
    # A term that only one likelihood lost is still in the result.
    lost = [name for name in static.columns.names if name not in full.names + pairwise.names]
    return on_sample(result, replace(sample, dropped_terms=lost))


def _compared(
    static: StaticModel, options: Options, full: ConditionalFit, pairwise: ConditionalFit
) -> list[str]:
    columns, sample = static.columns, static.sample
    dummies = [columns.names[one] for one in np.flatnonzero(columns.of(PERIOD_DUMMY))]
    if isinstance(options.terms, list):
        known = [name for name in columns.names if name in full.names + pairwise.names]
        wanted = [known[one] for one in find_terms(options.terms, known, sample.dropped_terms)]
    else:
        wanted = [name for name in columns.names if options.terms or name not in dummies]
    shared = set(full.names) & set(pairwise.names)
    if lost := [name for name in full.names if name not in shared]:
        shared -= set(static.confounded_in_pairs(pairwise.names, lost))
    if lone := [name for name in wanted if name in {*full.names, *pairwise.names} - shared]:
        sample.warn(f"Only one likelihood identifies {listing(lone)}: left out of the comparison.")
    compared = [name for name in wanted if name in shared]
    if not compared:
        raise EstimationError(
            "No term is left to compare. Add one that changes between adjacent periods, or "
            "compare the period dummies with `terms: all`."
        )
    by_period = any(name.startswith(f"{sample.panel.time}[") for name in compared)
    if options.family == "gaussian" and by_period:
        sample.warn(
            "In the gaussian family the differences of the period dummies follow from those of "
            "the slopes, so comparing all terms overstates the degrees of freedom and the test "
            "rejects too rarely. Leave the dummies out of `terms`."
        )
    return compared


def _contrast(
    sample: Sample, full: ConditionalFit, pairwise: ConditionalFit, compared: list[str]
) -> tuple[float, int]:
    """The Wald form of the difference, and its rank."""
    in_full, in_pairs = ([fit.names.index(name) for name in compared] for fit in (full, pairwise))
    difference = full.coefficients[in_full] - pairwise.coefficients[in_pairs]
    # Subtracting by entity avoids the cancellation in a difference of covariances.
    influence = full.influence.T[in_full] - pairwise.influence.T[in_pairs]
    errors = column_norms(pairwise.influence)[in_pairs]
    inverse, rank = generalized_inverse(clustered_covariance(sample, influence.T), errors)
    if rank == 0:
        raise EstimationError(_COINCIDE)
    if rank < len(compared):
        sample.warn(
            f"The covariance of the differences is singular, so only {rank} of {len(compared)} "
            "restrictions are tested."
        )
    return float(difference @ inverse @ difference), rank


def _part(static: StaticModel, likelihood: str, fit: ConditionalFit, outcome: str) -> ModelResult:
    return clustered_table(
        static.sample,
        fit,
        title=f"{likelihood.capitalize()} conditional likelihood",
        method="conditional_ml",
        outcome=outcome,
        n_obs=static.sample.n_obs,
        n_entities=static.sample.entities.count,
        dropped_terms=[name for name in static.columns.names if name not in fit.names],
        details=static.details(likelihood),
    )


def _blind_spots(options: Options) -> str:
    note = "The test has no power against effects that are white noise"
    if options.family in ("poisson", "gaussian"):
        return f"{note}, nor against effects that are unrelated to the regressors."
    return f"{note}."

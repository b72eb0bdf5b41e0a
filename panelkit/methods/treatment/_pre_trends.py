"""Two tests that the leads of an event study are zero."""

from dataclasses import replace

import numpy as np
from scipy.special import betaincc

from panelkit.errors import counted
from panelkit.estimators.linear_fit import LinearFit
from panelkit.inference.adjusted import with_adjusted_p_value
from panelkit.inference.estimates import in_draw
from panelkit.inference.hypotheses import wald_test
from panelkit.methods.treatment._effects import EffectOptions, fewest_clusters
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import orthonormal_basis
from panelkit.numerics.sandwich import score_sums
from panelkit.results import ModelResult, TestResult
from panelkit.sample.sample import Sample

SCORE_TEST = "pre_trends_score"
_NULL = "The treated and the comparison group moved in parallel before adoption."
_REJECTION = "The groups were already drifting apart, or the treatment was anticipated."


def regression_score_test(
    fit: LinearFit, leads: Integers, options: EffectOptions
) -> dict[str, TestResult]:
    """For the columns `leads` of a regression."""
    if not _applies(len(leads), options) or fit.df_residual <= 0:
        return {}
    regression = fit.regression
    pulls = regression.columns @ regression.bread[:, leads]
    shift = np.linalg.solve(regression.bread[np.ix_(leads, leads)], fit.coefficients[leads])
    clusters = fewest_clusters(regression.sample, options)
    return _score_test(score_sums(pulls, regression.residuals + pulls @ shift, clusters), None)


def entity_score_test(
    sample: Sample, restricted: Floats, options: EffectOptions
) -> dict[str, TestResult]:
    """`restricted` has each entity's contribution to each lead, if the leads are truly zero."""
    if not _applies(len(restricted), options):
        return {}
    clusters = fewest_clusters(sample, options)
    if not sample.entities.nested_in(clusters):
        return {}
    owners = Groups(clusters.codes[sample.entities.first], clusters.count)
    return _score_test(owners.sums(restricted.T), sample.group_copies(clusters))


def _applies(leads: int, options: EffectOptions) -> bool:
    by_cluster = options.vcov.type in ("cluster", "wild_bootstrap") or options.vcov.refits
    return leads > 0 and by_cluster and not in_draw()


def _score_test(scores: Floats, copies: Floats | None) -> dict[str, TestResult]:
    """The statistic is 1'P1, with P the projection on the G clusters' scores under the null.

    Were each score given a random sign, it would lie in [0, G] with mean q, the rank, and variance
    2(q - Σ P_gg²). The beta distribution with those moments is Hotelling's where clusters are
    alike, and allows for leads that rest on a few of them.
    """
    copies = np.ones(len(scores)) if copies is None else copies
    root = np.sqrt(copies)
    basis = orthonormal_basis(scores / root[:, None])
    rank, count = basis.shape[1], float(copies[scores.any(axis=1)].sum())
    statistic = float(np.sum((root @ basis) ** 2))
    variance = 2 * (rank - float(np.sum((basis**2).sum(axis=1) ** 2 / copies)))
    precision = rank * (count - rank) / variance - 1 if variance > 1e-8 else 0.0
    p_value = 1.0  # with a lead for each cluster, every choice of signs gives the same statistic
    if precision > 0:
        shapes = precision * rank / count, precision * (1 - rank / count)
        p_value = float(betaincc(*shapes, min(statistic / count, 1.0)))
    test = TestResult(
        title="Score test of pre-trends",
        statistic=statistic,
        df=rank,
        p_value=p_value,
        distribution="scaled beta",
        null=_NULL,
        rejection=_REJECTION,
    )
    return {SCORE_TEST: test}


def with_pre_trends(result: ModelResult, leads: list[int]) -> ModelResult:
    """Add the Wald test of the terms at `leads`, whose verdict is that of the score test."""
    if not leads:
        return result
    test = wald_test(
        result.coefficients[leads],
        result.covariance_matrix[np.ix_(leads, leads)],
        result.t_df,
        title="Test of pre-trends",
        null=_NULL,
        rejection=_REJECTION,
    )
    score = result.parts.get(SCORE_TEST)
    if isinstance(score, TestResult):
        when = f"for a Wald test of {counted(len(leads), 'lead')} on these clusters"
        test = with_adjusted_p_value(test, score.p_value, when)
    return replace(result, parts={"pre_trends": test, **result.parts})

"""Halliday's (2007) test of state dependence, from triples of successive binary outcomes.

Take the entities whose outcome changes between the middle and the last period of a triple.
Without state dependence, the direction of that change does not depend on the first outcome. With
n110 counting the sequence 1, 1, 0 and so on, the test compares the shares n110/(n110 + n101) and
n010/(n010 + n001) by their difference over its unpooled standard error, which is standard normal.
A positive statistic means positive dependence.

Each date has its own test, a part named by its middle period, as in `triple[1988]`. No triple
spans a gap, and `where` picks triples by their last row. A date whose shares are undefined or
have no variance is skipped with a warning. The overall `statistic` is the one with the smallest
p-value p, and `p_value` is Šidák's 1 − (1 − p)^m, where m is the statistic `n_triples`.
`n_informative` counts the entities that enter some share.

The test allows period effects but no covariates: write `y ~ 1`, and use `where` for strata. With
covariates that change over time, use `state_dependence`.
"""

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, listing
from panelkit.inference.estimates import on_sample
from panelkit.inference.hypotheses import normal_test
from panelkit.methods.conditional._history import with_history
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.distributions import Alternative
from panelkit.results import TestResult
from panelkit.sample.fields import FormulaField
from panelkit.sample.options import SampleOptions
from panelkit.sample.sample import Sample

_NULL = "Given the entity's effect and the period, the last outcome does not matter."
_REJECTION = (
    "The last outcome matters: a positive statistic means that it tends to repeat itself, and a "
    "negative one that it tends to reverse."
)
_CAVEAT = (
    "The test ignores covariates. Serially correlated ones, or effects that drift over time, "
    "also make it reject."
)
_SEQUENCES = ("110", "101", "010", "001")
# A share of fewer entities than this is far from normal.
_FEW = 10


class Options(SampleOptions):
    formula: FormulaField
    """The binary outcome, as in `y ~ 1`. Covariates are ignored, with a warning."""
    alternative: Alternative = "two_sided"
    """`greater` is positive state dependence, and `less` negative."""


@hypothesis_test(
    title="Halliday's test of state dependence",
    null=_NULL,
    rejection=_REJECTION,
    null_draw="period_effects_logit",
    references=(
        "Halliday (2007), Testing for state dependence with time-variant transition "
        "probabilities, Econometric Reviews 26",
        "Bartolucci, Nigro and Pigini (2013), Testing for state dependence in binary panel data "
        "with individual covariates, MPRA Paper 48233",
    ),
    evidence=Evidence(
        "published",
        "the 24 statistics in Tables 3 and 5 of Bartolucci, Nigro and Pigini (2013)",
        differences=(
            "That paper calls its correction Bonferroni's and counts one triple too many; this "
            "is Šidák's for the triples tested, which is what its Table 1 shows.",
            "Its Table 5 prints the p-value 0.00 beside the statistic −0.78; it is 0.43.",
        ),
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        tests:
          triples:
            method: halliday
            formula: union ~ 1
    """,
)
def halliday(panel: Panel, options: Options) -> TestResult:
    outcome = options.formula.outcome
    sample, (last, middle, first) = with_history(options.sample(panel, outcome), outcome, 2)
    if ignored := [term.name for term in options.formula.terms]:
        sample.warn(
            f"Halliday's test has no covariates, so it ignores {listing(ignored, most=30)}. "
            "Use `where` for strata, or `state_dependence`."
        )
    cells = 8 * sample.times.codes + 4 * first + 2 * middle + last
    table = np.bincount(cells, minlength=8 * sample.times.count).reshape(-1, 8)
    counts = table[:, [int(sequence, 2) for sequence in _SEQUENCES]]
    statistics = _statistics(counts)
    parts = _parts(sample, statistics, counts, options.alternative)
    # Ranking by the statistic still works where p-values have underflowed to zero.
    signs = {"two_sided": (1, -1), "greater": (1,), "less": (-1,)}[options.alternative]
    strongest = max(parts.values(), key=lambda part: max(sign * part.statistic for sign in signs))
    entering = (middle != last) & sample.times.expand(np.isfinite(statistics))
    result = TestResult(
        statistic=strongest.statistic,
        p_value=-np.expm1(len(parts) * np.log1p(-strongest.p_value)),
        distribution="normal",
        statistics={
            "n_triples": len(parts),
            "n_informative": int(np.count_nonzero(sample.entities.sums(entering))),
        },
        parts=parts,
        details={**strongest.details, "p-value": "the smallest, with Šidák's correction"},
        notes=[_CAVEAT],
    )
    return on_sample(result, sample)


def _statistics(counts: Integers) -> Floats:
    """One for each date; not finite where a share is undefined or neither has a variance."""
    sizes = counts[:, 0::2] + counts[:, 1::2]
    shares = counts[:, 0::2] / sizes
    variances = (shares * (1 - shares) / sizes).sum(axis=1)
    statistics: Floats = (shares[:, 0] - shares[:, 1]) / np.sqrt(variances)
    return statistics


def _parts(
    sample: Sample, statistics: Floats, counts: Integers, alternative: Alternative
) -> dict[str, TestResult]:
    calendar, usable = sample.layout.calendar, np.isfinite(statistics)
    dates = np.array([calendar.label(last - 1) for last in sample.periods[sample.times.first]])
    if not usable.any():
        raise EstimationError(
            "No triple of periods is informative: the test needs outcomes that change, both "
            "after a 0 and after a 1, and not all in one direction. Use more entities."
        )
    if not usable.all():
        sample.warn(f"Skipped the triples around {listing(dates[~usable])}: too few changes.")
    if (thin := usable & ((counts[:, 0::2] + counts[:, 1::2]).min(axis=1) < _FEW)).any():
        sample.warn(
            f"Around {listing(dates[thin])} a share rests on fewer than {_FEW} entities, so the "
            "test may reject too often."
        )
    return {
        f"triple[{dates[one]}]": normal_test(
            statistics[one],
            alternative,
            title=f"Triple around {dates[one]}",
            null=_NULL,
            rejection=_REJECTION,
            statistics={f"n{name}": n for name, n in zip(_SEQUENCES, counts[one], strict=True)},
        )
        for one in np.flatnonzero(usable)
    }

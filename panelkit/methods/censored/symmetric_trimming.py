"""Powell's estimators for a censored or truncated outcome, which need no normal error.

The limit cuts the error's distribution on one side. Cutting it as far on the other side restores
its symmetry, and least squares is consistent again; `loss: squares` therefore needs an error that
is symmetric given the terms, and in a truncated sample also unimodal. In a censored sample
`loss: absolute` is censored least absolute deviations, which needs only a median of zero. All allow
heteroscedasticity. Rows are pooled, and only those whose index x'β is above the limit inform the
estimates, so heavy censoring leaves them imprecise or undetermined.

None of the objectives is convex. Trimming and refitting alternate from least squares and from ten
seeded perturbations (two in a bootstrap sample), and the simplex method polishes the best point.
If another `seed` gives a lower `objective`, prefer it.

Censored squares have Powell's sandwich, `cluster` by default or `robust`, with no small-sample
factor; the others use the bootstrap. Statistics: `objective`, a sum over rows, and `n_untrimmed`.
Fitted values are the index.
"""

from typing import ClassVar

import numpy as np

from panelkit.data.panel import Panel
from panelkit.estimators.solution import tally
from panelkit.estimators.tobit import outcome_unit
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.options import VcovType
from panelkit.inference.scores import Scores
from panelkit.methods.censored._options import TrimmingOptions
from panelkit.methods.censored._search import (
    MARGIN,
    TrimmedLoss,
    minimize_trimmed,
    require_untrimmed,
    summed,
)
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.index_model import weighted
from panelkit.numerics.least_squares import least_squares


class Options(TrimmingOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("cluster", "robust", "bootstrap", "none")
    always_random: ClassVar[bool] = True


def trimmed_loss(y: Floats, options: Options, scales: Floats | float = 1.0) -> TrimmedLoss:
    """`y` and the index come multiplied by `scales`."""
    left, kind = options.left * scales, options.loss
    height = y - left

    def total(index: Floats) -> float:
        level = index - left
        if kind == "absolute" and not options.truncated:
            return summed(kind, height - np.maximum(level, 0))
        value = summed(kind, height - np.maximum(height / 2, level))
        if not options.truncated:
            value += float((height > 2 * level) @ (height**2 / 4 - np.maximum(level, 0) ** 2))
        return value

    def trim(index: Floats) -> tuple[Mask, Floats]:
        level = index - left
        if options.truncated:
            return height < 2 * level, height - level
        return level > 0, (np.minimum(height, 2 * level) if kind == "squares" else height) - level

    return TrimmedLoss(kind, total, trim)


@model(
    title="Symmetrically trimmed regression",
    response="latent",
    references=(
        f"{HSIAO}, section 8.1",
        "Powell (1984), Journal of Econometrics 25",
        "Powell (1986), Econometrica 54",
    ),
    evidence=Evidence(
        "package",
        "R truncSP 1.2.2 and quantreg 5.94; censored squares by Powell's iteration in R",
        (
            "Hsiao calls the objectives convex. They are not, and quantreg's `crq` from its "
            "default start can end above the minimum found here.",
        ),
    ),
    example="""
        data: {dataset: mroz_hours, entity: id, time: year}
        models:
          hours:
            method: symmetric_trimming
            formula: hours ~ educ + exper + age + kidslt6
    """,
)
def symmetric_trimming(panel: Panel, options: Options) -> Fit:
    sample, y = options.limited(options.sample(panel))
    columns, scales = options.columns(sample), options.scales(sample)
    unit = outcome_unit(least_squares(columns.matrix, y).residuals, y, options.outcome)
    x, loss = weighted(columns.matrix, scales), trimmed_loss(y * scales, options, scales)
    coefficients = minimize_trimmed(x, y * scales, loss, options.seed)
    index = columns.matrix @ coefficients
    untrimmed = loss.trim((index - MARGIN * unit) * scales)[0]
    if options.loss == "squares":
        untrimmed &= (y > options.left) & (y + options.left < 2 * (index - MARGIN * unit))
    require_untrimmed(columns, untrimmed, "row")
    kept, residuals = loss.trim(index * scales)
    table = estimates(
        columns.names,
        coefficients,
        outcome=options.outcome,
        statistics={
            "objective": loss.total(index * scales),
            "n_untrimmed": tally(sample, untrimmed),
        },
        details={"limits": options.described_limits, "loss": loss.kind},
    )
    bread = least_squares(x[untrimmed], y[untrimmed]).bread
    scores = Scores(sample, weighted(x, kept * residuals), bread)
    return Fit(sample, table, scores, by_row={"residual": y - index, "fitted": index})

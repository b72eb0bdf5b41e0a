"""The jump in an outcome where a running variable crosses a cutoff. The term is `effect`.

A polynomial is fitted on each side to the rows within `bandwidth` of the cutoff, and the effect is
the right limit less the left; a row at the cutoff is on the right. With `treatment` the design is
fuzzy: the effect is that jump over the jump in the treatment, which is the IV estimate, and the
parts `reduced_form` and `first_stage` hold the two jumps.

Rows count as independent, and the panel may have one period. Errors are HC0 and inference is
normal. They ignore the bias from the polynomial's misfit, so compare several bandwidths. With
repeated rows for an entity, use `vcov: cluster`. Statistics: `n_left`, `n_right`, and the two
limits of the outcome, `limit_left` and `limit_right`; in a fuzzy design also `first_stage_f`.
`weights` multiply the kernel's.
"""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.strength import report_strength
from panelkit.figures import Figure, Series
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.options import MOST_CLUSTER_ITEMS, CovarianceOptions, Vcov, VcovType
from panelkit.inference.scores import Scores, score_covariance
from panelkit.methods.declaration import HSIAO, Evidence, NoDraw, model
from panelkit.numerics.arrays import Floats
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import COLLINEAR, EXACT_FIT, least_squares
from panelkit.results import ModelResult
from panelkit.sample.assignment import treatment_values
from panelkit.sample.fields import Expression
from panelkit.sample.nodes import Node
from panelkit.sample.options import FormulaOptions, WeightOptions
from panelkit.sample.sample import Need, Sample
from panelkit.spec import Fault

_BINS_A_SIDE = 12


class Options(CovarianceOptions, WeightOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = (
        "robust",
        "cluster",
        "conley",
        "bootstrap",
        "wild_bootstrap",
        "none",
    )
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    no_absorb: ClassVar[str] = (
        "Rows on either side of the cutoff are alike without adjustment, so it takes no other "
        "terms."
    )

    cutoff: float = 0.0
    """The value of the running variable at which the treatment changes."""
    bandwidth: float = Field(gt=0)
    """The largest distance from the cutoff of the rows used."""
    degree: int = Field(1, ge=0, le=6)
    """The degree of the polynomial on each side."""
    kernel: Literal["uniform", "triangular"] = "uniform"
    """Equal weights, or weights that fall to zero at the bandwidth."""
    treatment: Expression | None = None
    """For a fuzzy design: 1 for the rows that were treated, and 0 otherwise."""

    @model_validator(mode="after")
    def _has_one_running_variable(self) -> Self:
        if [len(term.factors) for term in self.formula.terms] != [1] or not self.formula.intercept:
            raise Fault("Give the running variable alone, as in y ~ score.", "formula")
        return self

    @property
    def running(self) -> Node:
        return self.formula.terms[0].factors[0]

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), self.treatment)


@model(
    title="Regression discontinuity",
    no_response="Its estimates are average effects of a treatment already.",
    draw=NoDraw("It describes only the mean of the outcome at the cutoff."),
    references=(
        "Hahn, Todd and van der Klaauw (2001), Identification and estimation of treatment effects "
        "with a regression-discontinuity design, Econometrica",
        f"{HSIAO}, chapter 9",
    ),
    evidence=Evidence(
        "package",
        "rdrobust 2.1.1, its conventional estimate with HC0 errors",
        (
            "Hsiao's (9.6.28) should be a difference of two ratios, and (9.6.27) and (9.6.34) "
            "have slips of sign.",
        ),
    ),
    example="""
        data: {dataset: uruguay_transfers, entity: id, time: period}
        models:
          transfers:
            method: regression_discontinuity
            formula: support ~ income
            cutoff: 0
            bandwidth: 0.0105
    """,
)
def regression_discontinuity(panel: Panel, options: Options) -> Fit:
    sample, distances = _near_cutoff(options.sample(panel), options)
    y, x = sample.numbers(options.formula.outcome), _polynomials(distances, options.degree)
    treated = treatment_values(sample, options.treatment) if options.treatment else x[:, 0]
    kernel = 1 - np.abs(distances) * (options.kernel == "triangular")
    root = np.sqrt(kernel if sample.weights is None else kernel * sample.weights)[:, None]
    fit = least_squares(x * root, np.column_stack([y, treated]) * root)
    if fit.rank < x.shape[1] or abs(fit.coefficients[0, 1]) <= COLLINEAR:
        raise EstimationError(
            "The treatment does not jump at the cutoff, or the polynomials cannot be fitted. "
            "Check `treatment`, `cutoff` and `degree`."
        )
    if fit.residuals[:, 0] @ fit.residuals[:, 0] <= EXACT_FIT * (y @ y):
        sample.warn("The polynomials fit the outcome exactly, so errors and tests mean nothing.")
    jumps, curve = fit.coefficients[0], fit.coefficients[:, 0]
    pull = x * root @ fit.bread[0]
    influence, effect = pull[:, None] * fit.residuals, jumps[0] / jumps[1]
    right, limit = int(x[:, 0].sum()), curve[options.degree + 1]
    stages, strength = _stages(sample, jumps, influence, options) if options.treatment else ({}, {})
    table = estimates(
        ["effect"],
        [effect],
        outcome=options.formula.outcome.name,
        statistics={"n_left": len(y) - right, "n_right": right}
        | {"limit_left": limit, "limit_right": limit + jumps[0]}
        | strength,
        parts=stages,
        figures=[_figure(distances, y, curve, sample.weights, options)],
        details={"kernel": options.kernel}
        | ({"covariance": "robust (HC0)"} if options.vcov.type == "robust" else {}),
    )
    if options.vcov.type == "robust" and sample.entities.count < sample.n_obs:
        sample.warn("Entities have several rows, taken as independent. Prefer `vcov: cluster`.")
    # The treatment less its fit on the polynomials without a jump gives each row's share.
    shares = pull**2 / fit.bread[0, 0] + influence[:, 1] / jumps[1]
    scores = Scores(
        sample, influence @ [[1.0], [-effect]] / jumps[1], unit="row", shares=shares[:, None]
    )
    return Fit(sample, table, scores, by_row={"residual": y - x @ curve, "fitted": x @ curve})


def _near_cutoff(sample: Sample, options: Options) -> tuple[Sample, Floats]:
    """The rows of positive weight, and their signed distances in bandwidths."""
    distances = (sample.numbers(options.running) - options.cutoff) / options.bandwidth
    # A row that is one bandwidth away up to rounding is treated alike on both sides.
    near = np.abs(distances) < 1 + (1e-12 if options.kernel == "uniform" else -1e-12)
    for side, rows in (("left", near & (distances < 0)), ("right", near & (distances >= 0))):
        if rows.sum() < options.degree + 2 or len(np.unique(distances[rows])) <= options.degree:
            raise EstimationError(
                f"There are too few points to the {side} of the cutoff ({rows.sum()}) for a "
                f"polynomial of degree {options.degree}. Widen `bandwidth`, or check `cutoff`."
            )
    return sample.keep(near, "outside the bandwidth"), distances[near]


def _polynomials(distances: Floats, degree: int) -> Floats:
    """The first column is the jump; the powers for the right side's changes precede the rest."""
    powers = distances[:, None] ** np.arange(degree + 1)
    return np.hstack([powers * (distances >= 0)[:, None], powers])


def _stages(
    sample: Sample, jumps: Floats, influence: Floats, options: Options
) -> tuple[dict[str, ModelResult], dict[str, float]]:
    """The two jumps, and the strength of the second."""
    vcov = options.vcov if options.analytic_covariance else Vcov(type="robust")
    covariance = score_covariance(Scores(sample, influence, unit="row"), vcov).matrix
    assert covariance is not None
    variances = np.diag(covariance)
    # A treatment that follows the cutoff exactly has an infinite F.
    strength = {"the treatment": jumps[1] ** 2 / max(variances[1], COLLINEAR * jumps[1] ** 2)}
    titles = {"reduced_form": "Jump in the outcome", "first_stage": "Jump in the treatment"}
    reported = options.analytic_covariance
    parts = {
        name: estimates(
            ["jump"], [jump], np.array([[variance]]) if reported else None, title=titles[name]
        )
        for name, jump, variance in zip(titles, jumps, variances, strict=True)
    }
    return parts, report_strength(sample, strength, "Widen `bandwidth`, or report `reduced_form`.")


def _figure(
    distances: Floats, y: Floats, curve: Floats, weights: Floats | None, options: Options
) -> Figure:
    def running(values: Floats) -> Floats:
        return options.cutoff + options.bandwidth * values

    bins = Groups.of(np.floor(np.clip(distances, -1, 1 - 1e-9) * _BINS_A_SIDE))
    series = [
        Series(
            "Means of bins",
            running(bins.means(distances, weights)),
            bins.means(y, weights),
            style="points",
        )
    ]
    sides = {"Fit below": (distances.min(), -1e-12), "Fit above": (0.0, distances.max())}
    for label, ends in sides.items():
        grid = np.linspace(ends[0], ends[1], 25)
        series.append(Series(label, running(grid), _polynomials(grid, options.degree) @ curve))
    names = options.running.name, options.formula.outcome.name
    return Figure("The outcome around the cutoff", *names, series, vertical=options.cutoff)

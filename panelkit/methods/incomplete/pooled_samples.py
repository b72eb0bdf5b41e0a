"""One cross-section and one time series, estimated together because they share coefficients.

The classic use is demand: households show the income elasticity and aggregate years the price
elasticity. Each sample has its own formula, constant and error variance, and is some rows of the
study's data or a file of its own. The errors must be independent within and between the samples,
so serial correlation in the time series invalidates the standard errors and the test.

| `estimator` | the `common` coefficients come from |
| --- | --- |
| `ml` | the joint Gaussian likelihood, climbed from both separate fits; variances RSS/n |
| `gls` | one weighted regression, with the separate fits' variances RSS/(n - K) |
| `conditional` | the cross-section alone; the time series' errors allow for their uncertainty |

The top level holds the common terms, and the parts `cross_section` and `time_series` the others.
The part `pooling` is the likelihood-ratio test that the common coefficients are equal; Maddala
suggests a level as high as 25% for this preliminary test. With one common term, a figure shows the
relative likelihood of each sample and of both. Nonlinear restrictions are not covered.
"""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, counted, listing
from panelkit.figures import Figure, Series
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.inference.hypotheses import chi2_test
from panelkit.inference.options import CovarianceOptions, VcovType
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.methods.incomplete._pooling import Equation, joint_maximum, weighted_fit
from panelkit.methods.incomplete._sources import OUTSIDE_THE_STUDY, Role, Source
from panelkit.numerics.arrays import Floats
from panelkit.numerics.instruments import block_diagonal
from panelkit.numerics.least_squares import EXACT_FIT, independent_columns
from panelkit.results import ModelResult, TestResult
from panelkit.sample.design import Design, independent, regressors
from panelkit.sample.fields import Terms
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_TITLES: dict[Role, str] = {"cross_section": "Cross-section", "time_series": "Time series"}
_ESTIMATORS = {
    "ml": "maximum likelihood",
    "gls": "feasible GLS",
    "conditional": "time series conditional on the cross-section",
}


class Options(CovarianceOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("classical", "none")
    no_weights: ClassVar[str] = (
        "Each sample is weighted by its own error variance, and one column cannot say how a "
        "household compares with a year. Remove the key."
    )
    no_absorb: ClassVar[str] = "The samples share no effects. Add C(region) to one's formula."

    cross_section: Source
    """The cross-section: `formula`, `where`, and `path` if it is in a file of its own."""
    time_series: Source
    """The time series, with the same keys."""
    common: Annotated[Terms, OUTSIDE_THE_STUDY]
    """The terms, in both formulas, whose coefficients are the same."""
    estimator: Literal["ml", "gls", "conditional"] = "ml"
    """How the samples are combined."""

    @property
    def sources(self) -> dict[Role, Source]:
        return {"cross_section": self.cross_section, "time_series": self.time_series}

    @model_validator(mode="after")
    def _common_terms_are_in_both(self) -> Self:
        if not self.common:
            raise Fault("Name at least one term that the samples share.", "common")
        for role, source in self.sources.items():
            if absent := [term.name for term in self.common if term not in source.formula.terms]:
                raise Fault(
                    f"The formula of `{role}` lacks {listing(absent)}. A common term must be in "
                    "both formulas.",
                    "common",
                )
        in_study = any(source.path is None for source in self.sources.values())
        self.only_with(in_study, "a sample from the study's data", "where")
        return self


@model(
    title="Pooled cross-section and time series",
    no_response="It pools samples that have no rows in common.",
    references=(f"{HSIAO}, section 11.3", "Maddala (1971), Econometrica 39"),
    evidence=Evidence(
        "package", "R nlme 3.1-162 `gls` for `ml`; weighted `lm` and dense formulas for the others"
    ),
    example="""
        data: {dataset: cigar, entity: state, time: year}
        models:
          demand:
            method: pooled_samples
            common: [log(ndi / cpi)]
            cross_section:
              formula: log(sales) ~ log(ndi / cpi) + I(pop16 / pop)
              where: year == 80 and state != 1
            time_series:
              formula: log(sales) ~ log(ndi / cpi) + log(price / cpi)
              where: state == 1
    """,
)
def pooled_samples(panel: Panel, options: Options) -> Fit:
    samples = {role: one.rows(panel, role, options.where) for role, one in options.sources.items()}
    equations, own_names, names = _equations(samples, options)
    best, log_likelihood, converged = joint_maximum(equations)
    common, covariance, variances = _common_estimates(equations, best, options.estimator)
    parts: dict[str, ModelResult | TestResult] = {}
    for role, equation, own, variance in zip(samples, equations, own_names, variances, strict=True):
        parts[role] = estimates(
            own,
            equation.own_estimates(common),
            title=_TITLES[role],
            outcome=options.sources[role].formula.outcome.name,
            n_obs=len(equation.y),
            statistics={"sigma_error": np.sqrt(variance)},
            dropped_rows=samples[role].dropped_rows,
        )
    parts["pooling"] = _pooling_test(equations, log_likelihood)
    table = estimates(
        names,
        common,
        outcome=options.cross_section.formula.outcome.name,
        n_obs=sum(len(one.y) for one in equations),
        converged=converged,
        parts=parts,
        statistics={"log_likelihood": log_likelihood} if options.estimator == "ml" else {},
        details={"estimator": _ESTIMATORS[options.estimator]},
        figures=[_likelihood_figure(equations, best, names[0])] if len(names) == 1 else [],
    )
    # Given the common coefficients, each sample's own are independent of them and of the other's.
    pairs = list(zip(equations, variances, strict=True))
    blocks, sigmas = [covariance, *(variance * one.on_own.bread for one, variance in pairs)], {}
    if options.estimator == "ml":
        sigmas = {f"sigma_error[{role}]": parts[role].statistics["sigma_error"] for role in samples}
        blocks.append(np.diag([variance / (2 * len(one.y)) for one, variance in pairs]))
    sample, independent_parts = _together(*samples.values()), block_diagonal(blocks)
    jacobian = np.eye(len(independent_parts))
    slopes = np.vstack([one.on_own.coefficients[:, :-1] for one in equations])
    jacobian[len(names) : len(names) + len(slopes), : len(names)] = -slopes
    return Fit(
        sample, table, Scores(sample, None, independent_parts), jacobian, list(samples), sigmas
    )


def _equations(
    samples: dict[Role, Sample], options: Options
) -> tuple[list[Equation], list[list[str]], list[str]]:
    """The equations, the names of their own columns, and those of the common ones."""
    equations, own_names, common_names = [], [], []
    for role, sample in samples.items():
        formula = options.sources[role].formula
        columns, y = regressors(sample, formula), sample.numbers(formula.outcome)
        common = columns.take(np.concatenate([columns.of(t).nonzero()[0] for t in options.common]))
        own = independent(sample, columns.take(~columns.of(*options.common)))
        equations.append(_checked(role, own, common, y))
        own_names.append(own.names)
        common_names.append(common.names)
    if common_names[0] != common_names[1]:
        raise EstimationError(
            f"The common terms are {listing(common_names[0])} in the cross-section, but "
            f"{listing(common_names[1])} in the time series. Give both the same categories."
        )
    return equations, own_names, common_names[0]


def _checked(role: Role, own: Design, common: Design, y: Floats) -> Equation:
    width = own.width + common.width
    if len(y) <= width:
        raise EstimationError(
            f"`{role}` has {len(y)} rows for {width} coefficients. Check its `where`, or use "
            "fewer terms."
        )
    if len(independent_columns(own.plus(common).matrix)) < width:
        raise EstimationError(
            f"In `{role}`, {listing(common.names)} is constant or collinear with the other terms. "
            "Keep such a term out of `common`, in the formula of the other sample only."
        )
    equation = Equation(common.matrix, own.matrix, y)
    if equation.alone.rss <= EXACT_FIT * (y @ y):
        raise EstimationError(
            f"The terms of `{role}` fit its outcome exactly, so its variance is zero. Check that "
            "the outcome varies."
        )
    return equation


def _common_estimates(
    equations: list[Equation], best: Floats, estimator: str
) -> tuple[Floats, Floats, list[float]]:
    """The coefficients, their covariance, and each equation's error variance."""
    if estimator == "conditional":
        first, second = equations
        common = first.alone.coefficients
        variance = second.rss(common) / (len(second.y) - second.own.shape[1])
        return common, first.variance * first.alone.bread, [first.variance, variance]
    variances = [
        one.rss(best) / len(one.y) if estimator == "ml" else one.variance for one in equations
    ]
    return *weighted_fit(equations, variances), variances


def _pooling_test(equations: list[Equation], log_likelihood: float) -> TestResult:
    separate = sum(one.log_likelihood(one.alone.coefficients) for one in equations)
    return chi2_test(
        max(2 * (separate - log_likelihood), 0.0),
        equations[0].common.shape[1],
        title="Likelihood-ratio test of pooling",
        null="The common terms have the same coefficients in both samples.",
        rejection="The samples disagree, so they should not be pooled.",
    )


def _likelihood_figure(equations: list[Equation], best: Floats, name: str) -> Figure:
    # Each curve gets points around its own peak, however narrow that is.
    peaks = [
        one.alone.coefficients + np.sqrt(one.variance / one.gram[0, 0]) * np.linspace(-4, 4, 41)
        for one in equations
    ]
    between = np.linspace(np.min(peaks), np.max(peaks), 41)
    grid = np.unique(np.concatenate([*peaks, between, best]))
    logs = [np.array([one.log_likelihood(point) for point in grid[:, None]]) for one in equations]
    curves = zip([*_TITLES.values(), "Pooled"], [*logs, logs[0] + logs[1]], strict=True)
    return Figure(
        "Relative maximum likelihood",
        f"Coefficient of {name}",
        "Likelihood over its maximum",
        [Series(label, grid, np.exp(values - values.max())) for label, values in curves],
        note="Curves that barely overlap speak against pooling.",
    )


def _together(across: Sample, over_time: Sample) -> Sample:
    """The rows of both where they are in one panel, else of the cross-section; all warnings."""
    joint = replace(across, dropped_terms=[*across.dropped_terms, *over_time.dropped_terms])
    joint.warnings.extend(over_time.warnings)
    if across.entities.count < across.n_obs:
        joint.warn("The cross-section repeats entities, yet its rows are taken as independent.")
    if over_time.layout.has_time and min(over_time.entities.count, over_time.times.count) > 1:
        joint.warn("The time series has several entities, yet its rows are taken as independent.")
    if across.panel is not over_time.panel:
        return joint
    if shared := len(np.intersect1d(across.rows, over_time.rows)):
        joint.warn(
            f"The two samples overlap in {counted(shared, 'row')}, so they are not independent. "
            "Separate them with `where`."
        )
    rows = np.union1d(across.rows, over_time.rows)
    unused = across.panel.n_obs - len(rows)
    return replace(joint, rows=rows, dropped_rows={"in neither sample": unused} if unused else {})

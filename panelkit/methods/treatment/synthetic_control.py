"""The effect of a policy on one entity, against a weighted average of untreated ones.

The weights are non-negative, sum to one and minimise the squared gaps in the outcome before the
treatment; there is no constant and there are no covariates. The term `att` is the mean later gap.
The part `weights` lists the controls, and each later period has a part with its `counterfactual`
and `effect`. The statistics `rmspe_before` and `rmspe_after` are root mean squared gaps: trust the
estimate only if the first is small. `n_controls` counts the positive weights.

There is no standard error. `placebo` treats each entity in turn, with all the others as controls.
The p-value is the share of entities whose ratio of the later to the earlier gap is at least the
treated one's, so it is never below one over their number.
"""

from dataclasses import replace

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.inference.estimates import estimates
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.treatment._case_study import Case, CaseOptions
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import COLLINEAR
from panelkit.results import ModelResult


class Options(CaseOptions):
    placebo: bool = False
    """Give a p-value, by treating each control in turn."""


@model(
    title="Synthetic control",
    references=(
        "Abadie, Diamond and Hainmueller (2010), Synthetic control methods for comparative case "
        "studies, Journal of the American Statistical Association",
    ),
    evidence=Evidence(
        "computation", "R quadprog 1.5-8; the size of the placebo test by simulation"
    ),
    example="""
        data: {dataset: cigar, entity: state, time: year}
        models:
          california:
            method: synthetic_control
            outcome: sales
            treated: 5
            treated_from: 89
            placebo: true
    """,
)
def synthetic_control(panel: Panel, options: Options) -> ModelResult:
    case = Case.of(panel, options)
    weights = _convex_weights(case.controls[: case.before], case.y[: case.before])
    counterfactual = case.controls @ weights
    gaps = case.y - counterfactual
    earlier, later = _root_mean_squares(gaps, case.before)
    if earlier <= COLLINEAR * np.abs(case.y).max():
        case.sample.warn(
            "The controls match the earlier periods exactly, so other weights may do so too and "
            "give another effect. Use more periods or fewer controls."
        )
    result = estimates(
        ["att"],
        [gaps[case.before :].mean()],
        outcome=options.outcome.name,
        statistics={"rmspe_before": earlier, "rmspe_after": later}
        | {"n_controls": np.count_nonzero(weights)},
        parts={"weights": estimates(case.names, weights, title="Weights")}
        | case.period_parts(counterfactual),
        figures=case.figures(counterfactual),
        details={"p-value": "rank among placebos"} if options.placebo else {},
    )
    if options.placebo:
        result = replace(result, p_value={"att": _placebo_share(case)})
    return case.attach(result, counterfactual)


def _convex_weights(controls: Floats, y: Floats) -> Floats:
    """Minimising |Gv|² + (Σv - 1)² over v ≥ 0 gives a multiple of the constrained weights."""
    from scipy.optimize import nnls

    gaps = controls - y[:, None]
    scale = float(np.median(np.linalg.norm(gaps, axis=0))) or 1.0
    system = np.vstack([gaps / scale, np.ones(gaps.shape[1])])
    try:
        solution, _ = nnls(system, np.append(np.zeros(len(y)), 1.0), maxiter=30 * system.size)
    except RuntimeError:
        raise EstimationError("The weights did not converge. Use fewer controls.") from None
    return np.asarray(solution / solution.sum())


def _root_mean_squares(gaps: Floats, before: int) -> tuple[float, float]:
    return float(np.sqrt(np.mean(gaps[:before] ** 2))), float(np.sqrt(np.mean(gaps[before:] ** 2)))


def _placebo_share(case: Case) -> float:
    table, before = np.column_stack([case.y, case.controls]), case.before
    floor = COLLINEAR * np.abs(table).max() or 1.0  # exact fits are ranked by their later gaps
    ratios = np.empty(table.shape[1])
    for index, y in enumerate(table.T):
        others = np.delete(table, index, axis=1)
        gaps = y - others @ _convex_weights(others[:before], y[:before])
        earlier, later = _root_mean_squares(gaps, before)
        ratios[index] = later / max(earlier, floor)
    return float(np.mean(ratios >= ratios[0] * (1 - COLLINEAR)))

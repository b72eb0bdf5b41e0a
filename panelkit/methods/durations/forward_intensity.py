"""Forward intensities of default and of other exits, by horizon (Duan, Sun and Wang).

The outcome is 0 if the entity survives the period, 1 if it defaults and 2 if it leaves for another
reason; the regressors are known at the period's start. For each horizon h, the intensity of
default in period t + h, given survival until then, is exp(x(t)'γ(h)), and that of another exit
exp(x(t)'β(h)). No future regressor needs forecasting.

The pseudo-likelihood splits into two complementary log-log fits for each horizon, on the rows
whose entity is still observed h periods later: the parts `default_h` and, without the defaults,
`other_h`. The main table repeats `default_0`. Horizons overlap, so errors are clustered by entity
by default; the sandwich's bread is the expected information. A fit without events is skipped with
a warning, and its intensity counts as zero. Rows after an exit are used as if the entity were at
risk again, with a warning.

The parts `forward_default` and `cumulative_default` are the probabilities of default in, and up
to, each horizon, averaged over the rows used. They have errors under `vcov: bootstrap`, and are
null once they depend on a fit in which every coefficient diverges.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError
from panelkit.estimators.solution import CLUSTER_FIRST, LikelihoodOptions, tally
from panelkit.figures import Figure, Series
from panelkit.inference.estimates import estimates, on_sample
from panelkit.inference.options import VcovType
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.durations._exits import exit_solution, rows_after_exit
from panelkit.numerics.arrays import Floats
from panelkit.results import ModelResult
from panelkit.sample.design import Design, independent, regressors
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.nodes import lagged
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Sample

_KINDS = {"default": (1, "Default"), "other": (2, "Other exit")}


class Options(LikelihoodOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = CLUSTER_FIRST
    stata: ClassVar[str] = "cloglog: the observed information, and n/(n - 1) for `robust`"
    no_absorb: ClassVar[str] = (
        "A group without exits at some horizon has no effect there, and its probabilities could "
        "not be carried forward. Add C(region) to the formula."
    )

    max_horizon: int = Field(0, ge=0, le=1000)
    """The last horizon, in periods; 0 is the current period."""
    dt: float = Field(1.0, gt=0)
    """The length of a period in the intensities' unit of time: 0.08333 for months and years."""


@model(
    title="Forward intensity model",
    response="hazard",
    scale="log_ratio",
    draw="competing_exits",
    references=(
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 12.1",
        "Duan, Sun and Wang (2012), Journal of Econometrics 170",
    ),
    evidence=Evidence("package", "R 4.2.2 glm for each horizon, with sandwich 3.0-2"),
    example="""
        data: {dataset: pbc_years, entity: id, time: year}
        models:
          death: {method: forward_intensity, formula: exit ~ age + lbili + albumin, max_horizon: 2}
    """,
)
def forward_intensity(panel: Panel, options: Options) -> ModelResult:
    sample = options.sample(panel)
    _check_outcome(sample, options)
    columns = independent(sample, require_terms(regressors(sample, options.formula)))
    parts: dict[str, ModelResult] = {}
    surviving, forward = np.ones(sample.n_obs), []
    for horizon in range(options.max_horizon + 1):
        ahead = sample.numbers(lagged(options.formula.outcome, -horizon), allow_missing=True)
        if np.isnan(ahead).all():
            sample.warn(f"Skipped the horizons from {horizon} on: no entity is observed so long.")
            break
        intensities = {}
        for kind in _KINDS:
            fitted, intensities[kind] = _part(sample, columns, ahead, kind, horizon, options)
            if fitted is not None:
                parts[f"{kind}_{horizon}"] = fitted
        defaults = surviving * -np.expm1(-intensities["default"] * options.dt)
        forward.append(float(np.average(defaults, weights=sample.weights)))
        surviving *= np.exp(-(intensities["default"] + intensities["other"]) * options.dt)
    for name, part in parts.items():
        sample.warnings.extend(f"In `{name}`: {warning}" for warning in part.warnings)
    probabilities, figure = _probabilities(forward)
    # A late horizon of a few rows is often separated completely; that spoils no other fit.
    judged = [parts["default_0"], *filter(_has_estimates, parts.values())]
    result = replace(
        parts["default_0"],
        title="",
        warnings=(),
        parts={name: replace(part, warnings=()) for name, part in parts.items()} | probabilities,
        figures=[figure] if len(forward) > 1 else [],
        converged=all(part.converged for part in judged),
    )
    return on_sample(result, sample)


def _check_outcome(sample: Sample, options: Options) -> None:
    """On every row of the entities used, as later outcomes are read beyond `where`."""
    outcome, owners = options.formula.outcome, sample.layout.entities
    recorded = Sample.select(sample.panel, outcome)
    recorded = recorded.keep(np.isin(owners[recorded.rows], owners[sample.rows]), "not used")
    codes = recorded.numbers(outcome)
    if (wrong := ~np.isin(codes, (0, 1, 2))).any():
        raise DataError(
            f"{outcome.name} must be 0 (survives), 1 (default) or 2 (other exit), but is "
            f"{codes[wrong][0]:g} at {recorded.describe_row(int(wrong.argmax()))}. Recode it."
        )
    if fault := rows_after_exit(recorded, codes > 0):
        sample.warn(f"{fault} They are used here as if the entity were at risk again.")
    if not 0 < np.mean(sample.numbers(outcome) == 1) < 1:
        raise EstimationError(
            f"There is no variation in default: {outcome.name} is 1 in none or all of the rows "
            "used. Check its coding, and `where`."
        )


def _part(
    sample: Sample, columns: Design, ahead: Floats, kind: str, horizon: int, options: Options
) -> tuple[ModelResult | None, Floats]:
    """One fit, and its intensity on every row of `sample`."""
    code, label = _KINDS[kind]
    at_risk = ~np.isnan(ahead) & ((kind == "default") | (ahead != 1))
    exits = ahead[at_risk] == code
    if not exits.any() or exits.all():
        cause = "every row has the event" if exits.any() else "it has no events"
        sample.warn(f"Skipped `{kind}_{horizon}`: {cause}.")
        return None, np.full(sample.n_obs, np.inf if exits.any() else 0.0)
    # With warnings of its own.
    own = Sample(Evaluator(sample.panel), sample.rows[at_risk], weighting=sample.weighting)
    kept = independent(own, columns.with_matrix(columns.matrix[at_risk]))
    solution = exit_solution(own, kept, exits, "cloglog", options, np.log(options.dt))
    result = solution.fit(
        options.formula.outcome.name,
        title=f"{label} at horizon {horizon}",
        statistics={"n_events": tally(own, exits)},
    ).result(options)
    if not _has_estimates(result):  # many planes separate these rows, and differ on the others
        return result, np.full(sample.n_obs, np.nan)
    used = columns.take(np.isin(columns.names, kept.names))
    return result, np.exp(used.matrix @ solution.coefficients)


def _has_estimates(part: ModelResult) -> bool:
    return bool(np.isfinite(part.coefficients).any())


def _probabilities(forward: list[float]) -> tuple[dict[str, ModelResult], Figure]:
    horizons = range(len(forward))
    names = [f"horizon {horizon}" for horizon in horizons]
    paths = {"forward": np.array(forward), "cumulative": np.cumsum(forward)}
    parts = {
        f"{kind}_default": estimates(names, path, title=f"Mean {kind} default probability")
        for kind, path in paths.items()
    }
    lines = [Series(kind.title(), horizons, path) for kind, path in paths.items()]
    return parts, Figure("Mean default probabilities", "Horizon", "Probability", lines)

"""The effect of a policy on one entity, against a weighted average of untreated ones.

The weights are non-negative and sum to one, and there is no constant. By default they minimise the
squared gaps in the outcome before the treatment. The term `att` is the mean later gap. The part
`weights` lists the controls, and each later period has a part with its `counterfactual` and
`effect`. The statistics `rmspe_before` and `rmspe_after` are root mean squared gaps: trust the
estimate only if the first is small. `n_controls` counts the positive weights.

With `predictors`, the weights match those instead, each divided by its standard deviation and
weighted by its importance. The importances are chosen to make the earlier gaps in the outcome
least, and none is below 10⁻⁸ of the largest. That problem has many local minima, so the search has
many `starts`. Where several sets of weights match the predictors exactly, the earlier outcomes
choose among them. The parts `balance_treated`, `balance_synthetic` and `balance_controls` make
the balance table, and `importance` lists the importances. A control that lacks a predictor is
dropped with a warning.

`placebo` treats each entity in turn, with all the others as controls,
and draws their gaps. The p-value is the share of entities whose ratio of the later to the earlier
gap is at least the treated one's, so it is never below one over their number. `placebo_errors`
leaves out the treated entity, and takes the standard deviation of the controls' `att` as the
standard error (Arkhangelsky and others 2021). It assumes that all entities are equally noisy.
It also ends the figures with that paper's two, which can stand beside those of `synthetic_did`.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError
from panelkit.figures import Figure, Series
from panelkit.inference.estimates import estimates, with_covariance
from panelkit.methods.declaration import Evidence, NoDraw, model
from panelkit.methods.treatment._block import Block
from panelkit.methods.treatment._case_study import Case, CaseOptions, entity_titles
from panelkit.methods.treatment._convex import convex_weights
from panelkit.methods.treatment._predictors import Predictor, Predictors, matched_weights
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.least_squares import COLLINEAR
from panelkit.results import ModelResult
from panelkit.sample.entity_names import without_entities
from panelkit.sample.options import DEFAULT_SEED, Seed

_MOST_PLACEBO_LINES = 100
# Abadie, Diamond and Hainmueller's middle cut: a mean squared gap five times the treated one's.
_POOR_FIT = 5


class Options(CaseOptions):
    predictors: list[Predictor] | None = Field(None, min_length=1)
    """What the weights should match: a list of `{variable, from, to}`, each a mean over periods."""
    starts: int = Field(40, ge=1, le=10_000)
    """From how many random points the predictors' importance is sought."""
    seed: Seed = DEFAULT_SEED
    placebo: bool = False
    """Give a p-value, by treating each control in turn."""
    placebo_errors: bool = False
    """Give a standard error: the spread of the controls' placebo effects."""

    @model_validator(mode="after")
    def _settings_agree(self) -> Self:
        self.only_with(self.predictors is not None, "`predictors`", "starts", "seed")
        return self


@dataclass(frozen=True)
class _Matcher:
    """Weights for any one entity. `outcomes` and the scaled `predictors` have a column for each."""

    outcomes: Floats
    before: int
    predictors: Floats | None
    options: Options

    def weights(self, entity: int) -> tuple[Floats, Floats]:
        """Those of the other entities, and the predictors' importance."""
        earlier = _less_own(self.outcomes[: self.before], entity)
        if self.predictors is None:
            return convex_weights(earlier), np.zeros(0)
        predictors = _less_own(self.predictors, entity)
        return matched_weights(predictors, earlier, self.options.starts, self.options.seed)

    def without(self, entity: int) -> Self:
        predictors = None if self.predictors is None else np.delete(self.predictors, entity, axis=1)
        return replace(
            self, outcomes=np.delete(self.outcomes, entity, axis=1), predictors=predictors
        )

    def gaps(self, entity: int, weights: Floats) -> Floats:
        return -_less_own(self.outcomes, entity) @ weights


def _less_own(table: Floats, entity: int) -> Floats:
    return np.delete(table, entity, axis=1) - table[:, [entity]]


@model(
    title="Synthetic control",
    no_response="Its estimates are average effects of a treatment already.",
    draw=NoDraw("It has no model of the controls. Calibrate `synthetic_did`."),
    references=(
        "Abadie, Diamond and Hainmueller (2010), Synthetic control methods for comparative case "
        "studies, Journal of the American Statistical Association",
    ),
    evidence=Evidence(
        "published",
        "Table 2 of Abadie, Diamond and Hainmueller; R quadprog 1.5-8; the size of the placebo "
        "test by simulation",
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
    case, predictors = _with_predictors(Case.of(panel, options), options)
    outcomes = np.insert(case.controls, case.position, case.y, axis=1)
    scaled = predictors.values / predictors.values.std(axis=1)[:, None] if predictors else None
    matcher = _Matcher(outcomes, case.before, scaled, options)
    weights, importance = matcher.weights(case.position)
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
        | (predictors.parts(case.position, weights, importance) if predictors else {})
        | case.period_parts(counterfactual),
        figures=[*case.figures(counterfactual), _weights_figure(case, weights)],
    )
    if options.placebo_errors:
        result = with_covariance(result, _placebo_variance(matcher.without(case.position)))
        result = replace(result, details={"covariance": "placebo"})
    if options.placebo:
        result = _with_placebos(result, case, matcher, gaps)
    if options.placebo_errors:
        result = replace(result, figures=[*result.figures, *_block_figures(case, weights)])
    return case.attach(result, counterfactual)


def _with_predictors(case: Case, options: Options) -> tuple[Case, Predictors | None]:
    if not options.predictors:
        return case, None
    found = Predictors.of(case, options.predictors)
    for name, values in zip(found.names, found.values, strict=True):
        if np.nanstd(values) <= COLLINEAR * np.nanmax(np.abs(values)):
            raise DataError(
                f"The predictor {name} is the same for all entities that have it. Remove it."
            )
        if (lacking := np.isnan(values)).any():
            sample = without_entities(case.sample, lacking, f"no value of {name}")
            return _with_predictors(Case.on(sample, options), options)
    return case, found


def _root_mean_squares(gaps: Floats, before: int) -> tuple[Floats, Floats]:
    squares = gaps**2
    return np.sqrt(squares[..., :before].mean(axis=-1)), np.sqrt(
        squares[..., before:].mean(axis=-1)
    )


def _weights_figure(case: Case, weights: Floats) -> Figure:
    names = np.delete(entity_titles(case.sample), case.position)
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    bars = Series("Weight", names[order].tolist(), weights[order], style="bars")
    note = "The other controls have no weight."
    return Figure("Weights of the controls", case.sample.panel.entity, "Weight", [bars], note=note)


def _block_figures(case: Case, weights: Floats) -> list[Figure]:
    block = Block(case.y[None], case.controls.T, weights, np.zeros(case.before))
    is_treated = np.arange(len(weights) + 1) == case.position
    return block.figures(case.sample, is_treated, case.options.outcome.name)


def _placebo_variance(controls: _Matcher) -> Floats:
    count = controls.outcomes.shape[1]
    if count < 3:
        raise DataError("`placebo_errors` needs at least three controls. Add some, or remove it.")
    gaps = np.array([controls.gaps(one, controls.weights(one)[0]) for one in range(count)])
    return np.array([[gaps[:, controls.before :].mean(axis=1).var()]])


def _with_placebos(result: ModelResult, case: Case, matcher: _Matcher, own: Floats) -> ModelResult:
    others = np.delete(np.arange(matcher.outcomes.shape[1]), case.position).tolist()
    gaps = np.array([own, *(matcher.gaps(one, matcher.weights(one)[0]) for one in others)])
    earlier, later = _root_mean_squares(gaps, case.before)
    # Exact fits are ranked by their later gaps.
    ratios = later / np.maximum(earlier, COLLINEAR * np.abs(matcher.outcomes).max() or 1.0)
    figures = [_placebo_figure(case, gaps, np.ones(len(gaps), dtype=bool), "Placebo gaps")]
    close = earlier**2 <= _POOR_FIT * earlier[0] ** 2
    if 1 < close.sum() < len(close):
        note = f"The others' earlier mean squared gap is over {_POOR_FIT} times the treated one's."
        figures.append(_placebo_figure(case, gaps, close, "Placebo gaps that fit well", note))
    ranking = Figure(
        "Ratios of later to earlier gaps",
        "Ratio of root mean squared gaps",
        "Entities",
        [Series("Ratio", (), ratios, style="histogram")],
        vertical=float(ratios[0]),
        note="The line marks the treated entity.",
    )
    coarse = (
        f"Among {len(gaps)} entities the placebo p-value cannot fall below {1 / len(gaps):.2g}, "
        "however large the effect. Report the rank, or add controls."
    )
    return replace(
        result,
        warnings=(*result.warnings, *[coarse] * (1 / len(gaps) >= 0.05)),
        p_value={"att": float(np.mean(ratios >= ratios[0] * (1 - COLLINEAR)))},
        details={**result.details, "p-value": "rank among placebos"},
        figures=[*result.figures, *figures, ranking],
    )


def _placebo_figure(case: Case, gaps: Floats, shown: Mask, title: str, note: str = "") -> Figure:
    """The treated entity's `gaps` come first."""
    labels, placebos = case.sample.time_labels, gaps[1:][shown[1:]][:_MOST_PLACEBO_LINES]
    series = [Series("Placebos", labels, one, role="background") for one in placebos]
    return Figure(
        title,
        case.sample.panel.time,
        case.options.outcome.name,
        [*series, Series("Treated", labels, gaps[0])],
        horizontal=0.0,
        vertical=labels[case.before],
        note=f"Actual less synthetic, with {len(placebos)} of {len(gaps) - 1} controls each "
        f"treated in turn. {note}".strip(),
    )

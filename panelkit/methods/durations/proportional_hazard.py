"""Cox's proportional hazard model, with strata or a gamma frailty.

A row is a spell: the panel's time numbers an entity's spells, and the formula's left side is the
duration. The hazard is an unrestricted baseline times exp(x'β), so coefficients are log hazard
ratios and there is no constant. Each stratum has its own baseline. `effects: entity` makes each
entity a stratum, which is the fixed-effects estimator for repeated spells. Censoring must be
independent of the duration given the regressors.

`log_likelihood` is the partial one. `cluster` and `robust` use score residuals that match the
rule for ties. A coefficient that diverges, as for a group without events, is null with a warning.
Without strata the result also has the cumulative baseline hazard at x = 0: in the rows at each
spell's duration (`baseline_hazard`), as a figure of at most 2,000 event times, and at its end as
`cumulative_hazard_last`. It is left out if a coefficient is null.

`frailty: gamma` multiplies the hazards of an entity by a factor of mean one and the variance
`frailty_variance`, independent of the regressors. The marginal likelihood is maximised with a
jump of the baseline at each event time, and is reported so that it meets the partial likelihood
at a variance of zero. Errors come from its curvature with the baseline profiled out, so they allow
for the estimated variance. The rows hold the log posterior mean frailty as `entity_effect`.
"""

from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.estimators.mixtures import NO_EFFECT, Heterogeneity
from panelkit.estimators.solution import Basis, Solution, at_boundary, held, logged, tally
from panelkit.figures import Figure, Series
from panelkit.inference.fit import Fit
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.durations._cox_frailty import FrailtyProfile
from panelkit.methods.durations._spells import SpellOptions, Spells
from panelkit.numerics.arrays import Floats
from panelkit.numerics.optimize import Maximum, maximize
from panelkit.numerics.risk_sets import RiskSets
from panelkit.results import ModelResult
from panelkit.sample.design import Design, independent, regressors
from panelkit.sample.options import ColumnNames
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Need, Sample
from panelkit.spec import Fault

_MOST_POINTS = 2000
_MOST_STEPS = 20_000_000
# Near here the smallest risk weights underflow, which stops the search.
_WIDEST_INDEX = 600.0


class Options(SpellOptions):
    stata: ClassVar[str] = "stcox: Breslow's rule for ties by default, and n/(n - 1) for `robust`"
    no_absorb: ClassVar[str] = (
        "A stratum has its own baseline hazard, which takes up any effect of its group without "
        "bias. Name the column in `strata`."
    )

    ties: Literal["efron", "breslow"] = "efron"
    """How events at the same duration share their risk set."""
    strata: ColumnNames = []
    """Columns whose combinations each have their own baseline hazard."""
    effects: Literal["none", "entity"] = "none"
    """`entity` gives each entity its own baseline hazard."""
    frailty: Literal["none", "gamma"] = "none"
    """The distribution of a factor on the hazard that an entity's spells share."""

    @property
    def is_efron(self) -> bool:
        return self.ties == "efron" and ("ties" in self.model_fields_set or not self.as_stata)

    def ties_entities(self) -> bool:
        return self.effects == "entity" or super().ties_entities()

    @model_validator(mode="after")
    def _frailty_applies(self) -> Self:
        if self.frailty != "none" and self.is_efron:
            raise Fault("`frailty: gamma` needs `ties: breslow`. Add it.", "frailty")
        self.only_with(self.effects == "none", "`effects: none`", "frailty")
        return self

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), *self.strata)


@model(
    title="Cox proportional hazard",
    no_response="It leaves the baseline hazard open, so use `parametric_hazard` for a mean.",
    scale="log_ratio",
    references=(
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 12.1",
        "Cox (1972), Journal of the Royal Statistical Society B 34",
        "Efron (1977), Journal of the American Statistical Association 72",
        "Klein (1992), Biometrics 48",
    ),
    evidence=Evidence(
        "package",
        "R survival 3.5-3; the errors under frailty by a direct computation",
        (
            "Clustered errors have the factor G/(G - 1), which coxph omits.",
            "Errors under frailty allow for its estimated variance, and those of coxph do not.",
        ),
    ),
    example="""
        data: {dataset: recidivism, entity: id, time: spell}
        models:
          arrest:
            method: proportional_hazard
            formula: durat ~ workprg + priors + alcohol + educ
            event: arrested
    """,
)
def proportional_hazard(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    spells = options.spells(sample)
    strata = [*([panel.entity] if options.effects == "entity" else []), *options.strata]
    risk = _risk_sets(sample, spells, strata, options)
    columns, basis = _regressors(sample, risk, options)
    found = _solve(sample, risk, basis.matrix, options)
    solution = Solution(sample, found.maximum, basis.coefficients(), found.variance).at_limits()
    fit = solution.fit(
        options.formula.outcome.name,
        by_row={} if options.frailty == "none" else {"entity_effect": found.effects},
        statistics=spells.statistics(sample),
        details={"ties": "Efron" if options.is_efron else "Breslow"}
        | ({"strata": " by ".join(strata)} if strata else {})
        | ({"frailty": options.frailty} if options.frailty != "none" else {}),
    )
    if strata or not np.isfinite(fit.table.coefficients).all():
        return fit
    index = columns.matrix @ fit.table.coefficients + found.effects[risk.at_risk]
    table, baseline = _with_baseline(fit.table, risk, spells, index)
    return replace(fit, table=table, by_row={**fit.by_row, "baseline_hazard": baseline})


def _risk_sets(sample: Sample, spells: Spells, strata: list[str], options: Options) -> RiskSets:
    codes = sample.groups(*strata).codes if strata else np.zeros(sample.n_obs, dtype=np.int64)
    # The copies of an entity that is a stratum are strata of their own, and do not tie.
    repeated = sample.copies is not None and options.effects == "none"
    if repeated and options.is_efron and tally(sample, spells.event == 1) > _MOST_STEPS:
        raise EstimationError(
            f"Efron's rule takes a step for each event, and the weights make over {_MOST_STEPS:,}. "
            "Use `ties: breslow`."
        )
    return RiskSets.of(
        spells.start,
        spells.stop,
        spells.event == 1,
        codes,
        efron=options.is_efron,
        weights=sample.weights,
        repeated=repeated,
    )


def _regressors(sample: Sample, risk: RiskSets, options: Options) -> tuple[Design, Basis]:
    """The columns of the spells at risk, and a basis for their variation within risk sets."""
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies, absorbed=True)
    columns = require_terms(columns).with_matrix(columns.matrix[risk.at_risk])
    why = "constant or collinear among the spells at risk together"
    columns = independent(sample, columns, risk.linked.demean(columns.matrix), why)
    return columns, Basis.of(columns.with_matrix(risk.linked.demean(columns.matrix)))


def _solve(sample: Sample, risk: RiskSets, x: Floats, options: Options) -> Heterogeneity:
    partial = maximize(lambda slopes: risk.partial_likelihood(x, x @ slopes), np.zeros(x.shape[1]))
    variance = held()
    if np.ptp(x @ partial.parameters) > _WIDEST_INDEX and not partial.converged:
        raise EstimationError(
            "There is separation: the terms put the spells in the very order in which they end, "
            "so the estimates are infinite. Remove any term that is computed from the duration."
        )
    if options.frailty == "gamma":
        entities = sample.entities
        profile = FrailtyProfile(
            risk, x, entities.codes[risk.at_risk], entities.count, sample.entity_weights
        )
        maximum = profile.maximum(partial.parameters)
        if not at_boundary(maximum, partial.value):
            effects = entities.expand(profile.log_frailties(maximum.parameters))
            if options.vcov.type == "cluster":
                maximum = profile.with_profile_scores(maximum)
            return Heterogeneity(maximum, effects, logged(frailty_variance=-1))
        sample.warn(NO_EFFECT)
        variance = held(frailty_variance=0.0)
    if options.effects == "entity" and sample.weights is not None:
        # An entity's weight also scaled its risk sets, which only its own spells make up.
        scale = sample.weights[np.flatnonzero(risk.at_risk)[risk.ended]]
        partial = replace(partial, value=partial.value + float(scale @ np.log(scale)))
    return Heterogeneity(_on_all_rows(partial, risk), np.zeros(sample.n_obs), variance)


def _on_all_rows(maximum: Maximum, risk: RiskSets) -> Maximum:
    scores = np.zeros((len(risk.at_risk), len(maximum.parameters)))
    scores[risk.at_risk] = maximum.scores
    return replace(maximum, scores=scores)


def _with_baseline(
    result: ModelResult, risk: RiskSets, spells: Spells, index: Floats
) -> tuple[ModelResult, Floats]:
    """Add the cumulative baseline hazard, and give its value at each row's duration too."""
    jumps = risk.steps.sums(risk.mass / risk.by_step(np.exp(index - index.max())))
    times, cumulative = np.unique(spells.stop[spells.event == 1]), np.cumsum(jumps)
    cumulative *= np.exp(-index.max())
    shown = np.linspace(0, len(times) - 1, min(len(times), _MOST_POINTS)).round().astype(int)
    figure = Figure(
        "Cumulative baseline hazard",
        result.outcome,
        "Cumulative hazard",
        [Series("All terms at zero", times[shown], cumulative[shown], style="step")],
    )
    statistics = {**result.statistics, "cumulative_hazard_last": cumulative[-1]}
    by_row = np.append(0.0, cumulative)[np.searchsorted(times, spells.stop, side="right")]
    if 0 < cumulative[-1] < np.inf:
        return replace(result, statistics=statistics, figures=[figure]), by_row
    warning = "Zero is too far from the data for a baseline hazard there. Centre the regressors."
    statistics["cumulative_hazard_last"] = np.nan
    return replace(result, statistics=statistics, warnings=(warning,)), by_row * np.nan

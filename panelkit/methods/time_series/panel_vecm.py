"""Vector error-correction models, one for each entity, by maximum likelihood.

Each entity has an unrestricted intercept and its own short-run terms, which are partialled out.
By default the fit is Johansen's for each entity alone, and spans may differ. Two options need a
balanced panel:

- `cross_dependence` estimates the covariance of all entities' shocks too (Groen and Kleibergen).
  It needs many more periods than equations.
- `common` gives all entities the same relations. The part `common_relations` is the likelihood
  ratio test of that, with (N - 1)r(m - r) degrees of freedom.

The parts are the entities. `relation1[x]` is the coefficient of x in the first relation, with the
first r variables normalised to the identity, and `loading1[y]` is the response of Δy to it. Huge
coefficients mean that a normalising variable hardly enters: list another one first. The top level
is the mean over these entities. Errors are asymptotic, and the statistics are `log_likelihood`,
`aic` and `bic`. Each entity's estimates have a bias of order 1/T that their mean keeps, so a
warning asks for some 25 periods for each entity.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from pydantic import PositiveInt, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError
from panelkit.estimators.unit_fits import unit_parts
from panelkit.inference.estimates import estimates, on_sample
from panelkit.inference.hypotheses import chi2_test
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.time_series._johansen import ErrorCorrection, shortest_system
from panelkit.methods.time_series._joint_vecm import JointFit, JointSystem, check_joint_size
from panelkit.methods.time_series._series import (
    PanelSeries,
    PositiveLags,
    VariablesOptions,
    load_series,
)
from panelkit.methods.time_series._system_gls import diagonal_blocks, inverse, summed_blocks
from panelkit.numerics.arrays import Floats, Integers
from panelkit.results import ModelResult, TestResult
from panelkit.spec import Fault

# Up to this many entities, each one's own relations are tried as a start for the common ones.
_FEW_ENTITIES = 30
_PERIODS_PER_ENTITY = 25


class Options(VariablesOptions):
    no_weights: ClassVar[str] = (
        "Each entity has coefficients of its own, which a weight for the entity leaves unchanged."
    )

    lags: PositiveLags = 2
    """The order of the autoregression in levels: one more than the lagged differences."""
    rank: PositiveInt = 1
    """The number of cointegrating relations; `cointegration_rank` tests it."""
    cross_dependence: bool = False
    """Let the shocks of different entities be correlated."""
    common: bool = False
    """Give all entities the same relations, and test that."""

    @model_validator(mode="after")
    def _rank_fits(self) -> Self:
        most = len(self.variables) - self.common
        if self.rank > most:
            raise Fault(f"`rank` can be at most {most} here. Lower it, or add variables.", "rank")
        return self


@dataclass(frozen=True)
class _Estimates:
    """Relations, then loadings, by entity. `total` is the covariance of their sum."""

    values: Floats
    covariances: Floats
    total: Floats
    log_likelihood: float
    converged: bool
    test: TestResult | None = None


@model(
    title="Panel vector error-correction model",
    no_response="It explains several series by one another's past.",
    draw="cointegrated_series",
    calibrated_parts=("common_relations",),
    references=(
        "Johansen (1991), Econometrica 59",
        "Groen and Kleibergen (2003), Journal of Business and Economic Statistics 21",
    ),
    evidence=Evidence(
        "package",
        "R urca 1.3-3 for separate entities, and a separate implementation for joint fits",
        ("Hsiao (2014) has one inverse too many in (10.2.33) and one too few in (10.2.37).",),
    ),
    example="""
        data: {dataset: cointegrated_four, entity: unit, time: time}
        models:
          vecm:
            method: panel_vecm
            variables: [y, x]
            rank: 1
            cross_dependence: true
            common: true
    """,
)
def panel_vecm(panel: Panel, options: Options) -> ModelResult:
    series = _series(panel, options)
    members, fits = zip(
        *((who, _fit(series, block, options)) for who, block in series.blocks()), strict=True
    )
    order = np.argsort(np.concatenate(members))
    values = np.concatenate([fit.values for fit in fits])[order]
    covariances = np.concatenate([fit.covariances for fit in fits])[order]
    terms, free = _terms(series.names, options.rank)
    sample = series.inner_sample(options.lags)
    by_entity = unit_parts(
        sample.entity_labels, terms, values, covariances, sizes=sample.entities.sizes
    )
    _warn_if_short(series, options)
    tests = {} if fits[0].test is None else {"common_relations": fits[0].test}
    result = estimates(
        [terms[index] for index in free],
        values.mean(axis=0)[free],
        np.sum([fit.total for fit in fits], axis=0)[np.ix_(free, free)] / series.count**2,
        parts={**by_entity, **tests},
        outcome=", ".join(series.names),
        converged=all(fit.converged for fit in fits),
        statistics={
            "log_likelihood": sum(fit.log_likelihood for fit in fits),
            "n_parameters": _count_parameters(series.count, options),
        },
        details={
            "estimates": "means over the entities, which are the parts",
            "relations": "common" if options.common else "by entity",
            "shocks": "correlated across entities" if options.cross_dependence else "independent",
            "covariance": "asymptotic, from the information matrix",
        },
    )
    return on_sample(result, sample)


def _warn_if_short(series: PanelSeries, options: Options) -> None:
    """The mean loading is off by about 4√(N/T) standard errors."""
    periods = series.lengths.mean()
    if periods < _PERIODS_PER_ENTITY * series.count:
        relations = "" if options.common else " (`common: true` steadies the relations)"
        series.sample.warn(
            f"With {periods:.0f} periods for {series.count} entities, the mean loadings have a "
            f"bias of order 1/T of about {4 * np.sqrt(series.count / periods):.1f} standard "
            f"errors, and the errors are too small{relations}. For a long-run slope, prefer "
            "`cointegrating_regression`."
        )


def _count_parameters(count: int, options: Options) -> int:
    size, rank = len(options.variables), options.rank
    own = size * (1 + size * (options.lags - 1) + rank)
    relations = rank * (size - rank) * (1 if options.common else count)
    together = size * count if options.cross_dependence else size
    return count * own + relations + size * count * (together + 1) // 2


def _series(panel: Panel, options: Options) -> PanelSeries:
    joint = options.cross_dependence or options.common
    series = load_series(
        panel,
        options,
        options.terms,
        shortest=shortest_system(len(options.variables), options.lags),
        balanced="A joint panel_vecm" if joint else "",
        margins=(options.lags, 0),
    )
    if options.common and series.count < 2:
        raise DataError("`common` needs several entities. Remove it.")
    degenerate = np.zeros(series.count, dtype=bool)
    for members, block in series.blocks():
        degenerate[members] = ErrorCorrection.of(block, options.lags).degenerate
    series.refuse_degenerate(degenerate)
    return series


def _terms(names: list[str], rank: int) -> tuple[list[str], list[int]]:
    """All the terms, and the places of those that the normalisation leaves free."""
    pairs = [(relation, name) for relation in range(1, rank + 1) for name in names]
    terms = [f"{kind}{one}[{name}]" for kind in ("relation", "loading") for one, name in pairs]
    fixed = {index for index, (_, name) in enumerate(pairs) if name in names[:rank]}
    return terms, [index for index in range(len(terms)) if index not in fixed]


def _fit(series: PanelSeries, block: Floats, options: Options) -> _Estimates:
    grouped = block[None] if options.cross_dependence else block[:, None]
    correction = ErrorCorrection.of(grouped, options.lags)
    system = JointSystem(correction)
    separate = system.at(*correction.solve(options.rank))
    if options.cross_dependence:
        check_joint_size(series, correction)
        separate = system.climb(separate.relations)
    if not options.common:
        return _estimates(system, separate, common=False)
    common = _common_fit(system, correction, separate)
    if options.cross_dependence and common.log_likelihood.sum() > separate.log_likelihood.sum():
        separate = system.climb(common.relations)  # the first climb found a lesser maximum
    test = chi2_test(
        max(0.0, 2 * (separate.log_likelihood - common.log_likelihood).sum()),
        (series.count - 1) * options.rank * (len(series.names) - options.rank),
        title="Likelihood ratio test of common relations",
        null="All entities have the same cointegrating relations.",
        rejection="The relations differ between entities: fit them without `common`.",
    )
    found = _estimates(system, common, common=True)
    return replace(found, test=test, converged=common.converged and separate.converged)


def _common_fit(system: JointSystem, correction: ErrorCorrection, separate: JointFit) -> JointFit:
    """The likelihood can have several maxima, so the start that climbs best goes on."""
    own = separate.relations.reshape(-1, *separate.relations.shape[-2:])
    starts = [correction.pooled().solve(own.shape[-1])[1]]
    starts += list(own) if len(own) <= _FEW_ENTITIES else [np.median(_normalised(own), axis=0)]
    trials = (system.climb(start, common=True, most_iterations=15) for start in starts)
    best = max(trials, key=lambda fit: float(fit.log_likelihood.sum()))
    return system.climb(best.relations, common=True)


def _normalised(relations: Floats) -> Floats:
    rank = relations.shape[-1]
    normalised: Floats = relations @ inverse(relations[..., :rank, :])
    normalised[..., :rank, :] = np.eye(rank)
    return normalised


def _estimates(system: JointSystem, fit: JointFit, common: bool) -> _Estimates:
    """Relations converge faster than loadings, so the two sets are uncorrelated."""
    size, rank = fit.relations.shape[-2:]
    relations, loadings = _normalised(fit.relations), fit.loadings @ fit.relations[..., :rank, :].mT
    precision = inverse(system.covariance(loadings, relations))
    count, width = system.groups * system.members, rank * size
    covariances, total = np.zeros((count, 2 * width, 2 * width)), np.zeros((2 * width, 2 * width))

    def fill(places: Integers, information: Floats, shared: bool) -> None:
        cells = (places[:, None], places)
        if shared:
            pooled = inverse(summed_blocks(information, system.members).sum(axis=0))
            covariances[:, *cells], total[cells] = pooled, count**2 * pooled
            return
        joint = inverse(information)
        covariances[:, *cells] = np.concatenate(list(diagonal_blocks(joint, system.members)))
        total[cells] = summed_blocks(joint, system.members).sum(axis=0)

    free = np.arange(width) % size >= rank
    everyone = np.tile(free, system.members)
    information = system.rows * system.relation_equations(precision, loadings)[0]
    fill(np.flatnonzero(free), information[:, everyone][:, :, everyone], common)
    # The loadings' equations run by variable and then by relation; the terms run the other way.
    places = width + np.arange(width).reshape(rank, size).T.ravel()
    fill(places, system.rows * system.loading_equations(precision, relations)[0], False)
    values = np.hstack([side.mT.reshape(count, width) for side in (relations, loadings)])
    return _Estimates(values, covariances, total, float(fit.log_likelihood.sum()), fit.converged)

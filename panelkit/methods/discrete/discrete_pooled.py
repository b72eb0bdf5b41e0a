"""Pooled maximum likelihood for a binary, ordered or multinomial outcome.

Rows are treated as independent, so the coefficients describe the population and not a given
entity. The default covariance is clustered by entity, without a small-sample factor. `classical`
inverts the expected information for binary outcomes, as R's `glm` does, and the observed
information otherwise; `robust` is the sandwich of single rows.

| family | model | terms |
| --- | --- | --- |
| `logit`, `probit` | P(y = 1) = F(x'β) | those of the formula |
| `ordered_logit`, `ordered_probit` | P(y ≤ level j) = F(cut_j - x'β) | `cut1`, ...; no constant |
| `multinomial_logit` | log odds against the lowest level | `LEVEL:term` |
| `multinomial_probit` | the highest of normal utilities | `LEVEL:term`, then any `attributes` |

Levels are the sorted values that occur. Statistics: `log_likelihood`, `n_parameters`. The part
`partial_effects` averages over the rows used, with delta-method errors. A term that predicts the
outcome perfectly is an error that names it.

The binary families have three more forms:

- `fractional` takes a share between 0 and 1 by the same quasi-likelihood (Papke and Wooldridge
  1996). Only its mean need be right, so there are no classical errors and no AIC.
- `trials` says that a share is that of so many binary observations, whose likelihood this then is.
  `estimator: minimum_chi_square` instead pools the rows, binary or shares, that have equal terms,
  and regresses F⁻¹ of each cell's share on them with the weights n·f²/(p(1 - p)) (Berkson 1944). A
  share of 0 or 1 is moved in by half an observation. It is as efficient where cells are large, and
  warns where they are not. The part `goodness_of_fit` tests the minimum, for independent rows.
- `absorb` gives the fit of dummies for each group, without the groups that have a single outcome.
  Its bias is about one part in the rows for each effect, and draws a warning below 50.

The multinomial probit is simulated by GHK. Its `independent` errors have variance one, as in
Stata's `mprobit`. `correlated` errors let levels be closer or further substitutes: their
differences from the lowest level's get the statistics `sigma[LEVEL]` and `correlation[A,B]`, with
the first deviation fixed at √2. They are well identified only with `attributes` (Keane 1992).
"""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError
from panelkit.estimators.absorbed_likelihood import AbsorbedEffects, absorbed_binary, finite_effects
from panelkit.estimators.binary import fractions, require_variation
from panelkit.estimators.solution import CLUSTER_FIRST, QUASI_LIKELIHOOD, Solution
from panelkit.inference.fit import Fit
from panelkit.inference.options import VcovType
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.discrete._equation import (
    Equation,
    binary_equation,
    equation_fit,
    equation_of,
    formula_columns,
)
from panelkit.methods.discrete._grouped import minimum_chi_square
from panelkit.methods.discrete._multinomial import multinomial_fit
from panelkit.methods.discrete._multinomial_probit import multinomial_probit_fit
from panelkit.methods.discrete._options import ChoiceOptions, Draws, IndexFamily
from panelkit.numerics.arrays import Floats
from panelkit.numerics.index_model import weighted
from panelkit.numerics.links import LINKS
from panelkit.sample.absorbed import Absorbed, AbsorbOptions, describe_absorbed
from panelkit.sample.design import independent, regressors
from panelkit.sample.fields import Expression
from panelkit.sample.sample import Need, Sample
from panelkit.spec import Fault


class Options(ChoiceOptions, AbsorbOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = CLUSTER_FIRST
    stata: ClassVar[str] = (
        "logit, probit, ologit, oprobit, mlogit: the observed information, G/(G - 1) for clusters "
        "and n/(n - 1) for `robust`"
    )

    family: Literal[IndexFamily, "multinomial_logit", "multinomial_probit"] = "logit"
    """The kind of outcome and the link."""
    fractional: bool = False
    """The outcome is a share between 0 and 1, of which only the mean is modelled."""
    trials: Expression | None = None
    """For grouped data: the outcome is the share of ones among this many observations."""
    estimator: Literal["ml", "minimum_chi_square"] = "ml"
    """Maximum likelihood, or least squares on the shares in cells of equal terms."""
    errors: Literal["independent", "correlated"] = "independent"
    """For `multinomial_probit`: whether the levels' errors have a free covariance."""
    attributes: dict[str, dict[str | int, Expression]] = {}
    """For `multinomial_probit`: terms that differ by level and have one coefficient, as in
    `{price: {car: car_price, bus: bus_price}}`. A level that is not named has 0."""
    draws: Draws = 100
    """For `multinomial_probit`: how many draws simulate each row's probability."""

    @model_validator(mode="after")
    def _settings_apply(self) -> Self:
        keys: tuple[str, ...] = ("fractional", "trials", "estimator", "absorb")
        self.only_with(self.family in ("logit", "probit"), "`family: logit` or `probit`", *keys)
        self.only_with(self.estimator == "ml", "`estimator: ml`", "absorb")
        keys = ("errors", "attributes", "draws")
        self.only_with(self.is_simulated, "`family: multinomial_probit`", *keys)
        if self.is_quasi_likelihood and self.estimator != "ml":
            raise Fault("Minimum chi-square needs each share's `trials`. Add it.", "estimator")
        if self.is_quasi_likelihood and self.vcov.type == "classical":
            raise Fault(
                "A share varies less than a binary outcome, so the classical covariance is not "
                "its own. Use `vcov: cluster`, or give its `trials`.",
                "vcov",
            )
        return self

    @property
    def is_quasi_likelihood(self) -> bool:
        return self.fractional and self.trials is None

    @property
    def is_simulated(self) -> bool:
        return self.family == "multinomial_probit"

    def needs(self) -> tuple[Need, ...]:
        by_level = (node for columns in self.attributes.values() for node in columns.values())
        return (*super().needs(), self.trials, *by_level)


@model(
    title="Pooled discrete choice",
    response="by_family",
    scale="log_odds",
    references=(
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 7.2",
        "Berkson (1944), Journal of the American Statistical Association 39",
        "Keane (1992), Journal of Business and Economic Statistics 10",
        "Papke and Wooldridge (1996), Journal of Applied Econometrics 11",
    ),
    evidence=Evidence(
        "package",
        "R glm with sandwich 3.0-2, ordinal 2022.11-16, and statsmodels 0.15.0; simulation for "
        "minimum chi-square and the multinomial probit",
        ("The multinomial likelihood includes the base level, which Hsiao's 7.2.17 leaves out.",),
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          membership:
            method: discrete_pooled
            formula: union ~ married + educ + black + exper
            partial_effects: true
    """,
)
def discrete_pooled(panel: Panel, options: Options) -> Fit:
    sample, outcome = options.sample(panel), options.formula.outcome
    if options.family == "multinomial_logit":
        return multinomial_fit(sample, options)
    if options.family == "multinomial_probit":
        correlated = options.errors == "correlated"
        return multinomial_probit_fit(
            sample, options, options.attributes, correlated=correlated, draws=options.draws
        )
    if options.family.startswith("ordered"):
        equation = equation_of(sample, formula_columns(sample, options), outcome, options.family)
        return _pooled(sample, equation, options)
    is_share = options.fractional or options.trials is not None
    y = fractions(sample, outcome) if is_share else sample.binary(outcome)
    require_variation(y, outcome.name)
    if absorbed := options.absorbed(panel):
        return _with_effects(sample, y, absorbed, options)
    columns, counts = (
        independent(sample, formula_columns(sample, options)),
        _counts(sample, options),
    )
    if options.estimator == "ml":
        return _pooled(sample, binary_equation(columns, y, options.family, counts), options)
    link, counts = LINKS[options.family], np.ones(len(y)) if counts is None else counts
    return minimum_chi_square(sample, columns, y, counts, link, outcome.name, family=options.family)


def _counts(sample: Sample, options: Options) -> Floats | None:
    """For how many observations each row stands."""
    if options.trials is None:
        return sample.weights
    trials = sample.numbers(options.trials)
    if trials.min() <= 0:
        raise DataError(
            f"The trials {options.trials.name} are zero or negative at "
            f"{sample.describe_row(int(trials.argmin()))}. Leave such rows out with `where`."
        )
    return weighted(trials, sample.weights)


def _statistics(options: Options) -> dict[str, float]:
    return QUASI_LIKELIHOOD if options.is_quasi_likelihood else {}


def _pooled(sample: Sample, equation: Equation, options: Options) -> Fit:
    maximum = equation.observed if options.as_stata else equation.pooled
    solution = Solution(sample, maximum, equation.coefficients)
    return equation_fit(solution, equation, options, statistics=_statistics(options))


def _with_effects(sample: Sample, y: Floats, absorbed: list[Absorbed], options: Options) -> Fit:
    finite = finite_effects(sample, absorbed, y == 0, y == 1)
    sample, y = sample.keep(finite, "in a group with a single outcome"), y[finite]
    columns = regressors(sample, options.formula, time_dummies=options.time_dummies, absorbed=True)
    solution, by_row = absorbed_binary(
        AbsorbedEffects(sample, columns, absorbed),
        y,
        LINKS[options.family],
        _counts(sample, options),
        expected=not options.as_stata,
    )
    return solution.fit(
        options.formula.outcome.name,
        y,
        by_row,
        statistics=_statistics(options),
        details={"family": options.family, "effects": describe_absorbed(absorbed)},
    )

"""Average slopes, elasticities and predictions, on the scale of the outcome's mean.

It changes a *variable*, so its powers, logs and interactions move with it. Lags, leads and group
summaries such as `mean(x)` are variables of their own, and stay put. Averages run over the model's
rows, with the model's weights.

| the variable is | `quantity: slope` gives | term |
| --- | --- | --- |
| continuous | the mean derivative | `age` |
| 0 or 1 | the mean change from 0 to 1 | `union` |
| a category | the mean change from its base level | `region[west]` |

`elasticity` is the mean of (dμ/dx)·x/μ, for continuous variables. `prediction` is the mean of μ.
`at` sets variables in all rows, and `by` averages over each group's own rows. Each setting is a
part, such as `age=30,female=1`, and so is each level of an ordered or multinomial outcome and each
equation of a system. The top level then holds them all as `PART.term` with their joint
covariance, so that `combine` and `wald` can compare them.

`effects` says what stands for an entity's effect: its `estimated` value, the default for fixed
effects; the average over its distribution, `integrated`, the default for random ones; or `zero`,
which for fixed effects is their mean. Errors take the regressors as given, and are by the delta
method or from the model's bootstrap samples. Those that would rest on estimated effects are
withheld; the effects cancel from the slopes of a linear model and the elasticities of a Poisson
one. A variable whose effect the model does not identify, as when one of its terms was dropped, is
left out with a warning.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import SpecError
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.predicting import predictors, require_response
from panelkit.names import label_text
from panelkit.postestimation._derived import ModelOptions, Texts
from panelkit.postestimation._margin_tables import Cell, margins_result
from panelkit.responses.averages import Averager, QuantityName, averages, effects_cancel
from panelkit.responses.predictor import WITHHELD, Predictor
from panelkit.responses.response import EffectChoice
from panelkit.responses.variables import Variable, Variables
from panelkit.results import ModelResult
from panelkit.sample.fitted_rows import model_name
from panelkit.sample.nodes import Column
from panelkit.sample.options import ColumnNames
from panelkit.spec import Fault

_MOST_SETTINGS = 10_000
# Stata's 0(1)8, R's seq(0, 8) and Python's range(9). 0/8 and 0:8 could be a category's labels.
_RANGE = re.compile(r"(-?[\d.]+ ?\( ?-?[\d.]+ ?\) ?-?[\d.]+|(seq|range)\( ?-?[\d.].*)")


def _values(given: Any) -> Any:
    """One value, or any sequence of them. A date is known by its text."""
    listed = given.tolist() if hasattr(given, "tolist") else given
    listed = listed if isinstance(listed, list | tuple | range) else [listed]
    for text in (one for one in listed if isinstance(one, str) and _RANGE.fullmatch(one)):
        raise Fault(f"'{text}' is not read as a range. List the values, as in [0, 1, 2].")
    return [str(one) if hasattr(one, "isoformat") else one for one in listed]


_Values = Annotated[
    list[StrictBool | int | float | str], BeforeValidator(_values), Field(min_length=1)
]


class Options(ModelOptions):
    stata: ClassVar[str] = "margins: nothing changes; a 0/1 variable is taken as with i."

    variables: Texts = []
    """The variables to change; by default all. An expression such as `log(x)` may stand for one."""
    quantity: QuantityName = "slope"
    """What to average."""
    at: dict[str, _Values] = {}
    """Values to give variables in all rows. Several lists are crossed."""
    by: ColumnNames = []
    """Columns whose groups are each averaged alone."""
    effects: EffectChoice | None = None
    """What stands for the effects; by default `estimated` if they are fixed, else `integrated`."""

    @model_validator(mode="after")
    def _model_has_a_mean(self) -> Self:
        self.only_with(self.quantity != "prediction", "a slope or an elasticity", "variables")
        if np.prod([float(len(values)) for values in self.at.values()]) > _MOST_SETTINGS:
            raise Fault(f"This makes over {_MOST_SETTINGS:,} settings. List fewer values.", "at")
        try:
            if not self.model.recipe:
                require_response(self.model)
        except SpecError as error:
            raise Fault(str(error), "model") from None
        return self


@model(
    title="Margins",
    no_response="It holds averages of another model's mean.",
    references=(
        "Wooldridge (2010), Econometric Analysis of Cross Section and Panel Data, section 2.2",
        "Arel-Bundock, Greifer and Heiss (2024), Journal of Statistical Software 111",
    ),
    evidence=Evidence(
        "package",
        "Python marginaleffects 0.6.0, and Stata's `margins` after `xtlogit` and `xtprobit`",
        (
            "A 0/1 variable gives the change from 0 to 1, for which Stata needs `i.`.",
            "After fixed effects Stata gives errors of predictions that take the mean effect as "
            "known; we withhold them.",
        ),
    ),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          membership:
            method: discrete_pooled
            formula: union ~ exper + I(exper^2) + married + educ
          slopes:
            method: margins
            model: membership
    """,
)
def margins(panel: Panel, options: Options) -> ModelResult:
    cells: list[Cell] = []
    warnings: list[str] = []
    notes: list[str] = []
    equations = predictors(panel, options.model, options.effects)
    wanted = _by_equation(equations, options.variables)
    settable = _by_equation(equations, list(options.at))
    for predictor, names, to_set in zip(equations, wanted, settable, strict=True):
        if options.variables and not names:
            continue
        predictor.verify()
        variables = _variables(predictor, options, names, warnings)
        cells += _cells(predictor, options, variables, to_set, warnings)
        notes += predictor.response.notes
        if predictor.uses_effects and not effects_cancel(predictor, options.quantity):
            notes.append(WITHHELD)
    result = margins_result(
        panel, options.model, cells, options.quantity, [*options.at, *options.by]
    )
    first = equations[0]
    has_effects = first.response.source or first.response.random
    return replace(
        result,
        warnings=(*result.warnings, *warnings),
        notes=notes,
        details={
            **result.details,
            **({"effects in the mean": first.choice} if has_effects else {}),
        },
    )


def _by_equation(equations: Sequence[Predictor], names: Sequence[str]) -> list[list[str]]:
    """A variable of a system need be in only one of its equations."""
    known = [Variables(one) for one in equations]
    unknown = [name for name in names if not any(one.has(name) for one in known)]
    return [[name for name in names if one.has(name) or name in unknown] for one in known]


def _variables(
    predictor: Predictor, options: Options, names: Sequence[str], warnings: list[str]
) -> list[Variable]:
    if options.quantity == "prediction":
        return []
    known, kept = Variables(predictor), []
    offered = [*map(known.named, names)] or [*map(known.of, known.all())]
    for variable in dict.fromkeys(offered):
        is_discrete = options.quantity == "elasticity" and variable.kind != "continuous"
        why = "it is not continuous" if is_discrete else known.obstacle(variable)
        if why and names:
            raise SpecError(f"There is no {options.quantity} of {variable.name}: {why}. Remove it.")
        if why and not is_discrete:
            warnings.append(f"{variable.name} is left out: {why}.")
        if not why:
            kept.append(variable)
    warnings += known.doubts(kept)
    if options.quantity == "elasticity" and predictor.family.form == "linear":
        mean = predictor.point(predictor.scene).mean
        if mean.min() < 0 < mean.max():
            warnings.append(
                "The outcome's mean changes sign, so rows where it is near zero rule an average "
                "elasticity. Use slopes; if the outcome is a logarithm, that of `log(x)` is one."
            )
    if not kept:
        raise SpecError(
            f"The model {model_name(predictor.model)} has no variable with a known "
            f"{options.quantity}. {' '.join(warnings)} Use `combine` on its coefficients."
        )
    return kept


def _cells(
    predictor: Predictor,
    options: Options,
    variables: Sequence[Variable],
    to_set: Sequence[str],
    warnings: list[str],
) -> Iterator[Cell]:
    known = Variables(predictor)
    set_variables = {name: _settable(predictor, known, name, options.quantity) for name in to_set}
    averager, groups = _groups(predictor, options.by, warnings)
    response = predictor.response
    levels = [f"{response.outcome.name}={label}" for label in predictor.family.levels]
    for values in product(*map(dict.fromkeys, options.at.values())):
        given = dict(zip(options.at, values, strict=True))
        settings = {
            one.node: known.setting(one, given[name]) for name, one in set_variables.items()
        }
        shown = tuple(label_text(int(one) if isinstance(one, bool) else one) for one in values)
        for found in averages(predictor, options.quantity, variables, settings, averager):
            for (row, group), (column, level) in product(
                enumerate(groups), enumerate(levels or [response.label])
            ):
                yield Cell((*shown, *group), level, found, (row, column), predictor.parameters)


def _settable(
    predictor: Predictor, known: Variables, name: str, quantity: QuantityName
) -> Variable:
    variable = known.named(name, to_set=True)
    cancel = effects_cancel(predictor, quantity)
    if why := known.fixture(variable) if cancel else known.obstacle(variable):
        raise SpecError(f"`at` cannot set {variable.name}: {why}. Use `by` for its own rows.")
    return variable


def _groups(
    predictor: Predictor, by: Sequence[str], warnings: list[str]
) -> tuple[Averager, list[tuple[str, ...]]]:
    weights = predictor.weights
    if not by:
        return Averager(weights), [()]
    found = [predictor.scene.categories(Column(name))[0].present() for name in by]
    table = np.column_stack([one.codes for one in found])
    known = (table >= 0).all(axis=1)
    combinations, inverse = np.unique(table[known], axis=0, return_inverse=True)
    if not 0 < len(combinations) <= _MOST_SETTINGS:
        raise SpecError(
            f"`by` makes {len(combinations):,} groups of the model's rows. Name columns that make "
            f"between 1 and {_MOST_SETTINGS:,}."
        )
    if not known.all():
        warnings.append(
            f"{(~known).sum():,} of the model's rows lack a `by` value, and are left out."
        )
    codes = np.full(len(table), -1)
    codes[known] = inverse
    labels = [one.labels for one in found]
    groups = [
        tuple(own[code] for own, code in zip(labels, row, strict=True)) for row in combinations
    ]
    return Averager(weights, codes, len(groups)), groups

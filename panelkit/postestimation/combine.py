"""Functions of a model's parameters, with their standard errors, as Stata's `nlcom` gives them.

Each of `expressions` is written in the model's term names, with `+ - * / ^` and the functions
`exp`, `log`, `log10`, `log1p`, `sqrt`, `abs` and `asinh`. `sum(lag(y, 1:4))` adds a range of
terms. An ancillary parameter goes by its statistic's name, such as `sigma_error`, and a part's
term by `PART.term`. Where a name could be read in two ways, the term wins: `log(price)` is the
coefficient of that term if the model has it.

Errors are by the delta method with exact derivatives, the model's covariance and its reference
distribution. After `vcov: bootstrap` they are the spread of the expressions over its samples. A
ratio whose denominator is within two standard errors of zero draws a warning.
"""

from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import BeforeValidator, Field

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, listing
from panelkit.methods.declaration import Evidence, model
from panelkit.postestimation._derived import PartOptions, derived, lacking_errors
from panelkit.postestimation._expressions import ExpressionReader
from panelkit.postestimation._functions import Functions
from panelkit.results import ModelResult

_Text = Annotated[str, BeforeValidator(lambda one: str(one) if type(one) in (int, float) else one)]


class Options(PartOptions):
    stata: ClassVar[str] = "lincom: nothing differs. nlcom: normal p-values if any is nonlinear"

    expressions: dict[_Text, _Text] = Field(min_length=1)
    """The name of each result, with its expression in the model's term names."""


@model(
    title="Functions of the estimates",
    no_response="It holds functions of another model's estimates.",
    references=("Oehlert (1992), The American Statistician 46",),
    evidence=Evidence("package", "R car 3.1-1, on fits by fixest 0.14.2, glm and survival 3.5-3"),
    example="""
        data: {dataset: wagepan, entity: nr, time: year}
        models:
          wage:
            method: within
            formula: lwage ~ exper + I(exper^2) + union + hours
            vcov: cluster
          derived:
            method: combine
            model: wage
            expressions:
              peak: -exper / (2 * I(exper^2))
              premium: 100 * (exp(union) - 1)
    """,
)
def combine(panel: Panel, options: Options) -> ModelResult:
    subject, names = options.subject, list(options.expressions)
    reader = ExpressionReader(subject, "expression")
    functions = Functions.of(subject, [*map(reader.expression, options.expressions.values())])
    parameters = functions.parameters
    if undefined := functions.undefined(parameters.values):
        raise EstimationError(
            f"{listing(names[place] for place in undefined)} has no value or no derivative at the "
            "estimates, as with the log of a negative number. Change the expression."
        )
    jacobian = functions.jacobian(parameters.values)
    if options.as_stata and not np.array_equal(jacobian, functions.jacobian(parameters.values + 1)):
        statistics = {key: one for key, one in subject.statistics.items() if key != "df_inference"}
        subject = replace(subject, t_df=None, statistics=statistics)
    return derived(
        panel,
        subject,
        names,
        functions.values(parameters.values),
        parameters.delta(jacobian),
        parameters.drawn(functions.values),
        warnings=[*lacking_errors(parameters, jacobian), *functions.doubts()],
    )

"""The F test that fixed effects are all equal, from two residual sums of squares.

The smaller model has a constant, or the effect named by `given`. Degrees of freedom come from
ranks, so unbalanced panels and time-invariant terms are covered. The test assumes independent
errors of equal variance, and rejects too often under serial correlation.

With a `model`, the terms that it dropped stay out of the smaller model too, as in the F test that
Stata's `xtreg, fe` prints. With a `formula`, the smaller model keeps its time-invariant terms.
`adjusted_statistic` also keeps the model's weights and its other effects, where it has any.
"""

from dataclasses import replace
from typing import ClassVar, Literal, Self

from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.estimators.linear_fit import EFFECT_WORDS, effect_groups
from panelkit.inference.estimates import on_sample
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.methods.specification._nested import nested_f
from panelkit.methods.specification._specification import Specification, SpecificationOptions
from panelkit.results import TestResult
from panelkit.spec import Fault


class Options(SpecificationOptions):
    stata: ClassVar[str] = "xtreg, fe: nothing differs, given the `model`"
    follows_the_model: ClassVar[bool] = True

    effects: Literal["entity", "time", "twoway"] = "entity"
    """The effects to test."""
    given: Literal["none", "entity", "time"] = "none"
    """The other effect, which then stays in both models."""

    @model_validator(mode="after")
    def _effects_differ(self) -> Self:
        if self.given != "none" and self.effects in (self.given, "twoway"):
            raise Fault("`given` must be the effect that is not being tested.", "given")
        return self

    @property
    def tests_periods(self) -> bool:
        return self.effects != "entity" or self.given == "time"


@hypothesis_test(
    title="F test of fixed effects",
    null="The effects are all equal.",
    rejection="The effects differ, so a model without them leaves them in the error.",
    null_draw="no_effects",
    references=("Hsiao (2014), Analysis of Panel Data, 3rd edition, chapter 2",),
    evidence=Evidence("package", "R plm 2.6-2"),
    example="""
        data: {dataset: grunfeld, entity: firm, time: year}
        tests:
          effects:
            method: effects_f
            formula: inv ~ value + capital
    """,
)
def effects_f(panel: Panel, options: Options) -> TestResult:
    return options.run(panel, lambda regression: _test(regression, options))


def _test(regression: Specification, options: Options) -> TestResult:
    if options.model is not None:
        regression = replace(regression, left_out=tuple(options.model.dropped_terms))
    given = effect_groups(regression.sample, options.given)
    tested = effect_groups(regression.sample, options.effects)
    # Effects of finer groups hold the tested ones, and are tested with them.
    given += [one for one in regression.absorbed if not any(map(one.nested_in, tested))]
    tested += [one for one in regression.absorbed if one not in given]
    beside = "" if options.given == "none" else f", given the {EFFECT_WORDS[options.given]} effects"
    result = nested_f(
        regression.within(*given),
        regression.within(*given, *tested),
        null=f"The {EFFECT_WORDS[options.effects]} effects are all equal{beside}.",
    )
    return on_sample(result, regression.sample)

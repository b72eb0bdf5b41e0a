"""The F test that fixed effects are all equal, from two residual sums of squares.

It assumes independent errors of equal variance.
"""

from typing import Literal, Self

from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError
from panelkit.methods._shared.linear_fit import effect_groups, fit_linear
from panelkit.methods._shared.options import FormulaOptions
from panelkit.methods._shared.outcomes import f_test, on_sample
from panelkit.methods.declaration import Evidence, hypothesis_test
from panelkit.numerics.absorb import Absorber
from panelkit.results import TestResult
from panelkit.sample.design import design
from panelkit.spec import Fault


class Options(FormulaOptions):
    effects: Literal["entity", "time", "twoway"] = "entity"
    """The effects to test."""
    given: Literal["none", "entity", "time"] = "none"
    """The other effect, which then stays in both models."""

    @model_validator(mode="after")
    def _effects_differ(self) -> Self:
        if self.given != "none" and self.effects in (self.given, "twoway"):
            raise Fault("`given` must be the effect that is not being tested.", "given")
        return self


@hypothesis_test(
    title="F test of fixed effects",
    null="The effects are all equal.",
    rejection="The effects differ, so pooled least squares leaves them in the error.",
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
    sample = options.sample(panel)
    y = sample.numbers(options.formula.outcome)
    columns = design(sample, options.formula.terms, intercept=options.given == "none")
    given = effect_groups(sample, options.given)
    small = fit_linear(sample, columns, y, Absorber(given))
    slopes = design(sample, options.formula.terms)
    large = fit_linear(sample, slopes, y, Absorber(given + effect_groups(sample, options.effects)))
    tested = small.df_residual - large.df_residual
    if tested <= 0 or large.df_residual <= 0:
        raise EstimationError("The sample is too small to test these effects. Use more rows.")
    statistic = (small.rss - large.rss) / tested / (large.rss / large.df_residual)
    return on_sample(f_test(statistic, tested, large.df_residual), sample)

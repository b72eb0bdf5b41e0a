"""What the estimators on pairs of rows report."""

from panelkit.estimators.conditional_fit import check_sandwich
from panelkit.inference.hypotheses import overidentification_test
from panelkit.methods.censored._options import EquationOptions
from panelkit.results import TestResult
from panelkit.sample.sample import Sample


def described_sandwich(sample: Sample, options: EquationOptions, entities: int) -> str:
    """The covariance in words. Only the `entities` that have a pair of rows count as clusters."""
    if not options.analytic_covariance:
        return options.vcov.type
    check_sandwich(sample, entities)
    return f"clustered by {sample.panel.entity} ({entities:,} clusters)"


def hansen_part(criterion: float, surplus: int) -> dict[str, TestResult]:
    """No part where the moments just identify the coefficients."""
    return {"hansen": overidentification_test("Hansen", criterion, surplus)} if surplus > 0 else {}

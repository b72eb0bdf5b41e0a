"""Conditioning on totals needs regressors that do not depend on the outcome."""

from panelkit.errors import listing
from panelkit.sample.formula import Formula
from panelkit.sample.outcome_lags import depends_on
from panelkit.sample.sample import Sample


def warn_of_feedback(sample: Sample, formula: Formula) -> None:
    """Warn of terms that are built from the outcome, such as its lags."""
    if built := [term.name for term in formula.terms if depends_on(term, formula.outcome)]:
        sample.warn(
            f"{listing(built)} depend(s) on the outcome, but a conditional likelihood needs "
            "strictly exogenous covariates, so the estimates are inconsistent. For one lag of a "
            "binary outcome, use `dynamic_logit_pcml` without such terms."
        )

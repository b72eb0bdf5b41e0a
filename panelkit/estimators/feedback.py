"""The warning that a static estimator with entity effects owes to a dynamic formula."""

from panelkit.errors import listing
from panelkit.sample.formula import Formula
from panelkit.sample.outcome_lags import feedback_terms
from panelkit.sample.sample import Sample

_LONG_PANEL = 30


def warn_of_lagged_outcome(
    sample: Sample, formula: Formula, *, at_any_length: bool = False
) -> None:
    """Demeaning leaves a bias of order 1/T (Nickell 1981); that of differencing never fades."""
    lags = feedback_terms(formula)
    if lags and (at_any_length or sample.entities.sizes.mean() < _LONG_PANEL):
        when = "however long the panel" if at_any_length else "when periods are few"
        sample.warn(
            f"With entity effects, a lagged outcome ({listing(lags)}) biases these estimates "
            f"{when}. Compare `difference_gmm` or `system_gmm`."
        )

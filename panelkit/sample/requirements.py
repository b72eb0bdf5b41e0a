"""What many methods require of their terms."""

from collections.abc import Container, Iterable

import numpy as np

from panelkit.errors import EstimationError
from panelkit.numerics.arrays import Floats
from panelkit.numerics.least_squares import EXACT_FIT
from panelkit.sample.design import Design
from panelkit.sample.formula import Term
from panelkit.spec import Fault


def require_terms(columns: Design, remedy: str = "Add a regressor to the formula.") -> Design:
    if not columns.width:
        raise EstimationError(f"There is no term to estimate. {remedy}")
    return columns


def require_in_formula(endogenous: Iterable[Term], terms: Container[Term]) -> None:
    """In a validator: each of the option `endogenous` is among the formula's `terms`."""
    for term in endogenous:
        if term not in terms:
            raise Fault(f"'{term}' is not a term of the formula. Add it there.", "endogenous")


def require_residual_variation(residuals: Floats, y: Floats) -> None:
    if np.vdot(residuals, residuals) <= EXACT_FIT * np.vdot(y, y):
        raise EstimationError(
            "The terms and effects fit the outcome exactly, which leaves no errors to model. "
            "Check that the outcome varies, and use more data or fewer terms."
        )

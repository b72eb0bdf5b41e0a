"""Two-stage least squares for one equation: identification, and the instruments' strength."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np

from panelkit.errors import EstimationError, counted, listing
from panelkit.estimators.strength import WEAK
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.least_squares import (
    LeastSquares,
    column_norms,
    independent_columns,
    least_squares,
    orthonormal_basis,
    triangular_factor,
)
from panelkit.sample.formula import Term
from panelkit.sample.nodes import Call, Column, Node
from panelkit.sample.sample import Sample

MORE_INSTRUMENTS = "Add `instruments` that are related to the endogenous terms, or remove terms."


def instrument_basis(instruments: Floats, norms: Floats | None = None) -> Floats:
    """An orthonormal basis, without what a transformation left of `norms` as rounding error."""
    return orthonormal_basis(instruments[:, independent_columns(instruments, norms)])


def projected(basis: Floats, values: Floats) -> Floats:
    return basis @ (basis.T @ values)


def two_stage(
    x: Floats,
    y: Floats,
    basis: Floats,
    subject: str,
    norms: Floats | None = None,
    remedy: str = MORE_INSTRUMENTS,
) -> LeastSquares:
    """2SLS on the independent columns of `x`, with residuals from their actual values.

    `basis` spans the instruments. `subject` begins the error's sentence if they are too few.
    """
    kept = independent_columns(x, norms)
    actual = x[:, kept]
    require_instruments(len(kept), basis.shape[1], subject, remedy)
    fit = least_squares(basis.T @ actual, basis.T @ y, column_norms(actual))
    require_rank(fit, len(kept), subject, remedy)
    return replace(fit, kept=kept, residuals=y - actual @ fit.coefficients)


def require_instruments(
    terms: int, instruments: int, subject: str, remedy: str = MORE_INSTRUMENTS
) -> None:
    if instruments < terms:
        raise EstimationError(
            f"{subject} is not identified: it has {counted(terms, 'coefficient')} and only "
            f"{counted(instruments, 'usable instrument')}, exogenous terms included. {remedy}"
        )


def require_rank(
    second_stage: LeastSquares, terms: int, subject: str, remedy: str = MORE_INSTRUMENTS
) -> None:
    if second_stage.rank < terms:
        raise EstimationError(
            f"{subject} is not identified: the instruments do not move each endogenous term "
            f"apart from the other terms. {remedy}"
        )


def cragg_donald(x: Floats, endogenous: Mask, basis: Floats, rows: int) -> float:
    """The first-stage F of the worst explained combination of the `endogenous` columns, if any.

    `basis` spans all instruments, the other columns too. `rows` is net of absorbed effects.
    """
    if not endogenous.any():
        return np.nan
    instrumented = x[:, endogenous]
    restricted = least_squares(x[:, ~endogenous], instrumented)
    unexplained = instrumented - projected(basis, instrumented)
    return weakest_first_stage(restricted, unexplained, basis.shape[1], rows)


def weakest_first_stage(
    restricted: LeastSquares, unexplained: Floats, instruments: int, rows: int
) -> float:
    """Cragg and Donald's F, from the fit on the included instruments and what all of them leave."""
    excluded, df = instruments - restricted.rank, rows - instruments
    if excluded <= 0 or df <= 0:
        return np.nan
    factor = triangular_factor(restricted.residuals - unexplained)
    # Through the reciprocal, since an identity among the terms makes `unexplained` singular.
    ratios = np.linalg.solve(factor.T, unexplained.T)
    return float(df / excluded / np.linalg.eigvalsh(ratios @ ratios.T)[-1])


def warn_if_weak(sample: Sample, statistic: float, target: str, measure: str) -> None:
    if statistic < WEAK:
        sample.warn(
            f"The instruments are weak for {target} ({measure} = {statistic:.3g}, below {WEAK}), "
            "so the estimates may be biased and their standard errors unreliable."
        )


def warn_if_variance_is_weak(sample: Sample, statistic: float, label: str, place: str) -> None:
    """For the 2SLS from whose residuals a variance component comes."""
    if statistic < WEAK:
        sample.warn(
            f"In {place} the instruments of the {label} are weak (Cragg-Donald F = "
            f"{statistic:.3g}, below {WEAK}), so the variances that weight the data are "
            "unreliable, and the standard errors with them."
        )


def warn_of_unlisted_terms(
    sample: Sample, terms: Iterable[Term], endogenous: Collection[Term]
) -> None:
    """A square or an interaction of an endogenous column is seldom exogenous itself."""
    suspects = built_from(endogenous, terms)
    if suspects:
        sample.warn(
            f"Treated as exogenous, though built from an endogenous column: {listing(suspects)}. "
            "Unless that is meant, add the term to `endogenous`."
        )


def built_from(endogenous: Collection[Term], terms: Iterable[Term]) -> list[Term]:
    """The other terms that use the current value of an endogenous term's only column."""
    sources = [set(_current_columns(term.factors)) for term in endogenous]
    columns = {column for source in sources if len(source) == 1 for column in source}
    return [
        term
        for term in dict.fromkeys(terms)
        if term not in endogenous and columns.intersection(_current_columns(term.factors))
    ]


def _current_columns(nodes: Iterable[Node]) -> Iterator[str]:
    for node in nodes:
        if isinstance(node, Column):
            yield node.column
        elif not (isinstance(node, Call) and node.function in ("lag", "lead")):
            yield from _current_columns(node.children)

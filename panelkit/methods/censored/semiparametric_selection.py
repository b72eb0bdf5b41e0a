"""A selected outcome whose selection effect is an unknown smooth function.

Where the outcome is seen, its mean is x'β plus a function of the selection terms w. These
estimators remove that function without assuming jointly normal errors. Except for `robinson` they
take it to depend on the index v = w'a of a pooled probit or logit, so only the second step is free
of a distribution. Rows are pooled.

- `series` (Newey) regresses on x and a polynomial or spline in v. If the formula holds every
  selection term, those terms are not identified and get no estimate.
- `robinson` removes Nadaraya-Watson means given w from the outcome and from x, with a normal
  product kernel and no trimming. No term may be in both equations.
- `pairwise` (Ahn and Powell) differences all pairs of selected rows, weighted by the closeness
  of their indices.
- `symmetric` (Chen) pairs rows whose indices are opposite. It needs jointly symmetric errors, and
  x in unselected rows too. It alone estimates the constant and needs no excluded term.

The last three take time in proportion to the square of the rows. Standard errors come from the
bootstrap, which redoes both steps. Statistics: `n_selected`, and any `bandwidth`. The part
`selection` is the first step. For `robinson` it only describes selection, and is left out with a
warning if it cannot be fitted.
"""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError, listing
from panelkit.estimators.binary import BinaryFit, fit_binary
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.methods.censored._options import NO_WEIGHTS_BESIDE_KERNEL, SelectionOptions
from panelkit.methods.censored._rows import known_rows
from panelkit.methods.censored._selection import (
    SELECTION_TITLE,
    Selection,
    complete_selection,
    selection_columns,
    warn_without_exclusion,
)
from panelkit.methods.declaration import HSIAO, Evidence, model
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.least_squares import (
    column_norms,
    independent_columns,
    least_squares,
    triangular_factor,
)
from panelkit.numerics.smoothing import reference_rate, weight_blocks
from panelkit.results import ModelResult
from panelkit.sample.design import Design, design, independent
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

_ESTIMATORS = {
    "series": "Newey's series",
    "robinson": "Robinson's partially linear model",
    "pairwise": "Ahn and Powell's pairwise differences",
    "symmetric": "Chen's symmetric pairs",
}
_SPANNED = (
    "The terms are collinear with {}, so their coefficients are not identified. "
    "Add to `selection` a term that the formula lacks (an exclusion restriction)."
)
_TOO_NARROW = (
    "The kernel leaves too few neighbours to tell the terms from the selection effect. Widen "
    "`bandwidth`, or use fewer terms."
)


class Options(SelectionOptions):
    no_weights: ClassVar[str] = NO_WEIGHTS_BESIDE_KERNEL

    estimator: Literal["series", "robinson", "pairwise", "symmetric"] = "series"
    """How the selection effect is removed."""
    first_step: Literal["probit", "logit"] = "probit"
    """The model that gives the selection index."""
    degree: int = Field(3, ge=1, le=10)
    """For `series`: the degree of the polynomial in the index."""
    knots: int = Field(0, ge=0, le=50)
    """For `series`: knots, evenly spaced over the index's range, that make it a spline."""
    bandwidth: PositiveFloat | None = None
    """In index units, by default sd(v)·n^(-1/7). For `robinson` in standard deviations of each of
    the q selection terms, by default n^(-1/(4 + q))."""

    @model_validator(mode="after")
    def _settings_apply(self) -> Self:
        self.only_with(self.estimator == "series", "`estimator: series`", "degree", "knots")
        self.only_with(self.estimator != "series", "a kernel estimator", "bandwidth")
        if self.estimator != "symmetric":
            self.require_terms()
        elif not self.selection.intercept:
            raise Fault("`symmetric` needs the constant in `selection`. Keep it.", "selection")
        shared = [term for term in self.formula.terms if term in self.selection.terms]
        if shared and self.estimator == "robinson":
            raise Fault(
                f"{listing(shared)} is in both equations, and `robinson` removes every function "
                "of the selection terms. Take it out of one, or use `estimator: series`.",
                "formula",
            )
        return self


@model(
    title="Semiparametric selection model",
    no_response="It leaves the constant and the selection term unknown.",
    references=(
        f"{HSIAO}, section 8.1",
        "Robinson (1988), Econometrica 56",
        "Ahn and Powell (1993), Journal of Econometrics 58",
        "Chen (1999), Journal of Econometrics 91",
        "Newey (2009), Econometrics Journal 12",
    ),
    evidence=Evidence(
        "computation",
        "each formula as matrix algebra in R",
        ("The first bracket of Hsiao's (8.1.44) is transposed, and corrected here.",),
    ),
    example="""
        data: {dataset: selection_sim, entity: id, time: t}
        models:
          series:
            method: semiparametric_selection
            formula: y ~ x1 + x2
            selection: d ~ w1 + w2
            replications: 20
    """,
)
def semiparametric_selection(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    if options.estimator == "symmetric":
        sample = _with_all_terms(sample, options)
    rows = complete_selection(sample, options)
    sample, y = rows.sample, rows.selected.numbers(options.formula.outcome)
    if options.estimator == "symmetric":
        columns = options.columns(sample)
        columns = independent(sample, columns, columns.matrix * rows.d[:, None])
    else:
        columns = options.columns(rows.selected, absorbed=True)
        columns = independent(sample, columns, columns.matrix - columns.matrix.mean(axis=0))
    bandwidth: float | None
    if options.estimator == "robinson":
        coefficients, bandwidth = _robinson(rows.selected, columns, y, options)
        first = _descriptive_step(rows, options)
    else:
        first = _first_step(rows, options)
        coefficients, bandwidth = _on_index(rows, first, columns, y, options)
    parts: dict[str, ModelResult] = {}
    if first is not None:
        parts["selection"] = first.table(SELECTION_TITLE)
    statistics = {"n_selected": len(y)} | ({} if bandwidth is None else {"bandwidth": bandwidth})
    result = estimates(
        columns.names,
        coefficients,
        outcome=options.outcome,
        converged=options.estimator == "robinson" or parts["selection"].converged,
        statistics=statistics,
        details={"estimator": _ESTIMATORS[options.estimator]},
        parts=parts,
    )
    return Fit(sample, result, None, equations=list(parts))


def _first_step(rows: Selection, options: Options) -> BinaryFit:
    w, indicator = selection_columns(rows.sample, options), options.selection.outcome.name
    return fit_binary(w, rows.d, options.first_step, information="observed", outcome=indicator)


def _descriptive_step(rows: Selection, options: Options) -> BinaryFit | None:
    try:
        return _first_step(rows, options)
    except EstimationError as error:
        rows.sample.warn(f"The selection equation, which `robinson` does not need, failed. {error}")
        return None


def _with_all_terms(sample: Sample, options: Options) -> Sample:
    """Terms that only unselected rows lack would make dropping them a selection of its own."""
    lacking = ~known_rows(sample, *options.formula.terms)[sample.rows]
    if lacking.any() and not sample.binary(options.selection.outcome)[lacking].any():
        raise DataError(
            "`symmetric` needs the formula's terms in unselected rows too, and they are missing "
            f"at {sample.describe_row(int(lacking.argmax()))}. Use another `estimator`."
        )
    return sample.require(*options.formula.terms)


def _robinson(
    selected: Sample, columns: Design, y: Floats, options: Options
) -> tuple[Floats, float]:
    w = design(selected, options.selection.terms).matrix
    w = w[:, np.ptp(w, axis=0) > 0]
    if not w.shape[1]:
        raise EstimationError("No term of `selection` varies among the selected rows. Add one.")
    if not _identified(columns.matrix, w).all():
        raise EstimationError(_SPANNED.format("the terms of `selection`"))
    bandwidth = options.bandwidth or reference_rate(len(y), w.shape[1])
    values = np.column_stack([columns.matrix, y])
    left = np.empty(values.shape)
    for block, weights in weight_blocks(w, w, bandwidth * w.std(axis=0, ddof=1)):
        left[block] = values[block] - weights @ values / weights.sum(axis=1, keepdims=True)
    fit = least_squares(left[:, :-1], left[:, -1], column_norms(columns.matrix))
    if fit.rank < columns.width:
        raise EstimationError(_TOO_NARROW)
    return fit.coefficients, bandwidth


def _identified(x: Floats, basis: Floats) -> Mask:
    """The columns of `x` that the others, `basis` and a constant do not span."""
    factor = triangular_factor(np.ones((len(x), 1)), basis, x)
    rank, places = len(independent_columns(factor)), 1 + basis.shape[1] + np.arange(x.shape[1])
    return np.array([len(independent_columns(np.delete(factor, one, 1))) < rank for one in places])


def _series(sample: Sample, columns: Design, y: Floats, basis: Floats) -> Floats:
    """Any number for a term that the index absorbs would be arbitrary, so it gets none."""
    identified = _identified(columns.matrix, basis)
    if not identified.any():
        raise EstimationError(_SPANNED.format("the function of the selection index"))
    if not identified.all():
        lost = listing(columns.take(~identified).names)
        sample.warn(f"The function of the selection index absorbs {lost}.")
    stacked = np.column_stack([np.ones(len(y)), basis, columns.matrix])
    fit, coefficients = least_squares(stacked, y), np.full(stacked.shape[1], np.nan)
    coefficients[fit.kept] = fit.coefficients
    return np.where(identified, coefficients[-columns.width :], np.nan)


def _on_index(
    rows: Selection, first: BinaryFit, columns: Design, y: Floats, options: Options
) -> tuple[Floats, float | None]:
    symmetric, x = options.estimator == "symmetric", columns.matrix
    index = first.index if symmetric else first.index[rows.seen]
    if not np.ptp(index) > 1e-10:
        raise EstimationError("The selection index never varies. Add a term to `selection`.")
    warn_without_exclusion(rows.sample, first.names, columns.names)
    if options.estimator == "series":
        return _series(rows.sample, columns, y, _spline(index, options.degree, options.knots)), None
    bandwidth = options.bandwidth or float(index.std(ddof=1) * len(index) ** (-1 / 7))
    if not symmetric:
        return _paired(index, index, x, np.column_stack([x, y]), bandwidth), bandwidth
    if not index.min() < 0 < index.max():
        raise EstimationError(
            "`symmetric` pairs selection probabilities above and below one half, and all are on "
            "one side. Use another `estimator`."
        )
    values = np.column_stack([x * rows.d[:, None], rows.spread(y, 0.0)])
    return _paired(-index, index, x * first.probabilities[:, None], values, bandwidth), bandwidth


def _spline(index: Floats, degree: int, knots: int) -> Floats:
    """Powers of the index, mapped to run from -1 to 1, and a truncated power for each knot."""
    place = (2 * (index - index.min()) / np.ptp(index) - 1)[:, None]
    beyond = np.maximum(place - np.linspace(-1, 1, knots + 2)[1:-1], 0)
    return np.hstack([np.vander(place[:, 0], degree + 1, increasing=True)[:, 1:], beyond**degree])


def _paired(
    targets: Floats, index: Floats, instruments: Floats, values: Floats, bandwidth: float
) -> Floats:
    """Instrumental variables on weighted pair differences; the last of `values` is the outcome.

    The sum over pairs is Z'(diag(K1) - K)X, which centring changes only in its rounding.
    """
    instruments, values = (one - one.mean(axis=0) for one in (instruments, values))
    instruments, scales = instruments / column_norms(instruments), column_norms(values[:, :-1])
    products = np.zeros((instruments.shape[1], values.shape[1]))
    for block, weights in weight_blocks(targets[:, None], index[:, None], bandwidth):
        gaps = weights.sum(axis=1, keepdims=True) * values[block] - weights @ values
        products += instruments[block].T @ gaps
    slopes = products[:, :-1] / scales
    if not np.linalg.svd(slopes, compute_uv=False)[-1] > 1e-9:
        raise EstimationError(_TOO_NARROW)
    return np.asarray(np.linalg.solve(slopes, products[:, -1]) / scales)

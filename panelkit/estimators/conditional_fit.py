"""What all conditional likelihoods share: identified columns, the search and the covariance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from panelkit.errors import EstimationError, counted, listing
from panelkit.inference.clusters import FEW_CLUSTERS
from panelkit.inference.estimates import estimates
from panelkit.inference.likelihood import likelihood_covariance, refuse_separation
from panelkit.inference.options import Vcov
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.conditional import cross_products
from panelkit.numerics.least_squares import COLLINEAR, column_norms, independent_columns
from panelkit.numerics.optimize import Evaluation, Maximum, maximize
from panelkit.numerics.symmetric import definite_inverse
from panelkit.results import ModelResult
from panelkit.sample.design import Design, keep_columns
from panelkit.sample.sample import Sample

# A Newton step this short is taken without evaluating again: it leaves an error near its square.
_LAST_STEP = 1e-7
# Curvature below this share of the curvature at zero has vanished.
_FLAT = 1e-7


class Likelihood(Protocol):
    def __call__(self, parameters: Floats, /) -> Evaluation: ...

    def by_entity(self, scores: Floats) -> Floats:
        """An evaluation's scores with one row for each entity of the sample."""


@dataclass(frozen=True, kw_only=True)
class ConditionalFit:
    """Estimates in the regressors' own units. `scores` has a row for each entity of the sample.

    `dispersion` multiplies the inverse information in the classical covariance.
    """

    names: list[str]
    coefficients: Floats
    information: Floats
    scores: Floats
    n_informative: int
    statistics: Mapping[str, float]
    converged: bool = True
    dispersion: float = 1.0

    @cached_property
    def bread(self) -> Floats:
        return inverse_information(self.information, self.names)

    @cached_property
    def influence(self) -> Floats:
        """What each entity adds to the estimation error."""
        influence: Floats = np.dot(self.scores, self.bread)
        return influence

    @cached_property
    def sandwich(self) -> Floats:
        return cross_products(self.influence.T, self.influence.T)

    def with_statistics(self, **statistics: float) -> "ConditionalFit":
        return replace(self, statistics={**self.statistics, **statistics})


def inverse_information(information: Floats, names: Sequence[str]) -> Floats:
    return definite_inverse(information, _not_identified(names))


def _not_identified(names: Sequence[str]) -> str:
    return (
        f"The informative entities do not identify all of {listing(names)}. Remove terms that "
        "are nearly collinear, or use more entities or periods."
    )


def count_informative(informative: Mask, requirement: str) -> int:
    """How many entities are informative; none is an error that states the `requirement`."""
    if not informative.any():
        raise EstimationError(
            f"No entity is informative: this likelihood needs {requirement}. "
            "Check the outcome, the periods and `where`."
        )
    return int(np.count_nonzero(informative))


def identified(
    sample: Sample, columns: Design, varying: Floats, within: str, *, may_be_empty: bool = False
) -> tuple[list[str], Floats, Floats]:
    """The names of the columns that can be estimated, their scaled variation, and the scales.

    `varying` is terms by rows: what is left of `columns` once the effects are gone. It is
    overwritten. The other columns are dropped with a warning.
    """
    products = cross_products(varying, varying)
    norms, before = np.sqrt(products.diagonal()), column_norms(columns.matrix)
    if not _plainly_independent(products, norms, before):
        kept = independent_columns(varying.T, before)
        why = f"constant or collinear within {within}"
        if may_be_empty and not len(kept):
            sample.dropped_terms.extend(columns.names)
            sample.warn(f"Dropped {listing(columns.names, most=30)}: {why}.")
            return [], varying[kept], norms[kept]
        columns = keep_columns(sample, columns, kept, why)
        varying, norms = varying[kept], norms[kept]
    scales = norms / np.sqrt(varying.shape[1])
    varying /= scales[:, None]
    return columns.names, varying, scales


def _plainly_independent(products: Floats, norms: Floats, before: Floats) -> bool:
    """Most designs are far from collinear, and then need no QR decomposition."""
    if not (norms > 1e4 * COLLINEAR * before).all():
        return False
    return len(norms) < 2 or np.linalg.eigvalsh(products / np.outer(norms, norms))[0] > 1e-6


def maximize_conditional(
    likelihood: Likelihood,
    names: list[str],
    scales: Floats,
    n_informative: int,
    start: ConditionalFit | Floats | None = None,
) -> ConditionalFit:
    """Fit a likelihood of regressors divided by `scales`, from zero, another fit or a point."""
    point = np.zeros(len(names)) if start is None else start
    if isinstance(point, ConditionalFit):
        known = dict(zip(point.names, point.coefficients, strict=True))
        point = np.array([known.get(name, 0.0) for name in names]) * scales
    maximum = maximize(likelihood, point, tolerance=_LAST_STEP)
    if start is not None and not maximum.converged:
        return maximize_conditional(likelihood, names, scales, n_informative)
    _refuse_flat(likelihood, maximum, names)
    assert maximum.scores is not None
    return ConditionalFit(
        names=names,
        coefficients=(maximum.parameters + maximum.step * maximum.converged) / scales,
        information=maximum.information * np.outer(scales, scales),
        scores=likelihood.by_entity(maximum.scores) * scales,
        n_informative=n_informative,
        statistics={"log_likelihood": maximum.value},
        converged=maximum.converged,
    )


def _refuse_flat(likelihood: Likelihood, maximum: Maximum, names: list[str]) -> None:
    """Refuse parameters that are not identified, or infinite.

    Under separation the score can round to zero, which looks like convergence. What tells is
    that the curvature has vanished in some direction, and that going on costs no likelihood.
    """
    curvatures = np.linalg.eigvalsh(maximum.information)
    if maximum.converged and curvatures[0] > 1e-6 * max(1.0, curvatures[-1]):
        return
    at_zero = likelihood(np.zeros(len(names))).information
    assert at_zero is not None
    values, vectors = np.linalg.eigh(at_zero)
    if values[0] <= 1e-14 * max(1.0, values[-1]):
        raise EstimationError(_not_identified(names))
    whitening = vectors / np.sqrt(values)
    shares, directions = np.linalg.eigh(whitening.T @ maximum.information @ whitening)
    flat = whitening @ directions[:, shares < _FLAT]
    onward = flat @ (flat.T @ at_zero @ maximum.parameters)
    if onward.any() and likelihood(maximum.parameters + onward).value > maximum.value - 1e-6:
        maximum = replace(maximum, step=onward, converged=False, flat=True)
    refuse_separation(maximum, names)


def check_sandwich(sample: Sample, n_informative: int) -> None:
    """Only informative entities count as clusters."""
    if n_informative < 2:
        raise EstimationError(
            "Only one entity is informative, and a sandwich covariance needs many. Use more data."
        )
    if n_informative < FEW_CLUSTERS:
        sample.warn(
            f"Only {counted(n_informative, 'entity', 'entities')} are informative, so the "
            "standard errors may be too small and tests may reject too often."
        )


def conditional_result(
    sample: Sample, fit: ConditionalFit, vcov: Vcov, **fields: Any
) -> ModelResult:
    """The table of a fit; its sandwich has no small-sample factor."""
    if vcov.type in ("cluster", "robust"):
        check_sandwich(sample, fit.n_informative)
    covariance, description = likelihood_covariance(
        sample, vcov, fit.information, fit.scores, cluster_factor=False
    )
    if covariance is not None and vcov.type == "classical":
        covariance = covariance * fit.dispersion
    return fit_table(fit, covariance, description, **fields)


def fit_table(
    fit: ConditionalFit, covariance: Floats | None, description: str, **fields: Any
) -> ModelResult:
    return estimates(
        fit.names,
        fit.coefficients,
        covariance,
        statistics={**fit.statistics, "n_informative": fit.n_informative},
        details={"covariance": description, **fields.pop("details", {})},
        converged=fit.converged,
        **fields,
    )

"""What all conditional likelihoods share: identified columns, the search and the scores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from panelkit.errors import EstimationError, counted, listing
from panelkit.estimators.solution import tally_entities
from panelkit.inference.clusters import FEW_CLUSTERS, describe_clusters, named_groups
from panelkit.inference.estimates import estimates, with_covariance
from panelkit.inference.fit import Fit
from panelkit.inference.likelihood import likelihood_scores, refuse_separation
from panelkit.inference.options import CovarianceOptions, Vcov
from panelkit.inference.scores import Scores, score_covariance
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
_BY_ENTITY = Vcov(type="cluster")


class Likelihood(Protocol):
    def __call__(self, parameters: Floats, /) -> Evaluation: ...

    def by_entity(self, scores: Floats) -> Floats:
        """An evaluation's scores with one row for each entity of the sample."""


@dataclass(frozen=True, kw_only=True)
class ConditionalFit:
    """Estimates in the regressors' own units. `scores` has a row for each entity of the sample.

    Only the `informative` entities have a score. `dispersion` multiplies the inverse information in
    the classical covariance.
    """

    names: list[str]
    coefficients: Floats
    information: Floats
    scores: Floats
    informative: Mask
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

    def with_statistics(self, **statistics: float) -> "ConditionalFit":
        return replace(self, statistics={**self.statistics, **statistics})


def inverse_information(information: Floats, names: Sequence[str]) -> Floats:
    return definite_inverse(information, _not_identified(names))


def _not_identified(names: Sequence[str]) -> str:
    return (
        f"The informative entities do not identify all of {listing(names)}. Remove terms that "
        "are nearly collinear, or use more entities or periods."
    )


def count_informative(sample: Sample, informative: Mask, requirement: str) -> int:
    """How many entities are informative; none is an error that states the `requirement`."""
    if not informative.any():
        raise EstimationError(
            f"No entity is informative: this likelihood needs {requirement}. "
            "Check the outcome, the periods and `where`."
        )
    return tally_entities(sample, informative)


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
    informative: Mask,
    start: ConditionalFit | Floats | None = None,
) -> ConditionalFit:
    """Fit a likelihood of regressors divided by `scales`, from zero, another fit or a point."""
    point = np.zeros(len(names)) if start is None else start
    if isinstance(point, ConditionalFit):
        known = dict(zip(point.names, point.coefficients, strict=True))
        point = np.array([known.get(name, 0.0) for name in names]) * scales
    maximum = maximize(likelihood, point, tolerance=_LAST_STEP)
    if start is not None and not maximum.converged:
        return maximize_conditional(likelihood, names, scales, informative)
    _refuse_flat(likelihood, maximum, names)
    assert maximum.scores is not None
    return ConditionalFit(
        names=names,
        coefficients=(maximum.parameters + maximum.step * maximum.converged) / scales,
        information=maximum.information * np.outer(scales, scales),
        scores=likelihood.by_entity(maximum.scores) * scales,
        informative=informative,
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


def conditional_table(sample: Sample, fit: ConditionalFit, **fields: Any) -> ModelResult:
    """Without errors."""
    counted = {"n_informative": tally_entities(sample, fit.informative)}
    return estimates(
        fit.names,
        fit.coefficients,
        statistics={**fit.statistics, **counted, **fields.pop("statistics", {})},
        converged=fit.converged,
        **fields,
    )


def conditional_model(
    sample: Sample, fit: ConditionalFit, options: CovarianceOptions, **fields: Any
) -> Fit:
    def scores() -> Scores:
        if options.vcov.type != "classical":
            check_sandwich(sample, tally_entities(sample, fit.informative))
        clusters, values = sample, fit.scores
        if options.as_stata:  # whose factor counts only the informative entities
            clusters = sample.keep_entities(fit.informative, "not informative")
            values = values[fit.informative]
        found = likelihood_scores(clusters, fit.information, values, unit="entity")
        assert found.bread is not None
        return replace(found, classical=fit.dispersion * found.bread)

    return Fit(sample, conditional_table(sample, fit, **fields), scores)


def clustered_covariance(sample: Sample, influence: Floats, vcov: Vcov = _BY_ENTITY) -> Floats:
    """From each entity's influence, with no small-sample factor."""
    matrix = score_covariance(Scores(sample, influence, unit="entity"), vcov, "none").matrix
    assert matrix is not None
    return matrix


def clustered_table(
    sample: Sample, fit: ConditionalFit, vcov: Vcov = _BY_ENTITY, **fields: Any
) -> ModelResult:
    """As a part of a test or of another model."""
    check_sandwich(sample, tally_entities(sample, fit.informative))
    described = {"covariance": describe_clusters(named_groups(sample, vcov))}
    table = conditional_table(sample, fit, details=described | fields.pop("details", {}), **fields)
    return with_covariance(table, clustered_covariance(sample, fit.influence, vcov))

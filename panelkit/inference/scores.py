"""The covariance of any estimator from its bread and its scores."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from panelkit.errors import EstimationError, SpecError
from panelkit.inference import kernels
from panelkit.inference.clusters import cluster_groups, describe_clusters, signed_intersections
from panelkit.inference.options import Factor, Vcov
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.groups import Groups
from panelkit.numerics.sandwich import bartlett_sum, outer_sum
from panelkit.sample.sample import Sample

_FORMULAS: dict[Factor, dict[str, str]] = {
    "none": {},
    "clusters": {"cluster": "G/(G - 1)"},
    "likelihood": {"cluster": "G/(G - 1)", "robust": "n/(n - 1)"},
    "regression": {"cluster": "G/(G - 1) × (n - 1)/(n - K)", "robust": "n/(n - K)"},
}


@dataclass(frozen=True)
class Covariance:
    """`matrix` is None where the job supplies it. `df` are those of a t distribution, if one is
    used. `convention` says in words what `factor` is.
    """

    matrix: Floats | None
    factor: float
    df: int
    description: str
    convention: str = ""
    is_of_regression: bool = False

    @property
    def statistics(self) -> dict[str, float]:
        if self.matrix is None:
            return {}
        return {"small_sample_factor": self.factor, "df_inference": self.df}

    @property
    def details(self) -> dict[str, str]:
        stated = {"small sample": self.convention} if self.convention else {}
        return {"covariance": self.description, **stated}


@dataclass(frozen=True)
class Scores:
    """To first order, the estimate's error is `bread` @ the sum of `values`.

    `values` are already weighted, and have a row for each row of `sample` or for each of its
    entities. For other units, such as pairs, `owners` gives each one's row of the sample. Give
    an influence function with no `bread`. `classical` is the covariance under the model's own
    assumptions, by default the bread, and `absorbed` counts parameters that were concentrated out.
    Where the estimates are averages, each unit's `shares` in them allow a wild bootstrap. A
    second step takes the factor of its first, `like`, and `added` is a variance that no unit holds.
    """

    sample: Sample
    values: Floats | None
    bread: Floats | None = None
    classical: Floats | None = None
    unit: Literal["row", "entity"] | None = None
    owners: Integers | None = None
    absorbed: int = 0
    shares: Floats | None = None
    like: Covariance | None = None
    added: Floats | None = None
    classical_words: str = "classical"

    @property
    def by_entity(self) -> bool:
        if self.unit is not None or self.owners is not None or self.values is None:
            return self.unit == "entity"
        return len(self.values) != self.sample.n_obs

    @property
    def rows(self) -> Integers | slice:
        """For each score, a row of the sample that it belongs to."""
        if self.owners is not None:
            return self.owners
        return self.sample.entities.first if self.by_entity else slice(None)

    @property
    def df_residual(self) -> int:
        shape = next(one for one in (self.bread, self.classical, self.values) if one is not None)
        width = len(shape) if shape is self.bread else shape.shape[1]
        return self.sample.size - width - self.absorbed

    def influence(self, sums: Floats) -> Floats:
        """The bread goes first: with nearly collinear terms it would magnify a meat's rounding."""
        return sums if self.bread is None else sums @ self.bread.T


@dataclass(frozen=True)
class PeriodMeans:
    """The estimate is the mean of `values`, which have a row for each period of `sample`."""

    sample: Sample
    values: Floats

    def covariance(self, vcov: Vcov) -> Covariance:
        count, sample = len(self.values), self.sample
        if not vcov.is_analytic:
            return Covariance(None, 1.0, count - 1, vcov.type)
        lags = kernels.lags_of(sample, vcov) if vcov.type == "newey_west" else 0
        deviations = (self.values - self.values.mean(axis=0)) / count
        one_series = np.zeros(count, dtype=np.int64)
        matrix = bartlett_sum(deviations, one_series, sample.periods[sample.times.first], lags)
        words = f"spread over {count:,} periods" + f", Newey-West, {lags} lag(s)" * bool(lags)
        factor = count / (count - 1)
        return Covariance(factor * matrix, factor, count - 1, words, "T/(T - 1)")


def score_covariance(scores: Scores, vcov: Vcov, factor: Factor = "clusters") -> Covariance:
    """The covariance that `vcov` names, with the finite-sample `factor`."""
    if not vcov.is_analytic:
        return Covariance(None, 1.0, scores.df_residual, vcov.type)
    if vcov.type == "classical":
        matrix = scores.bread if scores.classical is None else scores.classical
        return Covariance(matrix, 1.0, scores.df_residual, scores.classical_words)
    found = _sandwich(scores, vcov, factor if scores.like is None else "none")
    assert found.matrix is not None
    added = 0.0 if scores.added is None else scores.added
    if scores.like is None:
        return replace(found, matrix=found.matrix + added)
    return replace(scores.like, matrix=found.matrix * scores.like.factor + added)


def _sandwich(scores: Scores, vcov: Vcov, factor: Factor) -> Covariance:
    if vcov.type in kernels.KERNELS:
        return _kernel(scores, vcov)
    if vcov.type == "robust" and not scores.by_entity:
        return _robust(scores, factor)
    return _clustered(scores, vcov, factor)


def _kernel(scores: Scores, vcov: Vcov) -> Covariance:
    assert scores.values is not None
    if scores.by_entity or scores.owners is not None:
        raise SpecError(
            f"`vcov: {vcov.type}` needs a score for each row, and this estimator ties an entity's "
            "rows together. Use `vcov: cluster`."
        )
    matrix, description = kernels.kernel_sum(scores.sample, vcov, scores.influence(scores.values))
    return Covariance(matrix, 1.0, scores.df_residual, description, "no factor")


def _robust(scores: Scores, factor: Factor) -> Covariance:
    assert scores.values is not None
    sample, df = scores.sample, scores.df_residual
    copies = None if sample.copies is None else sample.copies[scores.rows]
    divisor = {"likelihood": sample.size - 1, "regression": df}.get(factor, sample.size)
    scale = sample.size / divisor
    matrix = scale * repeated_sum(scores.influence(scores.values), copies)
    return Covariance(matrix, scale, df, "robust", _FORMULAS[factor].get("robust", "no factor"))


def repeated_sum(scores: Floats, copies: Floats | None) -> Floats:
    """Σ ss' over independent units, where a weighted score stands for `copies` of them."""
    return outer_sum(scores if copies is None else scores / np.sqrt(copies)[:, None])


def _clustered(scores: Scores, vcov: Vcov, factor: Factor) -> Covariance:
    assert scores.values is not None
    sample = scores.sample
    clusters = cluster_groups(sample, vcov)
    if scores.by_entity:
        _require_whole_entities(sample, clusters)

    def ratio(groups: Groups) -> float:
        count = sample.count(groups)
        if factor == "regression":
            return count / (count - 1) * (sample.size - 1) / scores.df_residual
        return 1.0 if factor == "none" else count / (count - 1)

    pieces = []
    for sign, groups in signed_intersections(list(clusters.values())):
        sums = Groups(groups.codes[scores.rows], groups.count)
        sums.is_sorted = sums.is_sorted and scores.owners is None  # some may own no score
        is_own = scores.by_entity and scores.owners is None and groups is sample.entities
        influence = scores.influence(scores.values if is_own else sums.sums(scores.values))
        pieces.append(sign * ratio(groups) * repeated_sum(influence, sample.group_copies(groups)))
    fewest = min(clusters.values(), key=sample.count)
    return Covariance(
        sum(pieces[1:], start=pieces[0]),
        ratio(fewest),
        sample.count(fewest) - 1,
        describe_clusters(clusters),
        _FORMULAS[factor].get("cluster", "no factor"),
    )


def _require_whole_entities(sample: Sample, clusters: dict[str, Groups]) -> None:
    for name, groups in clusters.items():
        if not sample.entities.nested_in(groups):
            raise EstimationError(
                f"This estimator ties an entity's rows together, and '{name}' splits them. "
                "Cluster by a column that is constant within entities."
            )

"""The bootstrap and the jackknife, for any model: change the clusters and redo every step."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice, tee

import numpy as np

from panelkit.data.panel import Layout, Panel
from panelkit.errors import EstimationError, PanelkitError, SpecError
from panelkit.inference.clusters import named_groups
from panelkit.inference.estimates import with_parameter_covariance
from panelkit.inference.options import CovarianceOptions
from panelkit.inference.reweighting import Reweighted
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.groups import Groups
from panelkit.results import ModelResult
from panelkit.sample.fitted_rows import sample_of
from panelkit.sample.sample import Sample

_FEW_CLUSTERS = 20
# A shortcut takes samples in batches, so that it reads its tables once for all of them.
_BATCH, _BATCH_CELLS = 32, 1 << 21
# The model on another panel, or on those of its rows that a mask keeps.
Refit = Callable[[Panel, Mask | None], ModelResult]
# For given clusters, what yields the parameters when each is taken some number of times: None
# where that cannot be had without a refit.
Shortcut = Callable[[Groups], Reweighted | None]


@dataclass(frozen=True)
class Resampling:
    """`result` was fitted to the rows of `sample`. A refit reads `columns`, by default any."""

    result: ModelResult
    sample: Sample
    options: CovarianceOptions
    refit: Refit
    shortcut: Shortcut | None = None
    columns: Sequence[str] | None = None

    @cached_property
    def _layout(self) -> Layout:
        layout = self.sample.layout
        return layout if self.columns is None else Layout(layout.narrowed(self.columns))

    @cached_property
    def _named(self) -> tuple[str, Groups]:
        (only,) = named_groups(self.sample, self.options.vcov).items()
        return only

    @property
    def clusters(self) -> Groups:
        return self._named[1]

    @property
    def _words(self) -> str:
        return f"clusters of '{self._named[0]}'" if self.options.vcov.by else "entities"

    def _quickly(self, samples: Iterator[Integers | Mask]) -> Iterator[Floats | None]:
        """For each sample's counts of the clusters, its coefficients if they need no refit."""
        quick = self.shortcut and self.shortcut(self.clusters)
        if quick is None:
            return (None for _ in samples)
        size = min(_BATCH, 1 + _BATCH_CELLS // self.clusters.count)
        batches = iter(lambda: list(islice(samples, size)), [])
        return chain.from_iterable(quick(np.array(one, dtype=np.float64)) for one in batches)

    @cached_property
    def _has_whole_entities(self) -> bool:
        return self.sample.entities.nested_in(self.clusters)

    @cached_property
    def _entities(self) -> tuple[Integers, Groups]:
        """The panel's numbers of the entities that were used, cluster by cluster."""
        first = self.sample.entities.first
        owners = self.clusters.codes[first]
        order = np.argsort(owners, kind="stable")
        numbers = self.sample.layout.entities[self.sample.rows[first]]
        return numbers[order], Groups(owners[order], self.clusters.count)

    def covariance(self) -> ModelResult:
        """The result, and each part that every refit has too, with its errors."""
        if self.clusters.count < 2:
            raise EstimationError(
                f"A {self.options.vcov.type} of {self._words} needs several of them. "
                "Use another `vcov`."
            )
        return self._jackknife() if self.options.vcov.type == "jackknife" else self._bootstrap()

    def _bootstrap(self) -> ModelResult:
        result, replications, count = self.result, self.options.replications, self.clusters.count
        draws: list[ModelResult | Floats] = []
        cause = ""
        samples, again = tee(self._drawn_clusters())
        counts = (np.bincount(drawn, minlength=count) for drawn in again)
        for drawn, quick in zip(samples, self._quickly(counts), strict=True):
            try:
                draws.append(self._draw(drawn) if quick is None else quick)
            except _Unsupported:
                raise
            except PanelkitError as error:
                cause = str(error)
        if len(draws) < max(2, replications / 2):
            raise EstimationError(
                f"Only {len(draws)} of {replications} bootstrap samples could be fitted, so the "
                "errors would mislead. Use another `vcov` or fewer terms. "
                f"The last failure: {cause}"
            )
        warnings = list(result.warnings)
        if failed := replications - len(draws):
            warnings.append(
                f"{failed} of {replications} bootstrap samples failed, the last so: {cause}"
            )
        if count < _FEW_CLUSTERS:
            warnings.append(f"A bootstrap of only {count} {self._words} gives unreliable errors.")
        covariance = f"bootstrap of {self._words}, {len(draws)} samples"
        return replace(
            _with_spread(result, draws, _bootstrap_spread),
            warnings=warnings,
            details={**result.details, "covariance": covariance},
        )

    def _drawn_clusters(self) -> Iterator[Integers]:
        generator, count = np.random.default_rng(self.options.seed), self.clusters.count
        for _ in range(self.options.replications):
            yield generator.integers(count, size=count)

    def _draw(self, drawn: Integers) -> ModelResult:
        if not self._has_whole_entities:
            raise _Unsupported(
                f"This bootstrap draws whole entities, and '{self._named[0]}' splits them. Name a "
                "column that is constant within entities, or use `vcov: jackknife` or `cluster`."
            )
        numbers, members = self._entities
        sizes = members.sizes[drawn]
        starts = np.repeat(members.first[drawn] - np.cumsum(sizes) + sizes, sizes)
        clusters = None if self.clusters is self.sample.entities else (drawn, sizes)
        panel = self._layout.resampled(numbers[starts + np.arange(len(starts))], clusters)
        return _checked(self.refit(panel, None), self.result)

    def _jackknife(self) -> ModelResult:
        count, refits = self.clusters.count, []
        counts = (np.arange(count) != cluster for cluster in range(count))
        for cluster, quick in enumerate(self._quickly(counts)):
            try:
                refits.append(self._without(cluster) if quick is None else quick)
            except PanelkitError as error:
                row = self.sample.describe_row(int(self.clusters.first[cluster]))
                raise EstimationError(
                    "The jackknife needs an estimate without each cluster, and there is none "
                    f"without that of {row}. {error} Use another `vcov`, or fewer terms."
                ) from None

        def spread(table: Floats, estimate: Floats) -> Floats:
            return (count - 1) / count * (table - estimate).T @ (table - estimate)

        result = _with_spread(self.result, refits, spread, count - 1)
        stated = {"small_sample_factor": (count - 1) / count, "df_inference": count - 1}
        words = {
            "covariance": f"jackknife (CRV3) by {self._named[0]} ({count:,} clusters)",
            "small sample": "(G - 1)/G",
        }
        return replace(
            result, statistics={**result.statistics, **stated}, details={**result.details, **words}
        )

    def _without(self, cluster: int) -> ModelResult:
        layout = self._layout
        left_out = self.sample.rows[self.clusters.codes == cluster]
        if self._has_whole_entities:
            others = ~np.isin(layout.entities, layout.entities[left_out])
            return _checked(self.refit(layout.for_resampling().filtered(others), None), self.result)
        kept = np.ones(len(layout.entities), dtype=bool)
        kept[left_out] = False  # the rows stay, since others take their lags from them
        return _checked(self.refit(layout.panel, kept), self.result)


def with_bootstrap(
    panel: Panel,
    result: ModelResult,
    refit: Callable[[Panel], ModelResult],
    replications: int,
    seed: int,
) -> ModelResult:
    """For a method that draws entities on its own account, whatever its `vcov`."""
    options = CovarianceOptions.parse(
        {"vcov": "bootstrap", "replications": replications, "seed": seed}
    )
    sample = sample_of(panel, result)
    return Resampling(result, sample, options, lambda drawn, _: refit(drawn)).covariance()


class _Unsupported(SpecError):
    """A fault of the request, which no other draw would mend."""


def _checked(draw: ModelResult, result: ModelResult) -> ModelResult:
    if not draw.converged:
        raise EstimationError("It did not converge.")
    lost = np.isnan(_values(draw, result.terms)) & ~np.isnan(result.coefficients)
    if lost.any():
        raise EstimationError(f"It had no estimate for {result.terms[int(lost.argmax())]}.")
    return replace(draw, _load_rows=None)  # do not hold on to the drawn panel


def _values(draw: ModelResult | Floats, names: Iterable[str]) -> Floats:
    if not isinstance(draw, ModelResult):
        return draw
    parameters = draw.parameters
    return np.array([parameters.get(name, np.nan) for name in names], dtype=np.float64)


def _bootstrap_spread(table: Floats, estimate: Floats) -> Floats:
    centred = table - table.mean(axis=0)
    spread: Floats = centred.T @ centred / (len(table) - 1)
    return spread


def _of_part(
    result: ModelResult, name: str, part: ModelResult, draws: Sequence[ModelResult | Floats]
) -> list[ModelResult | Floats]:
    """Each draw's values of a part; none unless every draw has them."""
    places = {key: place for place, key in enumerate(result.parameters)}
    own = [places.get(f"{name}:{term}", -1) for term in part.parameters]
    is_joint = bool(own) and -1 not in own
    found = [
        draw.parts.get(name) if isinstance(draw, ModelResult) else draw[own] if is_joint else None
        for draw in draws
    ]
    usable = [one for one in found if isinstance(one, ModelResult | np.ndarray)]
    return usable if len(usable) == len(draws) else []


def _with_spread(
    result: ModelResult,
    draws: Sequence[ModelResult | Floats],
    spread: Callable[[Floats, Floats], Floats],
    t_df: int | None = None,
) -> ModelResult:
    parts = dict(result.parts)
    for name, part in result.parts.items():
        if isinstance(part, ModelResult):
            drawn = _of_part(result, name, part, draws)
            parts[name] = _with_spread(part, drawn, spread, t_df) if drawn else part
    names = list(result.parameters)
    table = np.array([_values(draw, names) for draw in draws])
    covariance = spread(table, _values(result, names))
    kept = table.tolist() if t_df is None else None  # the jackknife's are no draws
    return replace(with_parameter_covariance(result, covariance, t_df), parts=parts, draws=kept)

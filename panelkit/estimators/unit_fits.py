"""One regression for each entity or period, their mean, and their results as parts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from panelkit.errors import EstimationError, counted, listing
from panelkit.figures import Figure, Series
from panelkit.inference.estimates import in_draw
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.batched import BatchedFits, grouped_least_squares
from panelkit.numerics.distributions import signed_tail
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import COLLINEAR
from panelkit.results import ModelResult
from panelkit.sample.design import Design
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Sample

By = Literal["entity", "time"]
_MOST_FIGURES = 8


def units_of(sample: Sample, by: By) -> Groups:
    return sample.entities if by == "entity" else sample.times


def unit_names(sample: Sample, by: By) -> list[str]:
    """As in `firm[3]` or `year[1935]`."""
    name = sample.entity_name if by == "entity" else sample.time_name
    return [name(unit) for unit in range(units_of(sample, by).count)]


@dataclass(frozen=True)
class UnitFits:
    """The fits of the units that could be fitted; `sample`, `columns` and `y` hold their rows.

    `used` marks those rows in the sample that was given. `bread` is each unit's (X'X)⁻¹.
    """

    sample: Sample
    by: By
    used: Mask
    columns: Design
    y: Floats
    coefficients: Floats
    bread: Floats
    residuals: Floats
    rss: Floats
    df_residual: Integers

    @property
    def units(self) -> Groups:
        return units_of(self.sample, self.by)

    @property
    def names(self) -> list[str]:
        return unit_names(self.sample, self.by)

    @property
    def error_variances(self) -> Floats:
        return self.rss / self.df_residual

    @property
    def covariances(self) -> Floats:
        """The classical covariance of each unit's coefficients."""
        return self.bread * self.error_variances[:, None, None]

    @property
    def exact(self) -> Mask:
        """The units whose residuals are rounding error."""
        return self.rss <= (1e-2 * COLLINEAR) ** 2 * self.units.sums(self.y**2)

    def parts(self) -> dict[str, ModelResult]:
        """Each unit's fit, with classical errors and t inference."""
        return unit_parts(
            self.names,
            self.columns.names,
            self.coefficients,
            self.covariances,
            sizes=self.units.sizes,
            t_df=self.df_residual,
            statistics={"rss": self.rss, "sigma_error": np.sqrt(self.error_variances)},
        )


def fit_units(
    sample: Sample,
    columns: Design,
    y: Floats,
    *,
    by: By = "entity",
    nuisance: Floats | None = None,
    fewest: int = 2,
    drop_exact: bool = False,
) -> UnitFits:
    """Regress `y` on `columns` in each unit. Fewer than `fewest` usable units is an error.

    A unit without residual degrees of freedom, or in which one of `columns` is collinear, is
    dropped with a warning; with `drop_exact` so is one that fits exactly, for methods that divide
    by its variance. `nuisance` columns are partialled out first, and may be collinear.
    """
    require_terms(columns)
    x = columns.matrix if nuisance is None else np.hstack([nuisance, columns.matrix])
    own = slice(x.shape[1] - columns.width, None)
    units = units_of(sample, by)
    batch = grouped_least_squares(x, y, units)
    df = units.sizes - batch.kept[:, : own.start].sum(axis=1) - columns.width
    every = np.ones(len(y), dtype=bool)
    coefficients, bread = batch.coefficients[:, own], batch.bread[:, own, own]
    fits = UnitFits(
        sample, by, every, columns, y, coefficients, bread, batch.residuals, batch.rss, df
    )
    faults = _faults(fits, batch, drop_exact)
    usable = ~np.any(list(faults.values()), axis=0)
    if usable.sum() < fewest:
        raise _too_few(fits, faults, int(usable.sum()), fewest)
    return fits if usable.all() else _without(fits, faults, usable)


def _faults(fits: UnitFits, batch: BatchedFits, drop_exact: bool) -> dict[str, Mask]:
    """The units that cannot be used, by reason; each has one reason."""
    short = fits.df_residual <= 0
    lost = ~batch.kept[:, -fits.columns.width :] & ~short[:, None]
    terms = listing(np.array(fits.columns.names)[lost.any(axis=0)])
    collinear = np.any(lost, axis=1)
    return {
        "too few rows for its own regression": short,
        f"collinear or constant regressors ({terms})": collinear,
        "an exact fit": fits.exact & ~short & ~collinear & drop_exact,
    }


def _too_few(fits: UnitFits, faults: dict[str, Mask], left: int, fewest: int) -> EstimationError:
    plural = "entities" if fits.by == "entity" else "periods"
    causes = "".join(f"; {mask.sum():,} with {why}" for why, mask in faults.items() if mask.any())
    return EstimationError(
        f"Separate regressions are needed for at least {fewest} of the {plural}, and only {left} "
        f"can be fitted{causes}. Each needs more rows than coefficients, and terms that vary "
        "within it: use fewer terms or more data."
    )


def _without(fits: UnitFits, faults: dict[str, Mask], usable: Mask) -> UnitFits:
    sample, codes, names = fits.sample, fits.units.codes, np.array(fits.names)
    words = ("entity", "entities") if fits.by == "entity" else ("period", "periods")
    for why, mask in faults.items():
        if mask.any():
            number = counted(int(mask.sum()), *words)
            sample.warn(f"Dropped {number} with {why}: {listing(names[mask])}.")
            sample = sample.keep(~mask[codes], f"{words[0]} with {why}")
            codes = codes[~mask[codes]]
    used = usable[fits.units.codes]
    return UnitFits(
        sample,
        fits.by,
        used,
        fits.columns.with_matrix(fits.columns.matrix[used]),
        fits.y[used],
        fits.coefficients[usable],
        fits.bread[usable],
        fits.residuals[used],
        fits.rss[usable],
        fits.df_residual[usable],
    )


def mean_of_units(coefficients: Floats) -> tuple[Floats, Floats]:
    """The mean-group estimate, and its covariance Σ(b_i − b)(b_i − b)'/(N(N − 1))."""
    count, mean = len(coefficients), coefficients.mean(axis=0)
    deviations = coefficients - mean
    return mean, deviations.T @ deviations / (count * (count - 1))


def unit_parts(
    names: Sequence[str],
    terms: Sequence[str],
    coefficients: Floats,
    covariances: Floats | None = None,
    *,
    sizes: Integers | None = None,
    t_df: Integers | None = None,
    statistics: Mapping[str, Floats] | None = None,
) -> dict[str, ModelResult]:
    """A part for each row of `coefficients`, with the arithmetic done for all at once."""
    errors = np.full(coefficients.shape, np.nan)
    if covariances is not None:
        covariances = (covariances + covariances.transpose(0, 2, 1)) / 2
        errors = np.sqrt(np.maximum(np.diagonal(covariances, axis1=1, axis2=2), 0))
    p_values = _p_values(coefficients / np.where(errors > 0, errors, np.nan), t_df)
    tables = [table.tolist() for table in (coefficients, errors, p_values)]
    matrices, counts, dfs = (
        [None] * len(names) if one is None else one.tolist() for one in (covariances, sizes, t_df)
    )
    figures = {key: values.tolist() for key, values in (statistics or {}).items()}
    return {
        name: ModelResult(
            title=name,
            n_obs=counts[unit],
            estimate=dict(zip(terms, tables[0][unit], strict=True)),
            std_error=dict(zip(terms, tables[1][unit], strict=True)),
            p_value=dict(zip(terms, tables[2][unit], strict=True)),
            covariance=matrices[unit],
            t_df=dfs[unit],
            statistics={key: values[unit] for key, values in figures.items()},
        )
        for unit, name in enumerate(names)
    }


def entity_parts(
    sample: Sample,
    terms: Sequence[str],
    coefficients: Floats,
    covariances: Floats | None = None,
    t_df: int | None = None,
) -> dict[str, ModelResult]:
    """`unit_parts` for the sample's entities; a bootstrap's draws need none."""
    if in_draw():
        return {}
    names, sizes = unit_names(sample, "entity"), sample.entities.sizes
    dfs = None if t_df is None else np.full(len(names), t_df)
    return unit_parts(names, terms, coefficients, covariances, sizes=sizes, t_df=dfs)


def _p_values(ratios: Floats, t_df: Integers | None) -> Floats:
    if t_df is None:
        return signed_tail(ratios)
    p_values = np.empty(ratios.shape)
    for df in np.unique(t_df):
        p_values[t_df == df] = signed_tail(ratios[t_df == df], df)
    return p_values


def spread_figures(
    terms: Sequence[str], coefficients: Floats, means: Floats, note: str = ""
) -> list[Figure]:
    """For each of the first few terms, a histogram of the entities' coefficients."""
    if in_draw():
        return []
    return [
        Figure(
            f"Coefficients of {term} across entities",
            term,
            "Entities",
            [Series(term, (), coefficients[:, index].tolist(), style="histogram")],
            vertical=float(means[index]),
            note=f"{note} The line marks the estimated mean.".strip(),
        )
        for index, term in enumerate(terms[:_MOST_FIGURES])
    ]


def path_figures(
    time: str,
    labels: Sequence[str],
    terms: Sequence[str],
    coefficients: Floats,
    variances: Floats,
    t_df: Integers | None = None,
) -> list[Figure]:
    """For each of the first few terms, its coefficient by period with a pointwise 95% band."""
    from scipy.special import ndtri, stdtrit

    widths = ndtri(0.975) if t_df is None else stdtrit(t_df, 0.975)[:, None]
    margins = widths * np.sqrt(np.maximum(variances, 0))
    lower, upper = coefficients - margins, coefficients + margins
    return [
        Figure(
            f"Coefficient of {term} over time",
            time,
            term,
            [Series(term, labels, coefficients[:, index], lower[:, index], upper[:, index])],
            note="The band holds pointwise 95% intervals.",
        )
        for index, term in enumerate(terms[:_MOST_FIGURES])
    ]

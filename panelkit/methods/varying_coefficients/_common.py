"""What the family's methods share: samples, term lists and the dispersion of coefficients."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, SpecError, listing, suggestion
from panelkit.estimators.unit_fits import By, UnitFits, fit_units
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import COLLINEAR, column_norms, triangular_factor
from panelkit.numerics.symmetric import NEGLIGIBLE, scaled_eigenvalues
from panelkit.sample.design import Design, find_terms, independent, regressors
from panelkit.sample.formula import INTERCEPT, Formula, parse_terms
from panelkit.sample.options import FormulaOptions
from panelkit.sample.requirements import require_terms
from panelkit.sample.sample import Sample
from panelkit.spec import Fault

HSIAO = "Hsiao (2014), Analysis of Panel Data, 3rd edition, chapter 6"
SWAMY = "Swamy (1970), Efficient inference in a random coefficient regression model, Econometrica"
EXACT_FIT = "The model fits the outcome exactly, so no variance can be estimated. Check the data."
OWN_COEFFICIENTS = (
    "Sweeping out effects assumes slopes that all rows share, and here they differ. Add the "
    "category to the formula, as in C(season)."
)

# Terms of the formula, `Intercept` among them; one alone needs no brackets.
TermNames = Annotated[
    list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]


def check_terms(formula: Formula, key: str, names: Iterable[str] | None) -> None:
    """In a validator: refuse a term that the formula lacks. Levels are known only from data."""
    known = [INTERCEPT] * formula.intercept + [term.name for term in formula.terms]
    for name in names or ():
        if name not in known and "[" not in name and not _parses_to_terms(name, formula):
            raise Fault(f"The formula has no term '{name}'. {suggestion(name, known)}", key)


def _parses_to_terms(name: str, formula: Formula) -> bool:
    try:
        terms = parse_terms(name)
    except SpecError:
        return False
    return bool(terms) and set(terms) <= set(formula.terms)


def term_mask(sample: Sample, formula: Formula, columns: Design, names: Iterable[str]) -> Mask:
    """The columns that `names` stand for."""
    mask = np.zeros(columns.width, dtype=bool)
    for name in names:
        parsed = parse_terms(name) if _parses_to_terms(name, formula) else ()
        found = columns.of(*parsed)
        if not found.any():
            found[find_terms([name], columns.names, sample.dropped_terms)] = True
        mask |= found
    return mask


def regression_data(panel: Panel, options: FormulaOptions) -> tuple[Sample, Design, Floats]:
    """The sample, the terms that are not collinear in it, and the outcome."""
    sample = options.sample(panel)
    columns = regressors(sample, options.formula)
    require_terms(columns)
    return sample, independent(sample, columns), sample.numbers(options.formula.outcome)


def formula_fits(
    panel: Panel, options: FormulaOptions, by: By = "entity", *, drop_exact: bool = False
) -> UnitFits:
    """The formula, fitted to each entity or period."""
    fits = fit_units(*regression_data(panel, options), by=by, drop_exact=drop_exact)
    warn_of_exact_fits(fits)
    return fits


def warn_of_exact_fits(fits: UnitFits) -> None:
    if fits.exact.all():
        raise EstimationError(EXACT_FIT)
    if fits.exact.any():
        names = listing(np.array(fits.names)[fits.exact])
        fits.sample.warn(f"The fit is exact for {names}: check that the outcome varies there.")


def refuse_exact_fit(residuals: Floats, y: Floats) -> None:
    if np.linalg.norm(residuals) <= 1e-2 * COLLINEAR * np.linalg.norm(y):
        raise EstimationError(EXACT_FIT)


def slope_columns(sample: Sample, formula: Formula) -> Design:
    """The terms that remain beside a constant for each entity."""
    columns = regressors(sample, formula, absorbed=True)
    if not columns.width:
        raise EstimationError("There is no slope. Add a regressor to the formula.")
    why = "collinear with the entity constants or the terms before"
    return independent(sample, columns, sample.entities.demean(columns.matrix), why)


def without_rounding(values: Floats, original: Floats, groups: Groups) -> Floats:
    """`values`, zeroed in each group and column where they are rounding error of `original`."""
    real = groups.sums(values**2) > COLLINEAR**2 * groups.sums(original**2)
    cleaned: Floats = values * groups.expand(real)
    return cleaned


def constant_within_entities(sample: Sample, values: Floats, name: str, key: str) -> None:
    changes = values != sample.entities.expand(values[sample.entities.first])
    if changes.any():
        raise SpecError(
            f"`{key}` must be constant within each entity, but {name} changes at "
            f"{sample.describe_row(int(changes.argmax()))}. Use a trait of the entity."
        )


def whitening(matrix: Floats) -> Floats:
    """An upper triangle B such that matrix @ B has orthogonal columns of mean square 1."""
    if not matrix.shape[1]:
        return np.zeros((0, 0))
    factor = triangular_factor(matrix)
    scale = column_norms(factor)
    inverse = np.linalg.inv(factor / scale) * np.sign(np.diag(factor))
    return np.asarray(inverse / scale[:, None] * np.sqrt(len(matrix)))


def square_root(covariance: Floats) -> Floats:
    """L with LL' equal to a positive semidefinite matrix, whatever its units."""
    scale = np.sqrt(np.diag(covariance))
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(safe, safe))
    root: Floats = scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    return root


def crossed_columns(left: Floats, right: Floats) -> Floats:
    """Each column of `left` times each of `right`, those of `right` changing fastest."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def distinct_products(matrix: Floats) -> Floats:
    """The squares and pairwise products of the columns, in the order of `triu_indices`."""
    first, second = np.triu_indices(matrix.shape[1])
    products: Floats = matrix[:, first] * matrix[:, second]
    return products


def net_dispersion(fits: UnitFits, spread: Floats) -> Floats:
    """The `spread` of the unit fits less its sampling error, if that leaves a covariance."""
    net: Floats = spread - fits.covariances.mean(axis=0)
    if scaled_eigenvalues(net, np.sqrt(np.diag(spread)))[0] >= -NEGLIGIBLE:
        return net
    fits.sample.warn(
        "The unbiased estimate of the coefficients' dispersion has a negative eigenvalue, so "
        "their plain sample covariance is used, which overstates it."
    )
    return spread


def sample_dispersion(fits: UnitFits) -> Floats:
    return np.atleast_2d(np.cov(fits.coefficients, rowvar=False))


def dispersion_statistics(
    names: Sequence[str], dispersion: Floats, suffix: str = "", *, diagonal: bool = False
) -> dict[str, float]:
    """`var[x]` and `cov[x1, x2]`, or with a suffix `var_time[x]` and so on."""
    statistics = {f"var{suffix}[{name}]": dispersion[one, one] for one, name in enumerate(names)}
    if not diagonal:
        for one, other in combinations(range(len(names)), 2):
            statistics[f"cov{suffix}[{names[one]}, {names[other]}]"] = dispersion[one, other]
    return statistics


def fitted_rows(y: Floats, residuals: Floats, *, with_effects: bool = True) -> dict[str, Floats]:
    """`with_effects`, the fit has each entity's own coefficients, and otherwise their means."""
    fitted, kind = y - residuals, "with" if with_effects else "without"
    return {"residual": residuals, "fitted": fitted, f"fitted_{kind}_effects": fitted}


def interaction_names(terms: Sequence[str], traits: Sequence[str]) -> list[str]:
    """The names of `crossed_columns`; the constant times a trait is that trait."""
    return [trait if term == INTERCEPT else f"{term}:{trait}" for term in terms for trait in traits]

"""Long-run effects from the coefficients of a dynamic regression."""

from collections.abc import Hashable

import numpy as np

from panelkit.estimators.unit_fits import UnitFits
from panelkit.numerics.arrays import Floats, Mask
from panelkit.sample.design import Design
from panelkit.sample.formula import Term
from panelkit.sample.nodes import Call, Node
from panelkit.sample.outcome_lags import holds_outcome, unlagged

# A bias of this many standard errors lowers the coverage of a 95% interval to 90%.
_TOLERABLE_BIAS = 0.65


def outcome_lags(columns: Design, outcome: Node) -> Mask:
    return np.array([holds_outcome(source, outcome) for source in columns.sources], dtype=bool)


def lag_sums(columns: Design, skipped: Mask) -> tuple[list[str], Floats]:
    """The regressors, and a matrix that adds up the coefficients of each one's lags."""
    names: dict[Hashable, str] = {}
    members: dict[Hashable, list[int]] = {}
    for index, (name, source) in enumerate(zip(columns.names, columns.sources, strict=True)):
        if isinstance(source, Term) and not skipped[index]:
            key, label = _variable(name, source)
            names.setdefault(key, label)
            members.setdefault(key, []).append(index)
    sums = np.zeros((columns.width, len(names)))
    for position, indices in enumerate(members.values()):
        sums[indices, position] = 1.0
    return list(names.values()), sums


def _variable(name: str, term: Term) -> tuple[Hashable, str]:
    """Lags of a product belong together only if all its factors are lagged alike."""
    bases, distances = zip(*map(unlagged, term.factors), strict=True)
    if len(set(distances)) > 1:
        return name, name
    if name == term.name:
        return Term(bases), Term(bases).name
    for factor in term.factors:  # levels of a category
        inner = (
            factor.arguments[0] if isinstance(factor, Call) and factor.function == "C" else factor
        )
        name = name.replace(inner.name, unlagged(inner)[0].name)
    return name, name


def short_panel_bias(fits: UnitFits, lags: Mask, own: float = 0.0) -> float:
    """Roughly how far the mean of the entities' summed lag coefficients falls short.

    For an autoregression with a constant it is (1 + 3γ)/T (Kendall 1954), while the variance is
    (1 − γ²)/T; further regressors lower both alike. `own` is added to the sum to give γ.
    """
    persistence = np.clip(fits.coefficients[:, lags].sum(axis=1).mean() + own, -0.9, 0.9)
    variance = fits.covariances[:, lags][:, :, lags].sum(axis=(1, 2)).mean()
    return float(variance * (1 + 3 * persistence) / (1 - persistence**2))


def warn_of_bias(fits: UnitFits, what: str, bias: float, error: float, remedy: str) -> None:
    if abs(bias) > _TOLERABLE_BIAS * error:
        fits.sample.warn(
            f"With about {np.median(fits.units.sizes):.0f} periods, {what} is biased by roughly "
            f"{-bias:.2g}, which is {abs(bias) / error:.1f} standard errors, so its interval is "
            f"too often wrong. {remedy}"
        )

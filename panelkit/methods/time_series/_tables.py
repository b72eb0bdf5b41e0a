"""Published moments and critical values. `tables/SOURCES.txt` says where each comes from.

Values are interpolated linearly. Outside a table its edge is used, and `warn` is told.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from panelkit.methods.time_series._regression import Deterministic
from panelkit.numerics.arrays import Floats, Integers

Warn = Callable[[str], None]
Table = dict[str, Floats]


def ignore(message: str) -> None:
    """A `warn` for statistics that are not reported themselves."""


@cache
def _table(name: str, deterministic: Deterministic) -> Table:
    lines = (Path(__file__).parent / "tables" / f"{name}.csv").read_text("utf-8").split()
    header, *rows = (line.split(",") for line in lines)
    values = np.array([row[1:] for row in rows if row[0] == deterministic], dtype=np.float64)
    return dict(zip(header[1:], values.T, strict=True))


def _check_range(wanted: ArrayLike, grid: Floats, what: str, warn: Warn) -> None:
    for value in (np.min(wanted), np.max(wanted)):
        if not grid.min() <= value <= grid.max():
            warn(
                f"The published table covers {grid.min():g} to {grid.max():g} {what}, not "
                f"{value:g}. Its nearest edge is used, which is an approximation."
            )


def levin_lin_chu_moments(
    deterministic: Deterministic, periods: float | Floats, warn: Warn
) -> Floats:
    """The mean and standard deviation adjustments."""
    table = _table("levin-lin-chu-moments", deterministic)
    _check_range(periods, table["periods"], "periods", warn)
    return np.array([np.interp(periods, table["periods"], table[key]) for key in ("mean", "sd")])


def adf_moments(deterministic: Deterministic, lags: Integers, rows: Floats, warn: Warn) -> Floats:
    """The mean and the variance (first axis) of each ADF t-ratio."""
    table = _table("im-pesaran-shin-moments", deterministic)
    _check_range(lags, table["lags"], "lags", warn)
    tabulated = np.minimum(lags, table["lags"].max())
    moments = np.empty((2, *lags.shape))
    for order in np.unique(tabulated):
        entries, chosen = table["lags"] == order, tabulated == order
        grid = table["periods"][entries]
        _check_range(rows[chosen], grid, f"usable periods at lag order {order:g}", warn)
        for moment, key in zip(moments, ("mean", "variance"), strict=True):
            moment[chosen] = np.interp(rows[chosen], grid, table[key][entries])
    return moments


def tilde_moments(rows: Floats, warn: Warn) -> Floats:
    """The mean and variance (first axis) of each t-ratio that has the variance under the null."""
    table = _table("im-pesaran-shin-tilde-moments", "intercept")
    _check_range(rows, table["periods"], "usable periods", warn)
    return np.array([np.interp(rows, table["periods"], table[key]) for key in ("mean", "variance")])


def cips_critical_values(
    deterministic: Deterministic, entities: int, periods: int, warn: Warn
) -> dict[float, float]:
    """Critical values by level."""
    table = _table("cips-critical-values", deterministic)
    _check_range(entities, table["entities"], "entities", warn)
    _check_range(periods, table["periods"], "periods", warn)
    lengths = np.unique(table["periods"])

    def at(level: float, length: float) -> float:
        entries = (table["level"] == level) & (table["periods"] == length)
        sizes, values = table["entities"][entries], table["critical_value"][entries]
        return float(np.interp(entities, sizes, values))

    return {
        level: float(np.interp(periods, lengths, [at(level, length) for length in lengths]))
        for level in np.unique(table["level"]).tolist()
    }


def adf_normal_scores(ratios: Floats, deterministic: Deterministic) -> Floats:
    """Φ⁻¹ of MacKinnon's p-values. On this scale no p-value rounds to zero or one."""
    table = {key: column[0] for key, column in _table("mackinnon-1994-adf", deterministic).items()}
    clamped = np.clip(ratios, table["t_min"], table["t_max"])
    small = polyval(clamped, [table[f"small{power}"] for power in range(3)])
    large = polyval(clamped, [table[f"large{power}"] for power in range(4)])
    scores: Floats = np.where(clamped <= table["t_switch"], small, large)
    return scores

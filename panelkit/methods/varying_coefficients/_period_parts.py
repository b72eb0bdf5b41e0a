"""Coefficients by period as parts and as figures."""

from collections.abc import Sequence

import numpy as np

from panelkit.estimators.unit_fits import path_figures, unit_parts
from panelkit.figures import Figure
from panelkit.methods.varying_coefficients._mixed_model import Coefficients
from panelkit.numerics.arrays import Mask
from panelkit.results import ModelResult


def period_results(
    time: str,
    labels: Sequence[str],
    terms: Sequence[str],
    path: Coefficients,
    drawn: Mask,
    t_df: int | None = None,
) -> tuple[dict[str, ModelResult], list[Figure]]:
    """A part for each period, and a figure for each of the terms `drawn`."""
    names = [f"{time}[{label}]" for label in labels]
    variances = np.diagonal(path.covariance, axis1=1, axis2=2)[:, drawn]
    shown = np.array(terms)[drawn].tolist()
    dfs = None if t_df is None else np.full(len(labels), t_df)
    figures = path_figures(time, labels, shown, path.values[:, drawn], variances, dfs)
    return unit_parts(names, terms, path.values, path.covariance, t_df=dfs), figures

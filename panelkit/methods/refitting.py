"""The transformed regression behind a fitted linear model."""

from collections.abc import Callable
from typing import Any

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, SpecError
from panelkit.estimators.linear_fit import LinearFit
from panelkit.methods.examined import options_of
from panelkit.methods.linear.first_difference import first_difference_fit
from panelkit.methods.linear.pooled import pooled_fit
from panelkit.methods.linear.random_effects import random_effects_fit
from panelkit.methods.linear.within import within_fit
from panelkit.numerics.least_squares import EXACT_FIT
from panelkit.results import ModelResult
from panelkit.sample.fitted_rows import model_name

FITS: dict[str, Callable[[Panel, Any], LinearFit]] = {
    "pooled": pooled_fit,
    "within": within_fit,
    "first_difference": first_difference_fit,
    "random_effects": random_effects_fit,
}


def refit(panel: Panel, model: ModelResult) -> LinearFit:
    options = options_of(model)
    fit = FITS[model.method](panel, options)
    sample = fit.regression.sample
    y = sample.numbers(options.formula.outcome)
    if fit.df_residual <= 0 or fit.rss <= EXACT_FIT * (y @ y):
        raise EstimationError(
            f"The model {model_name(model)} fits the outcome exactly, so there are no residuals "
            "to examine. Check that the outcome varies."
        )
    same_fit = np.isclose(fit.rss, model.statistics["rss"], rtol=1e-6, atol=0)
    if sample.key != model.sample_key or not same_fit:
        raise SpecError(
            f"The model {model_name(model)} was fitted to other data. "
            "Give the test the panel that the model used."
        )
    return fit

"""Options that several methods share."""

import numpy as np
import pytest

from panelkit import PanelkitError, fit
from tests.methods.designs import latent_panel, linear_panel, mismeasured_panel
from tests.support import errors_of

LINEAR, LATENT = linear_panel(count=120, periods=3), latent_panel(count=100)
MODELS = {
    "rotating_panel": (LINEAR, {"formula": "y ~ x"}),
    "multilevel": (LINEAR, {"formula": "y ~ x", "levels": ["id"]}),
    "quantile_regression": (LINEAR, {"formula": "y ~ x", "effects": "none", "vcov": "cluster"}),
    "partially_linear": (LINEAR, {"formula": "y ~ x", "smooth": ["w"]}),
    "simulated_ml": (LATENT, {"formula": "y ~ x", "family": "tobit", "left": -1.0, "draws": 8}),
    "simulated_moments": (LATENT, {"formula": "d ~ x", "draws": 8}),
    "kernel_regression": (LINEAR, {"formula": "y ~ x", "at": [-0.5, 0.5]}),
    "short_distributed_lag": (linear_panel(count=400, periods=3), {"formula": "y ~ x"}),
    "measurement_error": (mismeasured_panel(), {"formula": "y ~ x + w", "mismeasured": "x"}),
}


def fitted(name, **changes):
    panel, options = MODELS[name]
    return fit(panel, method=name, **options | changes)


@pytest.mark.parametrize("name", list(MODELS)[:6])
def test_time_dummies_are_the_categories_of_time(name):
    written = fitted(name, formula=MODELS[name][1]["formula"] + " + C(t)")
    assert "t[3]" in written.terms
    assert fitted(name, time_dummies=True).estimate == pytest.approx(written.estimate)


@pytest.mark.parametrize("name", MODELS)
def test_the_bootstrap_agrees_with_the_formula(name):
    drawn = fitted(name, vcov="bootstrap", replications=40)
    assert drawn.estimate == fitted(name).estimate
    # With 40 draws a standard error has a relative noise of 11%.
    assert errors_of(drawn) == pytest.approx(errors_of(fitted(name)), rel=0.4)


@pytest.mark.parametrize("name", MODELS)
def test_no_covariance_leaves_the_parts_without_errors_too(name):
    result = fitted(name, vcov="none")
    for table in (result, *result.parts.values()):
        assert np.isnan(list(getattr(table, "std_error", {}).values())).all()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("quantile_regression", {"penalty": 1.0}),
        ("quantile_regression", {"estimator": "two_step"}),
        ("quantile_regression", {"quantile_weights": [1.0]}),
        ("partially_linear", {"effects": "none", "random_effects": True}),
        ("simulated_moments", {"left": 1.0}),
        ("simulated_ml", {"replications": 10}),
        ("short_distributed_lag", {"free_lags": 2}),
        ("short_distributed_lag", {"structure": "geometric", "order": 2}),
        ("measurement_error", {"estimator": "iv", "errors": "ma1"}),
    ],
)
def test_an_option_that_would_be_ignored_is_refused(name, options):
    with pytest.raises(PanelkitError, match="applies only with"):
        fitted(name, **options)

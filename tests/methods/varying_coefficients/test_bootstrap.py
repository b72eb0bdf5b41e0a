"""Where entities may be resampled, the bootstrap agrees with the analytic errors."""

import numpy as np
import pytest

from panelkit import fit
from tests.methods.varying_coefficients.simulated import changed, random_coefficients

VARIED = random_coefficients(n=50, periods=25)
EQUAL = changed(random_coefficients(n=50, periods=60, spread=0), half=lambda rows: rows.id % 2)


@pytest.mark.parametrize(
    ("panel", "method", "options"),
    [
        (VARIED, "swamy", {}),
        (VARIED, "mixed_coefficients", {"random": ["x"]}),
        (VARIED, "systematic_coefficients", {"varying": ["Intercept", "x"], "drivers": ["z"]}),
        (VARIED, "correlated_random_coefficients", {}),
        (EQUAL, "grouped_coefficients", {"groups": "half"}),
        (EQUAL, "pooled_mean_group", {}),
    ],
)
def test_bootstrap_and_none(panel, method, options):
    def run(**covariance):
        return fit(panel, method, formula="y ~ x + w", **options, **covariance)

    analytic, drawn = run(), run(vcov="bootstrap", replications=50, seed=2)
    assert drawn.estimate == analytic.estimate
    assert drawn.std_error["x"] == pytest.approx(analytic.std_error["x"], rel=0.35)
    assert np.isnan(run(vcov="none").std_error["x"])

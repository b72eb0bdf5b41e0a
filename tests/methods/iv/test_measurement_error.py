import numpy as np
import pytest

from panelkit import PanelkitError, fit
from tests.methods.designs import (
    assert_covers,
    assert_has_size,
    dummies,
    mismeasured_panel,
)
from tests.support import with_frame

PANEL = mismeasured_panel()
ESTIMATORS = ["contrast", "differences", "iv", "gmm"]


def corrected(panel=PANEL, formula="alone ~ x", **options):
    return fit(panel, method="measurement_error", formula=formula, mismeasured="x", **options)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_time_dummies_remove_common_trends(estimator):
    frame, options = PANEL.frame, {"estimator": estimator, "time_dummies": True, "vcov": "none"}
    trending = with_frame(PANEL, frame.assign(x=frame.x + frame.t**2, alone=frame.alone - frame.t))
    result = corrected(trending, **options)
    assert result.estimate == pytest.approx(corrected(**options).estimate)
    assert result.estimate["x"] == pytest.approx(1, abs=0.25)


def test_unbalanced_iv_with_other_terms_and_dummies_is_the_dense_formula():
    frame = PANEL.frame.sample(frac=0.85, random_state=0)
    result = corrected(with_frame(PANEL, frame), "y ~ w + x", estimator="iv", time_dummies=True)
    full = frame.set_index(["id", "t"]).reindex(PANEL.frame.set_index(["id", "t"]).index)
    rows = full.groupby("id").diff().assign(z=full.x.groupby("id").shift(2)).dropna().reset_index()
    x, z = (np.column_stack([rows.w, rows[name], dummies(rows.t)]) for name in ("x", "z"))
    coefficients = np.linalg.solve(z.T @ x, z.T @ rows.y)
    sums = dummies(rows.id).T @ (z.T * (rows.y.to_numpy() - x @ coefficients)).T
    influence = np.linalg.solve(z.T @ x, sums.T)[:2]
    assert result.terms == ["w", "x"]
    assert result.coefficients == pytest.approx(coefficients[:2])
    factor = len(sums) / (len(sums) - 1)
    assert result.covariance_matrix == pytest.approx(influence @ influence.T * factor)


def test_serially_correlated_noise_is_detected_and_allowed_for():
    panel = mismeasured_panel(count=6000, periods=6, carry=0.8)
    assert corrected(panel).parts["hansen"].p_value < 1e-4
    result = corrected(panel, errors="ma1")
    assert result.parts["hansen"].p_value > 0.01
    assert result.estimate["x"] == pytest.approx(1, abs=3 * result.std_error["x"])


@pytest.mark.parametrize("estimator", ["contrast", "differences", "gmm"])
def test_the_variance_of_the_noise_is_recovered(estimator):
    result = corrected(mismeasured_panel(count=6000), estimator=estimator, vcov="none")
    assert result.statistics["error_variance"] == pytest.approx(0.49, abs=0.03)
    assert not result.warnings


def test_the_contrast_is_bootstrapped_and_about_as_precise_as_differences():
    result = corrected(estimator="contrast", replications=60)
    assert result.std_error == pytest.approx(corrected(estimator="differences").std_error, rel=0.4)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_regressor_without_memory_is_flagged(estimator):
    result = corrected(mismeasured_panel(rho=0.0), estimator=estimator, vcov="none")
    assert "weak" in result.warnings[0]


def test_three_periods_cannot_tell_serial_correlation_from_moving_average_noise():
    assert not corrected(where="t <= 3", errors="heteroscedastic").warnings
    assert "weak" in corrected(where="t <= 3", errors="ma1").warnings[0]


def test_a_negative_variance_is_flagged():
    frame = PANEL.frame
    short_run = frame.assign(alone=frame.x + 0.5 * frame.x.groupby(frame.id).diff().fillna(0))
    result = corrected(with_frame(PANEL, short_run), estimator="differences")
    assert "negative" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formula": "y ~ w"}, "not a term"),
        ({"formula": "y ~ x + w", "estimator": "contrast"}, "alone"),
        ({"estimator": "contrast", "vcov": "cluster"}, "bootstrap"),
        ({"where": "t <= 2"}, "3 periods"),
        ({"where": "id > 1 or t > 1"}, "balanced"),
        ({"where": "id <= 15"}, "more entities"),
    ],
)
def test_what_is_not_identified_is_refused(options, words):
    with pytest.raises(PanelkitError, match=words):
        corrected(**options)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["differences", "gmm"])
def test_coverage_and_size(estimator):
    results = [corrected(mismeasured_panel(seed, 3000), estimator=estimator) for seed in range(300)]
    assert_covers(results, {"x": 1.0})
    assert_has_size([result.parts["hansen"] for result in results])

from pathlib import Path

import numpy as np
import pytest

import panelkit
from tests.methods.time_series.processes import assert_nominal_size, p_values, walks
from tests.support import open_panel, panel_of, with_frame


def unrelated(generator, entities=10):
    return panel_of(**{name: walks(generator, entities, 100) for name in "yxz"})


def related(generator, entities=20, periods=150, feedback=0.5):
    """y = 2x + an error that moves with the shocks of x."""
    shocks, noise = generator.standard_normal((2, entities, periods))
    x = shocks.cumsum(axis=1)
    return panel_of(y=generator.normal(size=(entities, 1)) + 2 * x + feedback * shocks + noise, x=x)


def regression(panel, formula="y ~ x", **options):
    return panelkit.fit(panel, method="cointegrating_regression", formula=formula, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "y ~ x", "replications": 300},
        {"formula": "y ~ x + z", "deterministic": "trend", "replications": 300},
        {"formula": "y ~ x", "deterministic": "none", "replications": 300, "seed": 2},
    ],
)
def test_size_of_pedroni(options):
    found = p_values(unrelated, "pedroni", 120, **options)
    for name in ("rho", "pp", "adf"):
        assert_nominal_size(found[name])


def test_size_of_pedronis_pooled_statistics():
    found = p_values(
        lambda one: unrelated(one, 30), "pedroni", 120, formula="y ~ x", replications=300
    )
    for name in ("panel_v", "panel_rho", "panel_pp", "panel_adf"):
        assert_nominal_size(found[name])


def test_size_of_kao_with_many_entities():
    found = p_values(lambda generator: unrelated(generator, 50), "kao", 120, formula="y ~ x + z")
    assert_nominal_size(found[""])


def test_size_of_mccoskey_kao_under_cointegration():
    assert_nominal_size(p_values(related, "mccoskey_kao", 120, formula="y ~ x")[""])


@pytest.mark.parametrize(
    ("method", "draw"), [("kao", related), ("pedroni", related), ("mccoskey_kao", unrelated)]
)
def test_power(method, draw):
    options = {"replications": 20} if method == "pedroni" else {}
    assert p_values(draw, method, 3, formula="y ~ x", **options)[""].max() < 0.001


@pytest.mark.parametrize("estimator", ["dols", "fmols", "group_fmols"])
def test_intervals_cover_the_slope_despite_endogeneity(estimator):
    generator = np.random.default_rng(1)
    fits = [regression(related(generator, 30, 200), estimator=estimator) for _ in range(80)]
    ratios = np.array([(fit.estimate["x"] - 2) / fit.std_error["x"] for fit in fits])
    assert abs(ratios.mean()) < 0.4
    assert 0.8 < ratios.std() < 1.3


def test_group_fmols_with_unequal_spans_averages_single_fits():
    panel = open_panel("parity_ragged", "country", "time")
    singles = [
        regression(with_frame(panel, frame), "ls ~ ld", estimator="fmols")
        for _, frame in panel.frame.groupby("country")
    ]
    result = regression(panel, "ls ~ ld", estimator="group_fmols")
    assert result.estimate["ld"] == pytest.approx(np.mean([one.estimate["ld"] for one in singles]))
    errors = [one.std_error["ld"] for one in singles]
    assert result.std_error["ld"] == pytest.approx(np.linalg.norm(errors) / len(errors))


def test_pooled_fmols_takes_unequal_spans():
    panel = related(np.random.default_rng(1), 40, 200)
    ragged = with_frame(panel, panel.frame[panel.frame.t > 3 * panel.frame.id])
    result = regression(ragged, estimator="fmols")
    assert abs(result.estimate["x"] - 2) < 2 * result.std_error["x"] < 0.01


def test_dols_is_within_with_leads_and_lags_that_reach_beyond_where():
    panel, where = related(np.random.default_rng(1)), "t > 20 and t < 100"
    formula = "y ~ x + lead(diff(x), 1) + diff(x) + lag(diff(x), 1)"
    within = panelkit.fit(panel, method="within", formula=formula, where=where)
    result = regression(panel, where=where)
    assert result.n_obs == within.n_obs
    assert {**result.estimate, **result.parts["short_run"].estimate} == pytest.approx(
        within.estimate
    )


def test_bootstrap_errors_are_near_the_clustered_ones():
    panel = related(np.random.default_rng(1), 60, 30)
    drawn = regression(panel, vcov="bootstrap", replications=100)
    assert drawn.std_error["x"] == pytest.approx(regression(panel).std_error["x"], rel=0.25)
    assert regression(panel, estimator="fmols", vcov="none").covariance is None


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bandwidth": 3}, "applies only"),
        ({"estimator": "fmols", "lags": 2}, "applies only"),
        ({"estimator": "fmols", "vcov": "cluster"}, "use `classical`"),
        ({"formula": "y ~ x - 1"}, "constant"),
        ({"formula": "y ~ 1"}, "needs a regressor"),
        ({"formula": "y ~ x + I(2 * x)", "estimator": "fmols"}, "collinear"),
        ({"formula": "y ~ x + I(2 * x)", "estimator": "group_fmols"}, "collinear"),
    ],
)
def test_bad_regressions(options, words):
    with pytest.raises(panelkit.PanelkitError, match=words):
        regression(related(np.random.default_rng(1)), **options)


@pytest.mark.parametrize("method", ["kao", "pedroni", "mccoskey_kao"])
def test_collinear_regressors_are_refused(method):
    with pytest.raises(panelkit.PanelkitError, match="collinear"):
        panelkit.run_test(
            related(np.random.default_rng(1)), method=method, formula="y ~ x + I(2 * x)"
        )


def test_the_parity_study_runs():
    study = Path(panelkit.__file__).parents[1] / "config/studies/purchasing_power_parity.yaml"
    results = panelkit.evaluate(study)
    levels, changes = results.tests["exchange_rate"], results.tests["exchange_rate_change"]
    assert changes.p_value < 0.05 < levels.p_value
    assert all(1 < fit.estimate["ld"] < 1.3 for fit in results.models.values())

import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelkit import PanelkitError, fit
from tests.methods.examples import example
from tests.methods.linear.panels import dummies, hat, simulated, warns
from tests.support import errors_of, panel_of, with_frame

MODEL = {"formula": "y ~ x + w + z", "endogenous": ["w", "z"]}


def endogenous_panel(seed, n=300, periods=4):
    """w and z are correlated with the effect, and x instruments z. All coefficients are 1."""
    generator = np.random.default_rng(seed)
    alpha, level, noise = generator.normal(size=(3, n, 1))
    x, w, errors = generator.normal(size=(3, n, periods))
    x, w, z = x + 2 * level, w + alpha + 3, level + alpha + noise
    return panel_of(y=1 + x + w + z + alpha + 2 * errors, x=x, w=w, z=z)


@pytest.mark.parametrize("method", ["hausman_taylor", "fixed_effects_filtered"])
def test_standard_errors_match_the_spread_of_the_estimates(method):
    results = [fit(endogenous_panel(seed), method, **MODEL) for seed in range(250)]
    ratios = np.array([(result.coefficients - 1) / errors_of(result) for result in results])
    assert_allclose(ratios.mean(axis=0), 0, atol=0.2)
    assert_allclose(ratios.std(axis=0), 1, atol=0.13)


def test_just_identified_hausman_taylor_is_the_two_step_estimator():
    panel = endogenous_panel(0)
    result, within = (
        fit(panel, "hausman_taylor", **MODEL),
        fit(panel, "within", formula="y ~ x + w"),
    )
    assert result.estimate == pytest.approx(fit(panel, "fixed_effects_filtered", **MODEL).estimate)
    assert_allclose(result.coefficients[1:3], within.coefficients)
    assert not result.warnings


def test_clustered_hausman_taylor_is_dense_two_stage_least_squares():
    panel = simulated(n=30, missing=0.2)
    options = {"formula": "y ~ x + w + z", "endogenous": ["z"], "small_sample": "plm"}
    result = fit(panel, "hausman_taylor", vcov="cluster", **options)
    frame = panel.frame.assign(one=1.0)
    x, entities = frame[["one", "x", "w", "z"]].to_numpy(), dummies(frame["id"])
    ratio = (result.statistics["sigma_entity"] / result.statistics["sigma_error"]) ** 2
    kept, means = (1 + entities @ entities.sum(axis=0) * ratio) ** -0.5, hat(entities)
    transform = np.eye(len(x)) - (1 - kept)[:, None] * means
    instruments = np.column_stack([x[:, 1:3], means @ x[:, 1:3], kept])
    solver = np.linalg.pinv(hat(instruments) @ transform @ x)
    coefficients = solver @ transform @ frame["y"]
    influence = solver * (transform @ (frame["y"].to_numpy() - x @ coefficients)) @ entities
    assert_allclose(result.coefficients, coefficients)
    assert_allclose(result.covariance_matrix, influence @ influence.T)
    assert warns(result, "weak")


@pytest.mark.parametrize("method", ["hausman_taylor", "fixed_effects_filtered"])
@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"endogenous": ["x", "w", "z"]}, "identified"),
        ({"formula": "y ~ x + z"}, "not a term"),
        ({"formula": "y ~ w + z", "time_dummies": True}, "identified"),
    ],
)
def test_bad_endogenous_terms_are_refused(method, options, words):
    with pytest.raises(PanelkitError, match=words):
        fit(endogenous_panel(0), method, **(MODEL | options))


def test_larger_instrument_sets_need_balance():
    with pytest.raises(PanelkitError, match="balanced"):
        fit(simulated(missing=0.2), "hausman_taylor", instrument_set="amemiya_macurdy", **MODEL)


def test_filtered_errors_agree_with_within_and_with_the_bootstrap():
    panel = endogenous_panel(1)
    panel = with_frame(panel, panel.frame.sample(frac=0.8, random_state=1))
    result = fit(panel, "fixed_effects_filtered", **MODEL)
    within = fit(panel, "within", formula="y ~ x + w", vcov="cluster")
    assert_allclose(errors_of(result)[1:3], errors_of(within))
    drawn = fit(panel, "fixed_effects_filtered", vcov="bootstrap", replications=300, **MODEL)
    assert_allclose(errors_of(result), errors_of(drawn), rtol=0.15)
    plain = fit(panel, "fixed_effects_filtered", small_sample="plm", **MODEL)
    factor = result.statistics["small_sample_factor"]
    assert_allclose(plain.covariance_matrix * factor, result.covariance_matrix)


def test_two_way_filter_recovers_entity_and_period_terms():
    generator, ratios = np.random.default_rng(1), []
    for _ in range(250):
        (alpha, z), (shock, r) = generator.normal(size=(2, 60, 1)), generator.normal(size=(2, 40))
        x, errors = generator.normal(size=(2, 60, 40))
        x, z, r = x + alpha + shock, z + 1, r + 1
        panel = panel_of(y=1 + x + z + r + alpha + shock + errors, x=x, z=z, r=r)
        result = fit(panel, "fixed_effects_filtered", formula="y ~ x + z + r", effects="twoway")
        ratios.append((result.coefficients - 1) / errors_of(result))
    assert_allclose(np.mean(ratios, axis=0), 0, atol=0.2)
    assert_allclose(np.std(ratios, axis=0), 1, atol=0.15)


def test_filter_without_time_varying_terms_is_the_between_estimator():
    panel = simulated(missing=0.2)
    result = fit(panel, "fixed_effects_filtered", formula="y ~ z")
    assert result.estimate == pytest.approx(fit(panel, "between", formula="y ~ z").estimate)


def test_filter_reports_the_first_stage_of_hausman_taylor():
    options = {"formula": "y ~ x + w + z", "endogenous": ["z"]}
    filtered, joint = (
        fit(simulated(n=60), method, **options)
        for method in ("fixed_effects_filtered", "hausman_taylor")
    )
    key = "first_stage_f[z]"
    assert filtered.statistics[key] == pytest.approx(joint.statistics[key])
    assert warns(filtered, "instruments are weak for z")


def test_rounding_in_a_trend_s_deviations_is_no_instrument():
    case = example("hausman_taylor")
    options = {**case.entry.written, "instrument_set": "breusch_mizon_schmidt"}
    in_decades = options["formula"].replace("exper", "I(exper / 10)")
    scaled = {**options, "formula": in_decades, "endogenous": ["I(exper / 10)", "wks", "ed"]}
    assert fit(case.panel, **scaled).estimate["ed"] == pytest.approx(
        fit(case.panel, **options).estimate["ed"]
    )

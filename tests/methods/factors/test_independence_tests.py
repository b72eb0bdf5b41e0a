import tracemalloc

import numpy as np
import pytest
from scipy import optimize, special

from panelkit import PanelkitError, fit, run_test
from panelkit.numerics import pair_correlations
from tests.methods.dependent_panels import assert_size, ring, warns, weights_file
from tests.support import panel_of, with_frame


def dependence(panel, **options):
    return run_test(panel, method="cross_dependence", **options)


def noise(seed, count, length):
    x, error = np.random.default_rng(seed).normal(size=(2, count, length))
    return panel_of(
        x=x, y=x + error, binary=1.0 * (x / 2 + error > 0), censored=(x + error).clip(0)
    )


@pytest.mark.parametrize("share", [1.0, 0.45])
@pytest.mark.parametrize("local", [False, True])
def test_blocks_agree_with_pairwise_correlations(monkeypatch, tmp_path, share, local):
    monkeypatch.setattr(pair_correlations, "_BLOCK_CELLS", 64)
    frame = noise(1, 21, 9).frame.sample(frac=share, random_state=1)
    frame.loc[(frame.id == 3) & (frame.t > 1), "y"] = 5.0
    frame = frame[frame.groupby("id").y.transform("nunique") > 1]
    table = frame.pivot(index="t", columns="id", values="y")
    linked = ring(21, (1, 4)) if local else np.ones((21, 21))
    pairs = np.triu((linked + linked.T)[np.ix_(table.columns - 1, table.columns - 1)], 1) > 0
    pairs &= table.corr().notna().to_numpy()
    rho, lengths = (
        table.corr().to_numpy()[pairs],
        (table.notna().T * 1.0 @ (table.notna() * 1.0)).to_numpy()[pairs],
    )
    options = {"spatial_weights": weights_file(tmp_path, linked)} if local else {}
    result = dependence(with_frame(noise(1, 2, 2), frame), formula="y ~ 1", **options)
    assert result.statistic == pytest.approx(np.sqrt(lengths) @ rho / np.sqrt(len(rho)))
    assert result.statistics["mean_abs_correlation"] == pytest.approx(np.abs(rho).mean())
    assert warns(result, "Left out") == (share < 1)


def test_many_entities_need_little_memory():
    panel = noise(2, 5000, 6)
    tracemalloc.start()
    result = dependence(panel, formula="y ~ x")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.statistics["n_pairs"] == 5000 * 4999 // 2
    assert peak < 5000**2 * 8 / 5


@pytest.mark.parametrize(
    ("variant", "shape"),
    [("cd", (30, 10)), ("lm", (5, 80)), ("scaled_lm", (15, 200)), ("bias_adjusted_lm", (25, 14))],
)
def test_size(variant, shape):
    panels = (noise(seed, *shape) for seed in range(200))
    assert_size([dependence(one, formula="y ~ x", variant=variant).p_value for one in panels])


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["cd", "bias_adjusted_lm", "bias_corrected_scaled_lm"])
def test_size_of_the_local_tests(tmp_path, variant):
    options = {"variant": variant, "spatial_weights": weights_file(tmp_path, ring(60))}
    p_values = []
    for seed in range(200):
        panel, source = noise(seed, 60, 20), {"formula": "y ~ x"}
        if variant == "bias_corrected_scaled_lm":
            source = {"model": fit(panel, method="within", **source)}
        p_values.append(dependence(panel, **source, **options).p_value)
    assert_size(p_values)


def test_a_link_in_one_direction_makes_a_pair(tmp_path):
    links, options = np.eye(4, k=1), {"formula": "y ~ x"}
    result = dependence(noise(1, 4, 9), spatial_weights=weights_file(tmp_path, links), **options)
    assert result.statistics["n_pairs"] == 3
    assert not result.warnings
    options |= {"where": "id != 3", "spatial_weights": weights_file(tmp_path, links)}
    assert warns(dependence(noise(1, 4, 9), **options), "no neighbours in the sample for id 4")


def test_size_of_the_bias_corrected_test_in_an_unbalanced_panel():
    p_values = []
    for seed in range(150):
        panel = noise(seed, 40, 16)
        model = fit(panel, method="within", formula="y ~ x", where="id > 20 or t > 6")
        p_values.append(dependence(panel, model=model, variant="bias_corrected_scaled_lm").p_value)
    assert_size(p_values)


@pytest.mark.slow
@pytest.mark.parametrize("residuals", ["generalized", "response"])
@pytest.mark.parametrize(("family", "outcome"), [("probit", "binary"), ("tobit", "censored")])
def test_size_with_limited_outcomes(family, outcome, residuals):
    options = {"formula": f"{outcome} ~ x", "family": family, "residuals": residuals}
    assert_size([dependence(noise(seed, 8, 50), **options).p_value for seed in range(200)])


def probit_mean(x, y):
    def loss(b):
        return -special.log_ndtr((2 * y - 1) * (b[0] + b[1] * x)).sum()

    b = optimize.minimize(loss, [0, 0]).x
    return special.ndtr(b[0] + b[1] * x)


def tobit_mean(x, y):
    def loss(b):
        z = (y - b[0] - b[1] * x) / np.exp(b[2])
        return -np.where(y > 0, -(z**2) / 2 - b[2], special.log_ndtr(z)).sum()

    b = optimize.minimize(loss, [0, 0, 0]).x
    z = (b[0] + b[1] * x) / np.exp(b[2])
    return np.exp(b[2]) * (z * special.ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))


@pytest.mark.parametrize(
    ("family", "outcome", "mean"),
    [("probit", "binary", probit_mean), ("tobit", "censored", tobit_mean)],
)
def test_response_residuals_and_entities_without_an_estimate(family, outcome, mean):
    frame = noise(3, 5, 50).frame
    frame.loc[frame.id == 5, outcome] = 0.0
    rows = [one for _, one in frame[frame.id < 5].groupby("id")]
    rho = np.corrcoef([one[outcome] - mean(one.x.values, one[outcome].values) for one in rows])
    panel = with_frame(noise(1, 2, 2), frame)
    result = dependence(panel, formula=f"{outcome} ~ x", family=family, residuals="response")
    assert result.statistic == pytest.approx(np.triu(rho, 1).sum() * np.sqrt(50 / 6), abs=1e-4)
    assert warns(result, "id 5: no finite")


def test_cd_warns_where_it_is_off_centre():
    panel = noise(4, 15, 12)
    for options, expected in [
        ({"method": "within"}, False),
        ({"method": "within", "effects": "twoway"}, True),
        ({"method": "within", "time_dummies": True}, True),
        ({"method": "within", "effects": "twoway", "weights": "id"}, True),
        ({"method": "cce"}, True),
        ({"method": "interactive_effects", "factors": 1}, True),
        ({"method": "interactive_effects", "factors": 0}, False),
    ]:
        model = fit(panel, formula="y ~ x", **options)
        assert warns(dependence(panel, model=model), "off centre") == expected
    assert warns(dependence(panel, formula="y ~ x", variant="lm", where="t < 7"), "too often")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "either `model` or `formula`"),
        ({"formula": "y ~ x", "residuals": "response"}, "applies only"),
        ({"formula": "y ~ x", "variant": "bias_corrected_scaled_lm"}, "within"),
        ({"formula": "y ~ x", "variant": "bias_adjusted_lm", "where": "id + t > 2"}, "balanced"),
        ({"formula": "y ~ x", "family": "tobit"}, "negative"),
        ({"formula": "y ~ x", "where": "id == 1"}, "No two entities"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(PanelkitError, match=words):
        dependence(noise(1, 5, 8), **options)


def dynamic_panel(seed, count=300, loading=0.0):
    generator = np.random.default_rng(seed)
    x, y = generator.normal(size=(2, count, 9))
    y += loading * generator.normal(size=(count, 1)) * np.array([1, -1, 2, 0, 2, -1, 1, -2, 1])
    y += x + generator.normal(size=(count, 1))
    for time in range(1, 9):
        y[:, time] += 0.5 * y[:, time - 1]
    return panel_of(x=x[:, 4:], y=y[:, 4:])


def sargan_difference(panel, formula="y ~ lag(y, 1) + x", **options):
    return run_test(panel, method="sarafidis_yamagata_robertson", formula=formula, **options)


@pytest.mark.parametrize("options", [{}, {"regressors": "predetermined", "demean": False}])
def test_size_and_power_of_the_sargan_difference(options):
    results = [sargan_difference(dynamic_panel(seed), **options) for seed in range(120)]
    assert_size([result.p_value for result in results])
    assert results[0].df == 6
    assert results[0].parts["regressors_only"].df == (7 if options else 10)
    assert sargan_difference(dynamic_panel(1, loading=1.0), **options).p_value < 0.001


@pytest.mark.slow
def test_size_of_the_sargan_difference_when_attrition_depends_on_the_effects():
    p_values = []
    for seed in range(150):
        generator = np.random.default_rng(seed)
        effect = 3 * generator.normal(size=(600, 1))
        x, y = generator.normal(size=(2, 600, 12)) + effect
        y += x
        for time in range(1, 12):
            y[:, time] += 0.5 * y[:, time - 1]
        panel = panel_of(x=x[:, 7:], y=y[:, 7:], effect=effect)
        p_values.append(sargan_difference(panel, where="t < 4 or effect > 0").p_value)
    assert_size(p_values)


def test_demeaning_removes_common_shocks():
    panel = dynamic_panel(1)
    shocked = with_frame(panel, panel.frame.eval("y = y + 5 * t ** 2"))
    assert sargan_difference(shocked).statistic == pytest.approx(sargan_difference(panel).statistic)
    assert sargan_difference(shocked, demean=False).statistic > 30


def test_a_negative_sargan_difference_has_p_value_one():
    results = (sargan_difference(dynamic_panel(seed, 22), where="t < 5") for seed in range(200))
    negative = next(result for result in results if result.statistic < 0)
    assert negative.p_value == 1
    assert warns(negative, "negative")
    with pytest.raises(PanelkitError, match="lag of the outcome"):
        sargan_difference(dynamic_panel(1), "y ~ x")

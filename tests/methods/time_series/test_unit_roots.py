import numpy as np
import pytest

import panelkit
from panelkit.methods.time_series import _simulation
from tests.methods.time_series.processes import (
    assert_nominal_size,
    autoregression,
    factor_walks,
    p_values,
    walks,
)
from tests.support import open_panel, panel_of, with_frame

WITH_LAGS = [
    "levin_lin_chu",
    "im_pesaran_shin",
    "fisher_unit_root",
    "westerlund_larsson",
    "chang_unit_root",
    "panic",
    "cips",
    "breitung",
]
EVERY_TEST = [*WITH_LAGS, "harris_tzavalis", "hadri"]


def run(method, values, **options):
    if method == "cips" and "subsample" not in options:
        options = {"replications": 20, **options}
    return panelkit.run_test(panel_of(y=values), method=method, variable="y", **options)


def some_walks(entities=6, periods=40):
    return walks(np.random.default_rng(2), entities, periods)


@pytest.mark.parametrize(
    ("method", "shape", "options"),
    [
        ("levin_lin_chu", (10, 100), {}),
        ("levin_lin_chu", (10, 100), {"deterministic": "trend"}),
        ("levin_lin_chu", (10, 100), {"deterministic": "none", "demean": True}),
        ("harris_tzavalis", (200, 6), {"deterministic": "none"}),
        ("harris_tzavalis", (200, 6), {}),
        ("harris_tzavalis", (200, 6), {"deterministic": "trend"}),
        ("im_pesaran_shin", (10, 50), {"demean": True}),
        ("im_pesaran_shin", (10, 100), {"lags": "bic", "max_lags": 2}),
        ("fisher_unit_root", (10, 100), {"deterministic": "none"}),
        ("westerlund_larsson", (10, 200), {}),
        ("chang_unit_root", (10, 100), {}),
        ("breitung", (20, 50), {"deterministic": "trend"}),
    ],
)
def test_size_on_independent_walks(method, shape, options):
    def draw(generator):
        values = walks(generator, *shape)
        return panel_of(y=values - values[:, :1])

    for values in p_values(draw, method, 120, variable="y", **options).values():
        assert_nominal_size(values)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("panic", {}),
        ("cips", {"replications": 500, "deterministic": "none"}),
        ("cips", {"replications": 500, "deterministic": "trend", "factors_from": ["x"]}),
    ],
)
def test_size_under_a_common_factor(method, options):
    def draw(generator):
        return panel_of(y=factor_walks(generator, 15, 60), x=factor_walks(generator, 15, 60))

    for values in p_values(draw, method, 120, variable="y", **options).values():
        assert_nominal_size(values)


@pytest.mark.parametrize("options", [{"deterministic": "trend"}, {"heteroscedastic": False}])
def test_size_of_hadri_on_noise(options):
    def draw(generator):
        return panel_of(y=generator.standard_normal((20, 100)))

    assert_nominal_size(p_values(draw, "hadri", 300, variable="y", **options)[""])


def test_subsampling_removes_the_excess_rejections_under_a_common_factor():
    def draw(generator):
        return panel_of(y=3 * walks(generator, 1, 120) + walks(generator, 10, 120))

    def size(**options):
        found = p_values(draw, "im_pesaran_shin", 120, variable="y", lags=0, **options)
        return np.mean(found[""] <= 0.05)

    assert size() > 0.2
    assert size(subsample=20) < 0.1


@pytest.mark.parametrize("method", EVERY_TEST)
def test_subsampling_is_the_share_of_extreme_blocks(method):
    values = some_walks()
    extra = {"lags": "aic", "max_lags": 1} if method in WITH_LAGS else {}
    result = run(method, values, subsample=30, **extra)
    blocks = [run(method, values[:, start : start + 30], **extra) for start in range(11)]
    for name, test in {"": result, **result.parts}.items():
        drawn = np.array([block.parts.get(name, block).statistic for block in blocks])
        sign = 1 if test.details.get("alternative") == "less" else -1
        assert test.p_value == np.mean(sign * drawn <= sign * test.statistic)
    assert "Only 11 blocks" in " ".join(result.warnings)


@pytest.mark.parametrize("method", WITH_LAGS)
def test_stationary_series_are_detected(method):
    values = autoregression(np.random.default_rng(1), 0.5, 10, 100)[..., 0]
    assert run(method, values).p_value < 0.05


@pytest.mark.parametrize("method", WITH_LAGS)
def test_a_criterion_finds_the_true_order(method):
    changes = autoregression(np.random.default_rng(1), 0.6, 4, 600)[..., 0]
    values = (changes - changes.mean(axis=1, keepdims=True)).cumsum(axis=1)
    chosen = run(method, values, lags="bic", max_lags=2)
    assert chosen.statistic == pytest.approx(run(method, values, lags=1).statistic)
    assert chosen.statistic != pytest.approx(run(method, values, lags=2).statistic)


@pytest.mark.parametrize("method", [name for name in EVERY_TEST if name != "cips"])
def test_demean_removes_period_means(method):
    values = some_walks()
    expected = run(method, values - values.mean(axis=0)).statistic
    assert run(method, values, demean=True).statistic == pytest.approx(expected)


@pytest.mark.parametrize("deterministic", ["none", "intercept", "trend"])
def test_simulated_cips_quantiles_match_pesarans_table(deterministic):
    result = run("cips", some_walks(20, 30), deterministic=deterministic, lags=0, replications=2000)
    figures = result.statistics
    for level in (5, 10):
        published = figures[f"table_critical_{level}"]
        assert figures[f"critical_{level}"] == pytest.approx(published, abs=0.04)


def test_the_cips_simulation_depends_on_the_seed_but_not_on_its_batches(monkeypatch):
    def draws():
        return _simulation.on_walks(lambda batch: batch[:, 0, -1], 50, (3, 10), seed=1)

    whole = draws()
    monkeypatch.setattr(_simulation, "_BATCH_CELLS", 100)
    assert np.array_equal(draws(), whole)
    first, second = (run("cips", some_walks(), seed=seed).statistics for seed in (1, 2))
    assert first["critical_5"] != second["critical_5"]


def test_truncation_clips_extreme_ratios():
    noise = np.random.default_rng(1).standard_normal((5, 300))
    assert run("cips", noise, lags=0).statistic < -10
    assert run("cips", noise, lags=0, truncate=True).statistic == pytest.approx(-6.19)


def test_sargan_bhargava_by_brute_force():
    values = some_walks()
    changes, figures = np.diff(values), []
    mean = changes.mean(axis=0)
    for own in changes:
        x = np.column_stack([np.ones(38), own[:-1], mean[1:], mean[:-1]])
        errors = own[1:] - x @ np.linalg.lstsq(x, own[1:])[0]
        figures.append((errors.cumsum() ** 2).sum() / 38**2 / (errors @ errors / 34))
    part = run("cips", values, deterministic="trend").parts["sargan_bhargava"]
    assert part.statistic == pytest.approx(np.mean(figures))


def test_levin_lin_chu_bandwidth():
    values = some_walks()
    assert run("levin_lin_chu", values).statistics["bandwidth"] == 11
    changes = np.diff(values)
    lagged = values[:, :-1]
    errors = changes - lagged * ((lagged * changes).sum(1) / (lagged**2).sum(1))[:, None]
    result = run("levin_lin_chu", values, bandwidth=0, lags=0, deterministic="none")
    expected = np.sqrt((changes**2).sum(axis=1) / (errors**2).sum(axis=1)).mean()
    assert result.statistics["sd_ratio"] == pytest.approx(expected)


def test_panic_tells_a_wandering_factor_from_stationary_remainders():
    generator = np.random.default_rng(1)
    factors = np.vstack([2 * walks(generator, 1, 200), generator.standard_normal((1, 200))])
    values = generator.standard_normal((40, 2)) @ factors + generator.normal(0, 0.3, (40, 200))
    result = run("panic", values, factors=2)
    assert result.p_value < 0.001
    assert result.parts["factor1"].p_value > 0.05 > result.parts["factor2"].p_value


def test_where_picks_the_stretch():
    values = some_walks()
    expected = run("fisher_unit_root", values[:, 10:]).statistic
    assert run("fisher_unit_root", values, where="t > 10").statistic == pytest.approx(expected)


@pytest.mark.parametrize(
    ("method", "shape", "options", "words"),
    [
        ("levin_lin_chu", (6, 15), {}, "covers 25 to 500 periods, not 15"),
        ("levin_lin_chu", (6, 40), {"long_run": "residual"}, "oversized"),
        ("im_pesaran_shin", (6, 200), {}, "covers 10 to 100 usable periods"),
        ("im_pesaran_shin", (6, 60), {"lags": 9}, "covers 0 to 8 lags"),
        ("cips", (6, 40), {}, "covers 10 to 200 entities"),
        ("westerlund_larsson", (10, 40), {}, "five times"),
    ],
)
def test_warnings(method, shape, options, words):
    assert words in " ".join(run(method, some_walks(*shape), **options).warnings)


@pytest.mark.parametrize("method", EVERY_TEST)
def test_faulty_series_are_refused_by_name(method):
    values = some_walks()
    values[2, 5] = np.nan
    if method in ("levin_lin_chu", "panic"):
        with pytest.raises(panelkit.PanelkitError, match="gap after id 3, t 5"):
            run(method, values)
    values[2] = 7.0
    with pytest.raises(panelkit.PanelkitError, match="constant over time for id 3"):
        run(method, values)
    with pytest.raises(panelkit.PanelkitError, match="too short for id 1"):
        run(method, values[:, :2])


@pytest.mark.parametrize("method", [name for name in [*WITH_LAGS, "hadri"] if name != "panic"])
def test_a_straight_line_is_refused_by_name(method):
    values = some_walks()
    values[3] = 0.1 * np.arange(40)
    options = {"deterministic": "trend"} if method == "hadri" else {}
    with pytest.raises(panelkit.PanelkitError, match="id 4 fits exactly"):
        run(method, values, **options)


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("im_pesaran_shin", {"deterministic": "none"}, "'intercept' or 'trend'"),
        ("im_pesaran_shin", {"max_lags": 3}, "applies only"),
        ("im_pesaran_shin", {"subsample": 40}, "below the 40 periods"),
        ("cips", {"demean": True, "factors_from": ["2 * y"]}, "applies only"),
        ("hadri", {"lags": 1}, "lags"),
        ("cips", {"factors_from": ["2 * y"]}, "collinear"),
        ("panic", {"factors": 6}, "no remainder"),
    ],
)
def test_bad_options(method, options, words):
    with pytest.raises(panelkit.PanelkitError, match=words):
        run(method, some_walks(), **options)


def test_cips_after_demeaning_is_the_mean_adf_ratio_and_keeps_its_size():
    result = run("cips", some_walks(), demean=True)
    plain = run("im_pesaran_shin", some_walks(), demean=True)
    assert result.statistic == pytest.approx(plain.statistics["t_bar"])
    assert "erases the period means" in " ".join(result.warnings)

    def draw(generator):
        return panel_of(y=walks(generator, 4, 25) + 3 * walks(generator, 1, 25))

    for values in p_values(draw, "cips", 100, variable="y", demean=True).values():
        assert_nominal_size(values)


@pytest.mark.parametrize("method", ["hadri", "harris_tzavalis"])
def test_tests_without_lags_accept_zero(method):
    assert run(method, some_walks(), lags=0).statistic == run(method, some_walks()).statistic


def test_westerlund_larsson_refuses_steps_of_one_size():
    with pytest.raises(panelkit.PanelkitError, match="steps of one size"):
        run("westerlund_larsson", np.sign(np.diff(some_walks())).cumsum(axis=1), lags=0)


def test_cips_refuses_series_whose_period_means_are_zero():
    values = some_walks()
    with pytest.raises(panelkit.PanelkitError, match="period means"):
        run("cips", values - values.mean(axis=0))


def test_subsampling_needs_a_balanced_panel_and_text_is_no_series():
    panel = open_panel("parity_ragged", "country", "time")
    with pytest.raises(panelkit.PanelkitError, match="balanced"):
        panelkit.run_test(panel, method="im_pesaran_shin", variable="ls", subsample=20)
    labelled = with_frame(panel, panel.frame.assign(kind="a"))
    with pytest.raises(panelkit.PanelkitError, match="categories"):
        panelkit.run_test(labelled, method="im_pesaran_shin", variable="kind")

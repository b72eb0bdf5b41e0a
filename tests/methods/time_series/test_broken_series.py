"""Unit-root and cointegration tests on unequal spans and gaps, and their adjusted p-values."""

import numpy as np
import pytest

import panelkit
from tests.methods.time_series.processes import assert_nominal_size, autoregression, walks
from tests.support import panel_of, with_frame

BY_STRETCH = [
    *((name, {"variable": "y"}) for name in ("hadri", "harris_tzavalis", "chang_unit_root")),
    ("westerlund_larsson", {"variable": "y"}),
    ("breitung", {"variable": "y", "deterministic": "trend"}),
    *((name, {"formula": "y ~ x"}) for name in ("kao", "mccoskey_kao", "dumitrescu_hurlin")),
    ("pedroni", {"formula": "y ~ x", "replications": 20}),
    ("cointegration_rank", {"variables": ["y", "x"], "replications": 20}),
]


def unrelated(generator, entities=12, periods=41):
    return panel_of(**{name: walks(generator, entities, periods) for name in "yx"})


def ragged(panel):
    """The same rows are absent in every panel of one size."""
    frame = panel.frame
    late, early = frame.t <= 4 * (frame.id % 3), frame.t > frame.t.max() - 6 * (frame.id % 2)
    return with_frame(panel, frame[~late & ~early & ((frame.t != 22) | (frame.id % 4 > 0))])


@pytest.mark.parametrize(("method", "options"), BY_STRETCH)
def test_a_stretch_after_a_gap_is_a_series_of_its_own(method, options):
    panel = unrelated(np.random.default_rng(1))
    frame = panel.frame[panel.frame.t != 21]
    apart = frame.assign(id=2 * frame.id + (frame.t > 21), t=frame.t % 21)
    broken, whole = (
        panelkit.run_test(with_frame(panel, one), method, **options) for one in (frame, apart)
    )
    assert broken.statistic == pytest.approx(whole.statistic)
    assert broken.n_entities == 12
    assert "24 unbroken stretches" in broken.details["gaps"]


def test_an_adf_regression_uses_the_rows_that_have_their_lags():
    panel, ratios = ragged(unrelated(np.random.default_rng(2))), []
    for _, frame in panel.frame.groupby("id"):
        y = frame.set_index("t").y.reindex(range(1, 42))
        rows = np.column_stack([y.diff(), y.shift(), y.diff().shift(), y.index, np.ones(41)])
        change, x = np.hsplit(rows[np.isfinite(rows).all(axis=1)], [1])
        slopes, rss = np.linalg.lstsq(x, change)[:2]
        ratios.append(slopes[0, 0] / np.sqrt(rss[0] / (len(x) - 4) * np.linalg.inv(x.T @ x)[0, 0]))
    result = panelkit.run_test(panel, "im_pesaran_shin", variable="y", deterministic="trend")
    assert result.statistics["t_bar"] == pytest.approx(np.mean(ratios))


def test_cips_does_not_jump_when_an_entity_joins():
    panel = ragged(unrelated(np.random.default_rng(3)))
    options = {"variable": "y", "replications": 20}
    moved = with_frame(panel, panel.frame.assign(y=panel.frame.y + 100 * panel.frame.id))
    first, second = (panelkit.run_test(one, "cips", **options) for one in (panel, moved))
    assert first.statistic == pytest.approx(second.statistic)


@pytest.mark.parametrize("method", ["fisher_unit_root", "breitung", "cips"])
def test_gaps_that_leave_too_little_are_refused_by_name(method):
    panel = unrelated(np.random.default_rng(4))
    frame = panel.frame[(panel.frame.id != 3) | (panel.frame.t % 3 > 0)]
    with pytest.raises(panelkit.PanelkitError, match="Gaps leave too little of the series of id 3"):
        panelkit.run_test(with_frame(panel, frame), method, variable="y")


def best_p_values(draw, method, draws, **options):
    generator = np.random.default_rng(1)
    results = [panelkit.run_test(draw(generator), method, **options) for _ in range(draws)]
    tests = [{"": one, **one.parts} for one in results]
    return {
        name: np.array(
            [one[name].statistics.get("adjusted_p_value", one[name].p_value) for one in tests]
        )
        for name in tests[0]
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("breitung", {"variable": "y"}),
        ("breitung", {"variable": "y", "deterministic": "trend"}),
        ("harris_tzavalis", {"variable": "y"}),
        ("im_pesaran_shin", {"variable": "y"}),
        ("chang_unit_root", {"variable": "y"}),
        ("cips", {"variable": "y", "replications": 500}),
        ("kao", {"formula": "y ~ x"}),
        ("pedroni", {"formula": "y ~ x", "replications": 500}),
    ],
)
def test_size_on_ragged_walks(method, options):
    found = best_p_values(lambda one: ragged(unrelated(one, 30, 50)), method, 200, **options)
    for values in found.values():
        assert_nominal_size(values)


def cointegrated(generator, root=0.5):
    x = walks(generator, 40, 30)
    return panel_of(y=x + autoregression(generator, root, 40, 30)[..., 0], x=x)


def stationary_pair(generator):
    values = autoregression(generator, 0.5 * np.eye(2), 200, 12)
    return panel_of(y=values[..., 0], x=values[..., 1])


@pytest.mark.parametrize(
    ("method", "draw", "options"),
    [
        ("fisher_unit_root", lambda one: unrelated(one, 100, 15), {"variable": "y"}),
        ("im_pesaran_shin", lambda one: unrelated(one, 80, 25), {"variable": "y", "lags": "aic"}),
        ("levin_lin_chu", lambda one: unrelated(one, 100, 15), {"variable": "y"}),
        ("mccoskey_kao", cointegrated, {"formula": "y ~ x"}),
        ("dumitrescu_hurlin", stationary_pair, {"formula": "y ~ x"}),
    ],
)
def test_an_adjusted_p_value_keeps_its_size_where_the_usual_one_fails(method, draw, options):
    generator = np.random.default_rng(1)
    results = [panelkit.run_test(draw(generator), method, **options) for _ in range(40)]
    wrong = [one for one in results if one.p_value < 0.05]
    assert len(wrong) >= 8
    assert np.mean(["adjusted_p_value" in " ".join(one.warnings) for one in wrong]) > 0.7
    assert sum(one.statistics["adjusted_p_value"] < 0.05 for one in results) <= 5


def test_mccoskey_kao_keeps_its_power():
    result = panelkit.run_test(
        unrelated(np.random.default_rng(5), 40, 60), "mccoskey_kao", formula="y ~ x"
    )
    assert result.statistics["adjusted_p_value"] < 0.001
    assert not result.warnings


@pytest.mark.parametrize(("method", "options"), [("kao", {}), ("pedroni", {"replications": 100})])
def test_every_form_finds_cointegration(method, options):
    panel = cointegrated(np.random.default_rng(6))
    result = panelkit.run_test(panel, method, formula="y ~ x", **options)
    assert max(part.p_value for part in result.parts.values()) < 0.001


def test_common_shocks_and_serial_correlation_are_named():
    generator = np.random.default_rng(7)
    own = walks(generator, 20, 60)
    assert not panelkit.run_test(panel_of(y=own), "breitung", variable="y").warnings
    shared = panel_of(y=own + walks(generator, 1, 60))
    assert "common shocks" in panelkit.run_test(shared, "breitung", variable="y").warnings[0]
    assert not panelkit.run_test(shared, "breitung", variable="y", demean=True).warnings
    persistent = panel_of(y=autoregression(generator, 0.4, 20, 60)[..., 0])
    assert "serially correlated" in panelkit.run_test(persistent, "hadri", variable="y").warnings[0]
    assert not panelkit.run_test(panel_of(y=own), "hadri", variable="y").warnings


def test_the_tabulated_moments_of_t_tilde_standardise_it():
    generator = np.random.default_rng(8)
    for periods in (7, 11, 31):
        panel = panel_of(y=walks(generator, 3000, periods))
        result = panelkit.run_test(panel, "im_pesaran_shin", variable="y", lags=0)
        assert abs(result.parts["t_tilde"].statistic) < 3


def test_a_cointegration_test_names_errors_that_entities_share():
    generator = np.random.default_rng(9)
    own, x, common = walks(generator, 20, 60), walks(generator, 20, 60), walks(generator, 1, 60)
    shared, through_x = panel_of(y=own + common, x=x), panel_of(y=own + x + common, x=x + common)
    for panel, is_named in ((shared, True), (through_x, False)):
        warnings = panelkit.run_test(panel, "kao", formula="y ~ x").warnings
        assert ("common shocks" in " ".join(warnings)) == is_named

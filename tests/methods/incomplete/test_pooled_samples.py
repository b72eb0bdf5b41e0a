import numpy as np
import pytest

from panelkit import PanelkitError, fit
from tests.methods.designs import assert_covers, linear_panel, with_constant
from tests.support import errors_of, with_frame

PANEL = linear_panel(count=40, periods=30, effect=0.0)
ACROSS = {"formula": "y ~ x + w", "where": "t == 1 and id > 1"}
OVER_TIME = {"formula": "y ~ x + lag(w, 1)", "where": "id == 1"}


def pooled(panel=PANEL, **options):
    options = {"cross_section": ACROSS, "time_series": OVER_TIME, "common": ["x"]} | options
    return fit(panel, method="pooled_samples", **options)


def test_conditional_adds_the_uncertainty_of_the_cross_section():
    result = pooled(estimator="conditional", time_series={**OVER_TIME, "formula": "y ~ x + w"})
    first = fit(PANEL, method="pooled", **ACROSS)
    assert result.estimate["x"] == pytest.approx(first.estimate["x"])
    assert result.std_error["x"] == pytest.approx(first.std_error["x"])
    across = result.parts["cross_section"]
    assert errors_of(across) == pytest.approx(errors_of(first)[[0, 2]])
    series = PANEL.frame.query("id == 1")
    own = with_constant(series, "w")
    slopes, rss, *_ = np.linalg.lstsq(own, series.y - first.estimate["x"] * series.x)
    carried = np.linalg.lstsq(own, series.x)[0] * first.std_error["x"]
    covariance = rss / 28 * np.linalg.inv(own.T @ own) + np.outer(carried, carried)
    assert result.parts["time_series"].coefficients == pytest.approx(slopes)
    assert result.parts["time_series"].covariance_matrix == pytest.approx(covariance)


@pytest.mark.parametrize(("rows", "slope"), [(12, 1.0), (30, 21.0)])
def test_the_higher_of_two_modes_is_found(rows, slope):
    frame = PANEL.frame.query(f"t <= {rows} and id <= 20")
    frame["y"] += 20 * frame.x * (frame.id == 1)
    result = pooled(with_frame(PANEL, frame))
    assert result.estimate["x"] == pytest.approx(slope, abs=1)
    assert result.parts["pooling"].p_value < 1e-6
    curves = result.figures[0].series
    peaks = [curve.x[np.argmax(curve.y)] for curve in curves]
    assert peaks == pytest.approx([1, 21, result.estimate["x"]], abs=1)
    assert [max(curve.y) for curve in curves] == [1, 1, 1]


def test_files_of_their_own_need_neither_keys_nor_the_columns_of_the_study(tmp_path):
    frame = PANEL.frame.rename(columns={"x": "income", "t": "year"})
    across, series = tmp_path / "households.csv", tmp_path / "years.csv"
    frame.query("year == 1 and id > 1")[["y", "income", "w"]].to_csv(across, index=False)
    frame.query("id == 1").drop(columns="id")[::-1].to_csv(series, index=False, sep=";")
    options = {
        "cross_section": {"path": across, "formula": "y ~ income + w"},
        "time_series": {"path": series, "formula": "y ~ income + lag(w, 1)", "time": "year"},
        "common": ["income"],
    }
    result = pooled(**options)
    assert result.coefficients == pytest.approx(pooled().coefficients)
    assert result.n_obs == pooled().n_obs == 68
    assert not result.warnings
    del options["time_series"]["time"]
    with pytest.raises(PanelkitError, match="no `time`"):
        pooled(**options)


def test_several_common_terms_and_a_shared_where():
    series = {**OVER_TIME, "formula": "y ~ w + x"}
    result = pooled(common=["x", "w"], time_series=series, where="t <= 20", vcov="none")
    assert result.estimate == pytest.approx({"x": 1, "w": -0.5}, abs=0.4)
    assert (result.n_obs, result.parts["pooling"].df, result.figures) == (59, 2, ())
    assert np.isnan(errors_of(result.parts["time_series"])).all()


def test_overlap_is_flagged():
    overlapping = {"formula": "y ~ x", "where": "t == 2"}
    assert "overlap in 1 row" in pooled(cross_section=overlapping).warnings[0]


def test_a_common_term_must_be_in_both_formulas_and_vary_in_both():
    with pytest.raises(PanelkitError, match="lacks w"):
        pooled(common=["w"])
    both = {"formula": "y ~ t"}
    with pytest.raises(PanelkitError, match="constant or collinear"):
        pooled(common=["t"], cross_section=ACROSS | both, time_series=OVER_TIME | both)


@pytest.mark.slow
def test_conditional_intervals_cover():
    panels = (linear_panel(seed, 50, 50, effect=0.0) for seed in range(300))
    series = {**OVER_TIME, "formula": "y ~ x + I(w + 2 * x)"}
    results = [
        pooled(
            one,
            estimator="conditional",
            time_series=series,
            common=["x"],
            cross_section={**ACROSS, "formula": series["formula"]},
        )
        for one in panels
    ]
    assert_covers([one.parts["time_series"] for one in results], {"I(w + 2 * x)": -0.5})

"""On a sample where a model holds, refits to its drawn panels find the drawn truth."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from panelkit import PanelkitError, fit
from panelkit.simulation.fits import Changes, redraw
from panelkit.simulation.subject import Subject
from tests.simulation.sound_samples import CASES, MARKET, leaving, market, selected, stationary
from tests.support import with_frame

OUTCOMES = {"q", "p", "w", "s", "o", "y", "d", "seen", "left", "how", "gsp"}


def source_of(panel, model, changed=None):
    subject = Subject.of_model(model, panel, {}, Path())
    return redraw(subject, model, Changes(changed or {}, errors="covariance"))


def drawn(panel, options, count):
    source = source_of(panel, fit(panel, **options))
    return [source.draw(np.random.default_rng(seed)) for seed in range(count)]


@pytest.mark.parametrize("name", CASES)
def test_refits_scatter_around_a_coefficient_that_is_set(name):
    make, options, term = CASES[name]
    panel, model = make(), fit(make(), **options)
    error = model.std_error[term]
    value = model.estimate[term] - 5 * error
    source = source_of(panel, model, {term: value})
    panels = [source.draw(np.random.default_rng(seed)) for seed in range(3)]
    bare = {key: one for key, one in options.items() if key != "replications"}
    bare |= {"vcov": "none"} if bare != options else {}
    found = np.array([fit(one, **bare).estimate[term] for one in panels])
    assert source.truth[term] == pytest.approx(value)
    assert found.mean() == pytest.approx(value, abs=2 * error)
    assert 0.15 < found.std(ddof=1) / error < 3

    before, after = (one.frame.set_index([one.entity, one.time]) for one in (panel, panels[0]))
    kept = [key for key in before if key not in {*OUTCOMES, *options.get("variables", ())}]
    before, after = before.loc[after.index, kept], after[kept]
    pd.testing.assert_frame_equal(after.fillna(before) if name == "attrition" else after, before)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_intervals_cover_the_drawn_truth(name):
    make, options, _ = CASES[name]
    count = 60 if name == "distance" else 200  # each of its fits is a slow bootstrap
    result = fit(make(), **options, calibrate=count)
    coverages = [one for key, one in result.statistics.items() if key.startswith("coverage[")]
    coverages = [one for one in coverages if not np.isnan(one)]  # `spatial_error` has no interval
    print(f"{name}: mean coverage {np.mean(coverages):.1%}, least {min(coverages):.1%}")
    assert result.statistics["calibration_draws"] >= 0.95 * count
    assert min(coverages) >= 0.86
    assert 0.9 <= np.mean(coverages) <= 0.99


def test_a_drawn_price_is_as_endogenous_as_the_observed_one():
    panels = [market(), *drawn(market(), MARKET, 1)]
    observed, again = (fit(one, "within", formula="q ~ p + z").estimate["p"] for one in panels)
    assert again == pytest.approx(observed, abs=0.1)
    assert again < 0.8


def test_an_entitys_rows_end_at_its_drawn_exit():
    (frame,) = (one.frame for one in drawn(leaving(), CASES["hazard"][1], 1))
    is_last = ~frame["id"].duplicated(keep="last")
    assert frame["left"][~is_last].sum() == 0 < frame["left"][is_last].sum()
    censored = frame[is_last & (frame["left"] == 0)].set_index("id")["t"]
    assert censored.equals(leaving().frame.groupby("id")["t"].max()[censored.index])


def test_censoring_a_record_leaves_the_retention_equation_true():
    options = CASES["attrition"][1]
    truth = fit(leaving(), **options).parts["retention"]
    refit = fit(drawn(leaving(), options, 1)[0], **options).parts["retention"]
    assert refit.estimate == pytest.approx(truth.estimate, abs=0.2)


def test_what_a_draw_would_lack_is_named():
    with pytest.raises(PanelkitError, match="only `retention` has"):
        fit(leaving(), **CASES["attrition"][1] | {"retention": ["x"]}, calibrate=2)
    frame = selected().frame
    hidden = with_frame(selected(), frame.assign(w=frame["x"].where(frame["d"] == 1) ** 2))
    with pytest.raises(PanelkitError, match="lack the outcome's terms"):
        fit(hidden, **CASES["selection by period"][1] | {"formula": "seen ~ x + w"}, calibrate=2)
    with pytest.raises(PanelkitError, match="Set only one"):
        source_of(selected(), fit(selected(), **CASES["switching"][1]), {"ate": 0, "att": 0})
    with pytest.raises(PanelkitError, match="no single solution"):
        fit(market(), **MARKET | {"endogenous": []}, calibrate=2)
    with pytest.raises(PanelkitError, match="from before the data"):
        fit(market(), "short_distributed_lag", formula="q ~ x", calibrate=2)
    with pytest.raises(PanelkitError, match="moment conditions, and no distribution"):
        fit(market(), "quasi_difference_gmm", formula="q ~ x", calibrate=2)
    with pytest.raises(PanelkitError, match="system explodes"):
        fit(stationary(30, 100, 0.0, 0.5), **CASES["global"][1], foreign_lags=0, calibrate=2)

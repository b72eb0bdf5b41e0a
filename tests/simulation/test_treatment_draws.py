"""`calibrate` on the difference-in-differences estimators."""

from pathlib import Path

import numpy as np
import pytest

from panelkit import PanelkitError, fit, run_test
from panelkit.simulation.fits import Changes, redraw
from panelkit.simulation.subject import Subject
from tests.support import panel_of, with_frame

TREATED = {"formula": "y ~ x", "adoption": "date"}


def staggered(dates=(4, 6, 0), count=60, persistence=0.0, shared=0.0):
    generator, shape = np.random.default_rng(1), (count, 8)
    date, state = np.resize(dates, count)[:, None], np.arange(count)[:, None] % 12
    x, errors = generator.normal(size=(2, *shape))
    errors += shared * generator.normal(size=(12, 8))[state[:, 0]]
    for period in range(1, 8):
        errors[:, period] += persistence * errors[:, period - 1]
    effect = (date > 0) * np.maximum(np.arange(1, 9) - date + 1, 0)
    y = generator.normal(size=(count, 1)) + np.arange(8) + x + effect + errors
    panel = panel_of(y=y, x=x, date=date, state=state, w=generator.uniform(1, 2, (count, 1)))
    return with_frame(panel, panel.frame[(panel.frame["id"] < 3) | (x.ravel() < 1.7)])


def drawing(panel, model, **changes):
    return redraw(Subject.of_model(model, panel, {}, Path()), model, Changes(**changes))


def coverage(panel, draws=60, **options):
    result = fit(panel, "difference_in_differences", **TREATED, **options, calibrate=draws)
    assert abs(result.statistics["bias[att]"]) < 0.25
    return result.statistics["coverage[att]"]


@pytest.mark.parametrize("estimator", ["twoway", "by_cohort", "imputation"])
def test_a_sound_design_is_covered(estimator):
    assert coverage(staggered(), estimator=estimator, weights="w") > 0.85


def test_one_treated_entity_is_not_covered():
    assert coverage(staggered([5] + [0] * 59)) < 0.5


def test_errors_that_ignore_serial_correlation_are_not_covered():
    panel = staggered((5, 0), count=120, persistence=0.9)
    assert coverage(panel, 100, vcov="robust") < 0.85 < coverage(panel, 100)


def test_draws_keep_the_correlation_inside_clusters():
    panel, options = staggered((5, 0), 120, shared=1.0), {**TREATED, "estimator": "imputation"}
    model = fit(
        panel, "difference_in_differences", vcov={"type": "cluster", "by": "state"}, **options
    )
    source, generator = drawing(panel, model), np.random.default_rng(0)
    first, second = (source.draw(generator).frame for _ in range(2))
    noise = first["y"] - second["y"]
    between = noise.groupby([first["state"], first["t"]]).transform("mean")
    assert between.var() / noise.var() == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize(
    "options",
    [
        {"window": [-2, 2]},
        {"estimator": "by_cohort", "controls": "not_yet"},
        {"estimator": "imputation", "window": [-3, 2]},
    ],
)
def test_terms_can_be_set(options):
    panel = staggered()
    model = fit(panel, "event_study", **TREATED, **options)
    wanted = {"event[-2]": 0.3, "event[2]": -1.0}
    truth = drawing(panel, model, coefficients=wanted).truth
    assert {term: truth[term] for term in wanted} == pytest.approx(wanted, abs=1e-5)
    with pytest.raises(PanelkitError, match="parallel trends"):
        drawing(panel, model, gamma=0.5)


def test_a_wald_test_of_an_event_study_is_calibrated():
    panel = staggered()
    model = fit(panel, "event_study", **TREATED, estimator="by_cohort")
    calibrate = {"replications": 39, "power": False}
    test = run_test(panel, "wald", model=model, restrictions=["event[1] = 0"], calibrate=calibrate)
    assert test.statistics["actual_size"] < 0.2
    assert test.statistics["calibrated_p_value"] == 1 / 40


def test_synthetic_did_is_drawn():
    panel = panel_of(**{"y": np.random.default_rng(0).normal(size=(15, 8))})
    options = {"formula": "y ~ 1", "treatment": "id < 3 and t > 5", "replications": 10}
    result = fit(panel, "synthetic_did", **options, calibrate=20)
    assert abs(result.statistics["bias[att]"]) < 0.4
    assert result.statistics["coverage[att]"] > 0.6

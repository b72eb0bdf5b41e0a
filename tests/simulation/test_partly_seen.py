"""Draws of selected outcomes and censored spells give back the model that they come from."""

from pathlib import Path

import numpy as np
import pytest

from panelkit import PanelkitError, fit
from panelkit.simulation.fits import Changes, redraw
from panelkit.simulation.subject import Subject
from tests.support import panel_of, with_frame

SELECTED = {"formula": "y ~ x", "selection": "d ~ x + z"}


def selected(count, spread=0.0):
    generator = np.random.default_rng(0)
    x, z, u, v = generator.normal(size=(4, count, 4))
    a, b = spread * generator.normal(size=(2, count, 1))
    d = 0.5 * x + z + 0.6 * (u + a) + 0.8 * (v + b) > 0
    return panel_of(x=x, z=z, d=1.0 * d, y=np.where(d, 1 + x + 2 * u + 1.5 * a, np.nan))


def drawn_and_refitted(panel, **options):
    model = fit(panel, **options)
    source = redraw(Subject.of_model(model, panel, {}, Path()), model, Changes())
    drawn = source.draw(np.random.default_rng(1))
    again = fit(drawn, **options)
    assert again.estimate != model.estimate
    errors = np.sqrt(np.diag(model.parameter_covariance_matrix))
    for (name, value), error in zip(model.parameters.items(), errors, strict=True):
        assert again.parameters[name] == pytest.approx(value, abs=3.5 * np.fmin(error, 0.1)), name
    return drawn


@pytest.mark.parametrize("estimator", ["two_step", "ml"])
def test_selection_is_drawn_with_the_outcome(estimator):
    panel = selected(1000)
    drawn = drawn_and_refitted(panel, method="heckman_selection", estimator=estimator, **SELECTED)
    assert 0.15 < (drawn.frame["d"] != panel.frame["d"]).mean() < 0.4


def test_both_effects_are_drawn():
    drawn_and_refitted(selected(500, 1.0), method="random_effects_selection", nodes=6, **SELECTED)


def test_selection_needs_its_own_column_and_the_terms_of_all_rows():
    panel = selected(100)
    lacking = with_frame(panel, panel.frame.assign(w=panel.frame["x"].where(panel.frame["d"] == 1)))
    for options, words in [
        ({"formula": "y ~ w"}, "lack the outcome's terms"),
        ({"selection": "I(not missing(y)) ~ x + z"}, "made from the outcome"),
    ]:
        with pytest.raises(PanelkitError, match=words):
            fit(lacking, "heckman_selection", **{**SELECTED, **options}, calibrate=2)


@pytest.mark.parametrize("frailty", ["none", "gamma"])
def test_spells_are_censored_as_in_the_sample(frailty):
    generator, shape = np.random.default_rng(0), (1000, 3)
    x, limits = generator.normal(size=shape), np.minimum(generator.exponential(2, shape), 1.5)
    rates = np.exp(0.5 * x) * (generator.gamma(2, 0.5, (1000, 1)) if frailty == "gamma" else 1)
    ends = (generator.exponential(size=shape) / rates) ** (1 / 1.5)
    panel = panel_of(x=x, y=np.minimum(ends, limits), ended=1.0 * (ends <= limits))
    drawn = drawn_and_refitted(
        panel, method="parametric_hazard", formula="y ~ x", event="ended", frailty=frailty
    )
    assert drawn.frame["y"].max() == 1.5
    for name in ("y", "ended"):
        assert drawn.frame[name].mean() == pytest.approx(panel.frame[name].mean(), abs=0.03)

"""Reweighting the entities gives what refitting the drawn panel gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelkit import fit
from panelkit.inference.fit import Fit
from panelkit.methods.job import Job
from tests.support import panel_of


def selected_panel():
    generator, ids = np.random.default_rng(3), np.c_[:90]
    x, w, u, v = generator.normal(size=(4, 90, 3))
    d = 1.0 * (0.3 + w + u > 0)
    y = np.where(d * (ids > 1) > 0, x + u + v, np.nan)
    return panel_of(y=y, d=d, x=x, w=w, size=1 + ids % 3, state=ids % 9, rare=1 * (ids % 44 == 5))


@pytest.mark.parametrize(
    ("options", "is_ever_degenerate"),
    [
        (
            {"replications": 8, "weights": "size", "where": "id + t > 6", "time_dummies": True},
            False,
        ),
        ({"vcov": {"type": "jackknife", "by": "state"}}, False),
        ({"replications": 12, "formula": "y ~ x + rare"}, True),
    ],
)
def test_draws_equal_full_refits(options, is_ever_degenerate, monkeypatch):
    options = {"formula": "y ~ x", "selection": "d ~ x + w", **options}
    refits, refit = [], Job.refit
    monkeypatch.setattr(Job, "refit", lambda *given: refits.append(1) or refit(*given))
    quick = fit(selected_panel(), "correlated_effects_selection", **options)
    assert bool(refits) == is_ever_degenerate
    monkeypatch.setattr(Fit, "shortcut", lambda *_: None)
    plain = fit(selected_panel(), "correlated_effects_selection", **options)
    assert (quick.warnings, quick.details) == (plain.warnings, plain.details)
    assert_allclose(quick.parameter_covariance, plain.parameter_covariance, rtol=1e-6, atol=1e-10)
    assert quick.parts["selection"].std_error == pytest.approx(plain.parts["selection"].std_error)

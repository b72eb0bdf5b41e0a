"""The shortcuts of the bootstraps and the jackknife, against refits by brute force."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from panelkit import Panel, PanelkitError, fit
from panelkit.inference.fit import Fit
from panelkit.inference.wild_bootstrap import Draws
from panelkit.methods.job import Job
from tests.support import errors_of


def plants():
    generator = np.random.default_rng(3)
    frame = pd.DataFrame({"id": np.repeat(np.arange(96), 6), "t": np.tile(np.arange(6), 96)})
    noise = pd.DataFrame(generator.normal(size=(len(frame), 5)), columns=list("xzquv"))
    frame = pd.concat([frame, noise], axis=1).eval("state = id % 16\ncell = id % 13 * 6 + t")
    frame = frame.eval("p = z + q + v + u / 2\ny = x + 0.1 * p + u + state\nw = 1 + id % 3 + t")
    return frame[generator.random(len(frame)) > 0.1]


FRAME = plants()
PANEL = Panel(FRAME, entity="id", time="t")
IV = {"formula": "y ~ x + p", "endogenous": ["p"], "instruments": ["z", "q"]}
PLAIN = [
    {"method": "pooled", "weights": "w"},
    {"method": "first_difference"},
    {"method": "within", "effects": "twoway", "weights": "w"},
    {"method": "within", "absorb": ["cell"]},
    {"method": "within", "effects": "twoway", "absorb": [{"by": "id", "slopes": ["t"]}]},
]


@pytest.mark.parametrize("model", PLAIN)
@pytest.mark.parametrize(
    "vcov",
    [
        {"type": "bootstrap", "replications": 8},
        {"type": "bootstrap", "by": "state", "replications": 8},
        {"type": "jackknife", "by": "state"},
        {"type": "jackknife", "by": "t"},
    ],
)
def test_reweighting_equals_refitting(model, vcov, monkeypatch):
    quick = fit(PANEL, formula="y ~ x + p", vcov=vcov, **model)
    monkeypatch.setattr(Fit, "shortcut", lambda self, clusters: None)
    refitted = fit(PANEL, formula="y ~ x + p", vcov=vcov, **model)
    assert_allclose(quick.covariance_matrix, refitted.covariance_matrix, rtol=1e-7)
    assert quick.t_df == refitted.t_df


def test_a_jackknife_that_loses_a_term_is_refused():
    with pytest.raises(PanelkitError, match="without each cluster"):
        fit(
            PANEL,
            "pooled",
            formula="y ~ x + I(state == 3)",
            vcov={"type": "jackknife", "by": "state"},
        )


def test_a_bootstrap_that_would_split_entities_is_refused():
    with pytest.raises(PanelkitError, match="splits them"):
        fit(PANEL, "random_effects", formula="y ~ x", vcov={"type": "bootstrap", "by": "t"})


def test_the_wild_bootstrap_of_2sls_equals_refits_with_the_first_stage_fixed():
    model = {"method": "panel_iv", "effects": "twoway", **IV}
    clustered = {"type": "cluster", "by": "state"}
    wild = fit(PANEL, vcov={**clustered, "type": "wild_bootstrap", "replications": 39}, **model)
    null = fit(PANEL, "within", formula="y ~ x", effects="twoway").rows
    (weights,) = Draws(16, 39, 1)

    def ratio(panel):
        result = fit(panel, vcov=clustered, **model)
        return abs(result.estimate["p"] / result.std_error["p"])

    frame = PANEL.frame
    drawn = (null.fitted + null.residual * signs[frame.state] for signs in weights)
    ratios = np.array([ratio(Panel(frame.assign(y=y), entity="id", time="t")) for y in drawn])
    assert wild.p_value["p"] == (1 + np.sum(ratios >= ratio(PANEL))) / 40
    assert_allclose(errors_of(wild), errors_of(fit(PANEL, vcov=clustered, **model)))


@pytest.mark.parametrize(
    "vcov",
    [{"type": "bootstrap", "by": "state", "replications": 6}, {"type": "jackknife", "by": "state"}],
)
def test_group_functions_are_data_in_a_resampling(vcov):
    """Taken afresh, the median would halve each draw, and a state drawn twice double its sum."""
    frame = FRAME.assign(
        total=FRAME.groupby("state")["x"].transform("sum"), late=FRAME["id"] > FRAME["id"].median()
    )
    panel, options = Panel(frame, entity="id", time="t"), {"method": "poisson", "vcov": vcov}
    found = fit(
        panel, formula="w ~ x + sum(x, by=[state])", where="id > median(id, by=[])", **options
    )
    expected = fit(panel, formula="w ~ x + total", where="late", **options)
    assert_allclose(found.covariance_matrix, expected.covariance_matrix, rtol=1e-7)


@pytest.mark.parametrize("method", ["within", "pooled", "first_difference"])
@pytest.mark.parametrize(
    "options",
    [
        {"formula": "y ~ x + mean(p, by=t)"},
        {"formula": "y ~ x + p", "where": "x > mean(x, by=state) - 1"},
    ],
)
def test_reweighting_treats_group_functions_as_a_refit_does(method, options, monkeypatch):
    options = {"vcov": "bootstrap", "replications": 4, **options}
    found = fit(PANEL, method, **options)
    monkeypatch.setattr(Fit, "shortcut", lambda self, clusters: None)
    assert_allclose(found.covariance_matrix, fit(PANEL, method, **options).covariance_matrix)


def test_a_draw_copies_only_the_columns_that_are_used(monkeypatch):
    drawn, refit = [], Job.refit

    def spy(job, panel, kept):
        drawn.append(panel.columns)
        return refit(job, panel, kept)

    monkeypatch.setattr(Job, "refit", spy)
    fit(PANEL, "random_effects", formula="y ~ X", where="z < 2", vcov="bootstrap", replications=2)
    assert drawn == [["id", "t", "x", "z", "y"]] * 2


def test_a_cluster_that_is_drawn_twice_has_two_random_effects():
    options = {"method": "multilevel", "formula": "y ~ x", "levels": ["state", "id"]}
    found = fit(PANEL, vcov={"type": "bootstrap", "by": "state", "replications": 2}, **options)
    drawn = np.random.default_rng(1).integers(16, size=16)
    copies = [
        FRAME.query(f"state == {state}").eval(f"state = {lot}\nid = id + 100 * {lot}")
        for lot, state in enumerate(drawn)
    ]
    expected = fit(Panel(pd.concat(copies), entity="id", time="t"), **options)
    assert_allclose(found.draws[0], list(expected.parameters.values()), rtol=1e-5)

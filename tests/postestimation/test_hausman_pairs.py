"""Hausman's test on models that are not plain least squares."""

import numpy as np
import pytest

from panelkit import PanelkitError, fit, run_test
from tests.methods.iv.designs import MARKET, changed, iv, market, warned
from tests.postestimation.panels import PANEL as MIXED
from tests.support import open_panel

PANEL = changed(
    market(n=80, between=1),
    high=lambda frame: (frame.y1 > 2) * 1.0,
    events=lambda frame: np.floor(frame.y1.clip(4) - 4),
)


def hausman(*models, **options):
    return run_test(PANEL, "hausman", models=list(models), **options)


def test_within_and_between_2sls_are_independent():
    within, between = iv(PANEL), iv(PANEL, estimator="between")
    gap = within.coefficients - between.coefficients[1:]
    total = within.covariance_matrix + between.covariance_matrix[1:, 1:]
    for pair in ((within, between), (between, within)):
        assert hausman(*pair).statistic == pytest.approx(gap @ np.linalg.solve(total, gap))


def test_random_effects_may_not_come_before_within():
    systems = [
        fit(PANEL, "sur", equations=MARKET),
        fit(PANEL, "sur", equations=MARKET, estimator="within"),
    ]
    for pair in (systems, [iv(PANEL, estimator="ec2sls"), iv(PANEL)]):
        with pytest.raises(PanelkitError, match="Swap"):
            hausman(*pair)


def test_a_system_is_compared_without_its_constants_and_period_dummies():
    options = {"equations": MARKET, "time_dummies": True}
    models = [
        fit(PANEL, "three_stage_least_squares", estimator=estimator, **options)
        for estimator in ("pooled", "error_components")
    ]
    assert hausman(*models).details["compared"] == "a.y2, a.x1, b.y1, b.x2, b.x3"


def test_too_many_degrees_of_freedom_draw_a_warning():
    models = iv(PANEL), fit(PANEL, "within", formula="y1 ~ y2 + x1")
    plain, common = hausman(*models), hausman(*models, common_variance=True)
    assert (plain.df, common.df) == (2, 1)
    assert warned(plain, "only 1 direction")
    assert not common.warnings


@pytest.mark.parametrize(
    "second",
    [
        {"method": "discrete_pooled", "family": "probit"},
        {"method": "poisson"},
        {"method": "pooled"},
    ],
)
def test_coefficients_on_different_scales_are_refused(second):
    options = {"formula": "high ~ x1", "vcov": "classical"}
    with pytest.raises(PanelkitError, match=r"log odds.*cannot be compared"):
        hausman(fit(PANEL, "conditional_ml", **options), fit(PANEL, **second, **options))


def test_fixed_effects_poisson_may_lack_the_entities_without_events():
    options = {"formula": "events ~ x1", "vcov": "classical"}
    fixed = fit(PANEL, "poisson", effects="entity", **options)
    random = fit(PANEL, "random_effects_poisson", **options)
    conditional = fit(PANEL, "conditional_ml", family="poisson", **options)
    assert fixed.n_obs < random.n_obs
    short, whole = (
        run_test(PANEL, "hausman", models=[one, random]) for one in (fixed, conditional)
    )
    assert short.statistic == pytest.approx(whole.statistic, rel=1e-5)
    fewer = fit(PANEL, "poisson", effects="entity", where="id > 20", **options)
    with pytest.raises(PanelkitError, match="same rows"):
        run_test(PANEL, "hausman", models=[fewer, random])


def test_mean_group_meets_pooled_mean_group_in_the_long_run():
    panel = open_panel("gasoline", "country", "year")
    pooled = fit(panel, "pooled_mean_group", formula="lgaspcar ~ lrpmg")
    free = fit(panel, "mean_group", formula="lgaspcar ~ lag(lgaspcar, 1) + lag(lrpmg, 0:1)")
    long_run = free.parts["long_run"]
    gap = long_run.estimate["lrpmg"] - pooled.estimate["lrpmg"]
    variance = long_run.std_error["lrpmg"] ** 2 - pooled.std_error["lrpmg"] ** 2
    result = run_test(panel, "hausman", models=[free, pooled])
    assert result.statistic == pytest.approx(gap**2 / variance)
    static = fit(panel, "mean_group", formula="lgaspcar ~ lrpmg", where="year > 1960")
    with pytest.raises(PanelkitError, match="no long-run effects"):
        run_test(panel, "hausman", models=[static, pooled])


@pytest.mark.parametrize(
    ("fixed", "random", "named"),
    [
        ({"formula": "y ~ x + w"}, {"formula": "y ~ x"}, "has w,"),
        ({"formula": "y ~ x"}, {"formula": "y ~ x + group"}, "has group[b], group[c],"),
        ({"formula": "y ~ x", "effects": "twoway"}, {"formula": "y ~ x"}, "has period effects"),
        ({"formula": "y ~ x"}, {"formula": "y ~ x + C(t)"}, "has period effects"),
        ({"formula": "y ~ x", "absorb": "group"}, {"formula": "y ~ x"}, "effects of group"),
        ({"formula": "y ~ x", "weights": "w"}, {"formula": "y ~ x"}, "differ in `weights`"),
        ({"formula": "y ~ x"}, {"formula": "y ~ x + fixed"}, None),
        ({"formula": "y ~ x + C(number)"}, {"formula": "y ~ x + group"}, None),
        ({"formula": "y ~ x", "absorb": "group"}, {"formula": "y ~ x + group"}, None),
        ({"formula": "y ~ x", "effects": "twoway"}, {"formula": "y ~ x + t + C(t)"}, None),
    ],
)
def test_models_that_differ_in_more_than_their_effects_draw_a_warning(fixed, random, named):
    models = [fit(MIXED, "within", **fixed), fit(MIXED, "random_effects", **random)]
    found = [one for one in run_test(MIXED, "hausman", models=models).warnings if "reason" in one]
    assert named in found[0] if named else not found

import numpy as np
import pandas as pd
import pytest

import panelkit
from panelkit.errors import DataError, EstimationError, SpecError
from panelkit.numerics.optimize import jacobian
from tests.methods.discrete.simulated import CDF, drifting, warned
from tests.support import errors_of, open_panel, with_frame

FAMILIES = ["logit", "probit", "ordered_logit", "ordered_probit", "multinomial_logit"]


def fit(panel, formula="y ~ x + d", **options):
    return panelkit.fit(panel, "discrete_pooled", formula=formula, **options)


def test_two_levels_make_every_logit_the_same():
    panel = drifting()
    binary, ordered = fit(panel), fit(panel, family="ordered_logit")
    multinomial = fit(panel, family="multinomial_logit")
    assert ordered.coefficients * [-1, 1, 1] == pytest.approx(binary.coefficients)
    assert multinomial.coefficients == pytest.approx(binary.coefficients)
    assert errors_of(ordered) == pytest.approx(errors_of(binary))
    assert errors_of(multinomial) == pytest.approx(errors_of(binary))


def test_robust_is_a_cluster_for_each_row():
    panel = drifting()
    panel = with_frame(panel, panel.frame.assign(row=np.arange(panel.n_obs)))
    by_row = fit(panel, vcov={"type": "cluster", "by": "row"})
    assert fit(panel, vcov="robust").std_error == pytest.approx(by_row.std_error)


def test_bootstrap_agrees_with_the_sandwich_in_the_parts_too():
    panel = drifting()
    analytic = fit(panel, partial_effects=True)
    drawn = fit(panel, partial_effects=True, vcov="bootstrap", replications=100)
    assert drawn.std_error == pytest.approx(analytic.std_error, rel=0.25)
    effects = [one.parts["partial_effects"].std_error for one in (drawn, analytic)]
    assert effects[0] == pytest.approx(effects[1], rel=0.25)
    assert fit(panel, vcov="none").covariance is None


def test_time_dummies_are_the_period_as_a_category():
    panel = drifting()
    written = fit(panel, "grade ~ x + C(t)", family="ordered_probit")
    added = fit(panel, "grade ~ x", family="ordered_probit", time_dummies=True)
    assert added.estimate == pytest.approx(written.estimate)


def test_probit_partial_effects_follow_their_definition():
    panel = drifting()
    result, x, d = fit(panel, family="probit", partial_effects=True), panel.frame.x, panel.frame.d

    def effects(b):
        def chance(x, d):
            return CDF["probit"](b[0] + b[1] * x + b[2] * d).mean()

        slope = (chance(x + 1e-4, d) - chance(x - 1e-4, d)) / 2e-4
        return np.array([slope, chance(x, 1) - chance(x, 0)])

    part, slopes = result.parts["partial_effects"], jacobian(effects, result.coefficients)
    assert part.coefficients == pytest.approx(effects(result.coefficients))
    expected = slopes @ result.covariance_matrix @ slopes.T
    assert part.covariance_matrix == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_separation_and_a_constant_outcome_are_named(family):
    panel, outcome = drifting(), "y" if family in CDF else "grade"
    frame = panel.frame.assign(leak=(panel.frame.grade == 2) & (panel.frame.t == 1), same=1)
    with pytest.raises(EstimationError, match=r"separation: [^ ]*leak"):
        fit(with_frame(panel, frame), f"{outcome} ~ x + leak", family=family)
    with pytest.raises(EstimationError, match="no variation in same"):
        fit(with_frame(panel, frame), "same ~ x", family=family)


def test_ordered_labels_follow_their_own_order_or_draw_a_warning():
    panel, labels = drifting(), ["poor", "fair", "good"]
    ranked = pd.Categorical.from_codes(panel.frame.grade, labels, ordered=True)
    panel = with_frame(panel, panel.frame.assign(ranked=ranked, text=ranked.astype(str)))
    numbers, ordered, text = (
        fit(panel, f"{one} ~ x", family="ordered_logit") for one in ("grade", "ranked", "text")
    )
    assert ordered.estimate == numbers.estimate
    assert not ordered.warnings
    assert warned(text, "order fair, good, poor")


def test_cuts_alone_reproduce_the_shares():
    panel = drifting()
    cuts = fit(panel, "grade ~ 1", family="ordered_probit").coefficients
    assert CDF["probit"](cuts) == pytest.approx([(panel.frame.grade <= j).mean() for j in (0, 1)])


def test_unsuitable_outcomes_and_options_are_refused():
    with pytest.raises(DataError, match="grade must be binary"):
        fit(drifting(), "grade ~ x")
    with pytest.raises(DataError, match="too many"):
        fit(drifting(), "x ~ d", family="ordered_logit")
    with pytest.raises(SpecError, match="partial_effects"):
        fit(drifting(), family="ordered_logit", partial_effects=True)


def test_errors_that_rounding_blurs_draw_a_warning():
    panel = open_panel("wagepan", "nr", "year")
    assert not fit(panel, "union ~ married + year + I(year^2)").warnings
    assert warned(
        fit(panel, "union ~ I(year - 1500) + I((year - 1500)^2) + I((year - 1500)^3)"), "rounding"
    )

import numpy as np
import pytest

from panelkit import PanelkitError, fit, run_test
from tests.methods.conditional.samples import static_panel, wagepan
from tests.support import with_frame


def invariance(panel, formula="union ~ married + lwage", **options):
    return run_test(panel, method="time_invariance", formula=formula, **options)


@pytest.mark.parametrize("family", ["logit", "ordered_logit", "poisson", "gaussian"])
def test_size_and_power(family):
    generator = np.random.default_rng(1)
    null = [invariance(static_panel(generator, family), "y ~ x", family=family) for _ in range(200)]
    assert 0.015 <= np.mean([one.p_value < 0.05 for one in null]) <= 0.1
    drifting = static_panel(generator, family, n=4000, periods=10, rho=0.6)
    assert invariance(drifting, "y ~ x", family=family).p_value < 0.001


@pytest.mark.parametrize("likelihood", ["full", "pairwise"])
def test_parts_are_the_two_models(likelihood):
    options = {"formula": "union ~ married + lwage", "time_dummies": True, "where": "year > 1980"}
    part = invariance(wagepan(), **options).parts[likelihood]
    alone = fit(wagepan(), method="conditional_ml", likelihood=likelihood, **options)
    assert part.estimate == pytest.approx(alone.estimate, rel=1e-9)
    assert part.std_error == pytest.approx(alone.std_error, rel=1e-6)
    assert part.statistics == pytest.approx({key: alone.statistics[key] for key in part.statistics})


def test_terms_pick_the_comparison():
    def tested(terms):
        return invariance(wagepan(), time_dummies=True, terms=terms)

    assert [tested(terms).df for terms in (None, "all", ["lwage"], ["year"])] == [2, 9, 1, 7]
    assert tested(["lwage", "married"]).statistic == pytest.approx(tested(None).statistic)
    assert tested(["lwage"]).statistic < tested(None).statistic < tested("all").statistic


def test_all_terms_draw_a_warning_in_the_gaussian_family():
    options = {"formula": "lwage ~ union", "family": "gaussian", "time_dummies": True}
    assert not invariance(wagepan(), **options).warnings
    assert "degrees of freedom" in invariance(wagepan(), terms="all", **options).warnings[0]


def test_a_term_that_changes_only_across_a_gap_is_left_out():
    panel = wagepan(late=lambda frame: frame.year > 1983)
    result = invariance(panel, "union ~ lwage + late", where="year != 1983")
    assert result.df == 1
    assert "Only one likelihood identifies late" in " ".join(result.warnings)
    assert result.parts["pairwise"].dropped_terms == ("late",)
    assert not result.dropped_terms


def test_dummies_after_a_period_that_nobody_has_are_left_out():
    # Pairs measure these from the last period and the full likelihood from the first.
    panel = static_panel(np.random.default_rng(2), "gaussian", periods=7)
    panel = with_frame(panel, panel.frame.eval("y = (y + 0.4 * t > 1.6)"))
    options = {"formula": "y ~ x", "time_dummies": True, "where": "t != 4"}
    result = invariance(panel, terms="all", **options)
    assert "identifies t[5], t[6], t[7]" in " ".join(result.warnings)
    assert result.df == 3
    assert result.p_value > 0.01


def test_a_singular_covariance_lowers_the_degrees_of_freedom():
    # The two estimates for entities seen in two periods are the same.
    panel = wagepan(short=lambda frame: frame.nr % 2)
    formula = "union ~ lwage:short + lwage:I(1 - short)"
    result = invariance(panel, formula, where="short == 0 or year < 1982")
    assert result.df == 1
    assert "only 1 of 2" in " ".join(result.warnings)
    alone = invariance(panel, "union ~ lwage", where="short == 0")
    assert result.statistic == pytest.approx(alone.statistic, rel=1e-5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"terms": ["wage"]}, "Did you mean 'lwage'"),
        ({"terms": []}, "terms"),
        ({"formula": "union ~ educ + lwage", "terms": ["educ"]}, "was dropped"),
        ({"formula": "union ~ 1", "time_dummies": True}, "No term is left to compare"),
        ({"where": "year < 1982 or nr == 18"}, "three"),
    ],
)
def test_errors(options, words):
    with pytest.raises(PanelkitError, match=words):
        invariance(wagepan(), **options)

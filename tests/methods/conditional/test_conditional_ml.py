import numpy as np
import pandas as pd
import pytest

from panelkit import PanelkitError, fit
from tests.methods.conditional.samples import static_panel, wagepan, with_holes
from tests.support import panel_of, with_frame

FAMILIES = ["logit", "ordered_logit", "poisson", "gaussian"]
every_family = pytest.mark.parametrize("family", FAMILIES)
both_likelihoods = pytest.mark.parametrize("likelihood", ["full", "pairwise"])


def conditional(panel, formula="union ~ married + lwage", **options):
    return fit(panel, method="conditional_ml", formula=formula, **options)


def assert_same(one, other, rel=1e-6):
    assert one.estimate == pytest.approx(other.estimate, rel=rel)
    assert one.std_error == pytest.approx(other.std_error, rel=rel)


@every_family
def test_with_two_periods_full_is_pairwise(family):
    panel = static_panel(np.random.default_rng(1), family, periods=2)
    full = conditional(panel, "y ~ x", family=family)
    pairwise = conditional(panel, "y ~ x", family=family, likelihood="pairwise")
    assert_same(full, pairwise)
    # Pairs overlap in general, so their sum has no information criteria.
    criteria = {} if family == "gaussian" else {"aic": np.nan, "bic": np.nan}
    expected = {**full.statistics, "n_pairs": 500, **criteria}
    assert pairwise.statistics == pytest.approx(expected, nan_ok=True)


@both_likelihoods
def test_an_ordered_logit_of_two_levels_is_the_logit(likelihood):
    ordered = conditional(wagepan(), family="ordered_logit", likelihood=likelihood)
    assert_same(ordered, conditional(wagepan(), likelihood=likelihood))


def test_gaussian_is_least_squares():
    panel, formula = with_holes(np.random.default_rng(1), wagepan()), "lwage ~ union + married"
    within = fit(panel, method="within", formula=formula, vcov="classical")
    assert_same(conditional(panel, formula, family="gaussian", vcov="classical"), within, 1e-10)
    changes = fit(panel, method="pooled", formula="diff(lwage) ~ diff(union) + diff(married) - 1")
    pairwise = conditional(panel, formula, family="gaussian", likelihood="pairwise")
    assert pairwise.coefficients == pytest.approx(changes.coefficients, rel=1e-10)
    assert pairwise.statistics["n_pairs"] == changes.n_obs


@every_family
@both_likelihoods
def test_the_origin_of_a_regressor_changes_nothing(family, likelihood):
    panel = static_panel(np.random.default_rng(2), family)
    moved = with_frame(panel, panel.frame.assign(x=panel.frame.x + 1e6))
    options = {"formula": "y ~ x", "family": family, "likelihood": likelihood}
    assert_same(conditional(moved, **options), conditional(panel, **options), 1e-8)


@every_family
@both_likelihoods
def test_intervals_cover_the_truth(family, likelihood):
    generator, covered = np.random.default_rng(3), []
    for _ in range(100):
        panel = static_panel(generator, family)
        result = conditional(panel, "y ~ x", family=family, likelihood=likelihood)
        low, high = result.intervals()["x"]
        covered.append(low < 1 < high)
    assert np.mean(covered) >= 0.88


def test_hundreds_of_periods():
    panel = static_panel(np.random.default_rng(4), "logit", n=40, periods=600)
    result = conditional(panel, "y ~ x", vcov="classical")
    assert abs(result.estimate["x"] - 1) < 3 * result.std_error["x"] < 0.1


def test_covariances():
    panel = wagepan(copy=lambda frame: frame.nr, team=lambda frame: frame.nr % 40)
    default = conditional(panel)
    assert_same(conditional(panel, vcov="robust"), default, 1e-12)
    assert_same(conditional(panel, vcov={"type": "cluster", "by": "copy"}), default, 1e-12)
    teams = conditional(panel, vcov={"type": "cluster", "by": "team"})
    assert "40 clusters" in teams.details["covariance"]
    drawn = conditional(panel, vcov="bootstrap", replications=150)
    assert drawn.std_error == pytest.approx(default.std_error, rel=0.2)
    assert conditional(panel, vcov="none").covariance is None


def test_labels_are_outcomes():
    panel = wagepan(
        answer=lambda frame: frame.union.map({0: "no", 1: "yes"}),
        grade=lambda frame: pd.cut(frame.lwage, [-9, 1.3, 1.9, 9], labels=["low", "fair", "high"]),
        score=lambda frame: frame.grade.cat.codes**2 - 2.5,
        text=lambda frame: frame.grade.astype(str),
    )
    assert_same(conditional(panel, "answer ~ married + lwage"), conditional(panel))
    ranked = conditional(panel, "grade ~ married", family="ordered_logit")
    assert_same(ranked, conditional(panel, "score ~ married", family="ordered_logit"))
    with pytest.raises(PanelkitError, match="order is not known"):
        conditional(panel, "text ~ married", family="ordered_logit")


@pytest.mark.parametrize("family", FAMILIES[:3])
@both_likelihoods
@pytest.mark.parametrize("share", [0.02, 0.3, 1.0])
def test_separation_names_the_term(family, likelihood, share):
    generator = np.random.default_rng(5)
    panel = static_panel(generator, family)
    frame = panel.frame
    frame["leak"] = (frame.y == 0) * (generator.random(len(frame)) < share)
    with pytest.raises(PanelkitError, match=r"separation: .*leak"):
        conditional(with_frame(panel, frame), "y ~ x + leak", family=family, likelihood=likelihood)


@both_likelihoods
def test_an_outlier_is_not_separation(likelihood):
    panel = static_panel(np.random.default_rng(6), "logit")
    frame = panel.frame
    frame.loc[:4, "y"] = [0, 1, 0, 0, 0]
    results = []
    for outlier in (100.0, 1e6):
        frame.loc[1, "x"] = outlier
        results.append(conditional(with_frame(panel, frame), "y ~ x", likelihood=likelihood))
    assert_same(*results, rel=1e-5)


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("union ~ 1", {}, "Add a term"),
        ("union ~ educ", {}, "No term is left"),
        ("lwage ~ married", {"family": "poisson"}, "negative"),
        ("educ ~ married", {"family": "gaussian"}, "exactly"),
        ("union ~ married", {"family": "ordered_logit", "vcov": "classical"}, "classical"),
        ("union ~ married", {"likelihood": "pairwise", "where": "year % 2 == 0"}, "informative"),
        ("union ~ lwage", {"where": "nr == 13 and year < 1987"}, "one entity|separation"),
        ("union ~ lwage", {"vcov": {"type": "cluster", "by": "year"}}, "splits them"),
    ],
)
def test_errors(formula, options, words):
    with pytest.raises(PanelkitError, match=words):
        conditional(wagepan(), formula, **options)


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("exp(lwage) ~ married", {"family": "poisson"}, "fractional"),
        ("union ~ lag(union, 1)", {}, "strictly exogenous"),
        ("I(lwage > 1.5) ~ lag(lwage, 1)", {}, "strictly exogenous"),
        ("union ~ exper", {"time_dummies": True}, "Dropped year[1987]"),
        ("union ~ lwage", {"where": "nr < 600"}, "are informative"),
    ],
)
def test_warnings(formula, options, words):
    assert words in " ".join(conditional(wagepan(), formula, **options).warnings)


def test_a_term_that_varies_only_in_uninformative_entities_is_dropped():
    generator = np.random.default_rng(7)
    y, x, z = generator.integers(0, 2, (60, 4)), generator.normal(size=(60, 4)), np.zeros((60, 4))
    y[0], z[0] = 1, range(4)
    assert conditional(panel_of(y=y, x=x, z=z), "y ~ z + x").dropped_terms == ("z",)

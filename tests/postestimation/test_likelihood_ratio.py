import numpy as np
import pytest
from scipy import stats

from panelkit import PanelkitError, fit, run_test
from tests.postestimation.panels import PANEL


def ratio(first, second):
    models = [
        fit(PANEL, method, formula=formula, **options)
        for method, formula, options in (first, second)
    ]
    return run_test(PANEL, "likelihood_ratio", models=models), models


def test_least_squares_is_a_normal_likelihood():
    result, (short, long) = ratio(("pooled", "y ~ x", {}), ("within", "y ~ x + d", {}))
    assert result.statistic == pytest.approx(
        750 * np.log(short.statistics["rss"] / long.statistics["rss"])
    )
    assert result.df == 150
    assert "many periods" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (("pooled", "y ~ x", {}), ("random_effects", "y ~ x", {"variance": "ml"})),
        (("poisson", "events ~ x", {}), ("negative_binomial", "events ~ x", {})),
        (("poisson", "events ~ x", {}), ("random_effects_poisson", "events ~ x", {})),
        (("tobit", "max(y, 0) ~ x", {}), ("random_effects_tobit", "max(y, 0) ~ x", {})),
        (("discrete_pooled", "yes ~ x", {}), ("discrete_random_effects", "yes ~ x", {})),
    ],
)
def test_an_added_variance_halves_the_p_value(first, second):
    result, _ = ratio(first, second)
    assert result.df == 1
    assert result.p_value == pytest.approx(stats.chi2.sf(result.statistic, 1) / 2, rel=1e-6, abs=0)


def test_added_terms_do_not():
    result, _ = ratio(
        *(("random_effects_poisson", one, {}) for one in ("events ~ x", "events ~ x + copies"))
    )
    assert result.p_value == pytest.approx(stats.chi2.sf(result.statistic, 1))
    assert not result.warnings


@pytest.mark.parametrize(
    ("method", "outcome", "first", "second", "words"),
    [
        ("random_effects", "y", {}, {}, "no likelihood"),
        ("random_effects", "y", {"variance": "reml"}, {"variance": "reml"}, "reml"),
        ("discrete_pooled", "yes", {}, {"family": "probit"}, "differ in `family`"),
        ("negative_binomial", "events", {}, {"variance": "nb1"}, "differ in `variance`"),
        ("poisson", "events", {"weights": "w"}, {"weights": "w"}, "pseudo-likelihood"),
        ("pooled", "y", {}, {"weights": "w"}, "differ in `weights`"),
        (
            "discrete_pooled",
            "w / 3",
            {"fractional": True},
            {"fractional": True},
            "pseudo-likelihood",
        ),
        ("pooled", "y", {}, {"where": "t > 1"}, "same rows"),
    ],
)
def test_what_is_not_nested_is_refused(method, outcome, first, second, words):
    with pytest.raises(PanelkitError, match=words):
        ratio((method, f"{outcome} ~ x", first), (method, f"{outcome} ~ x + d", second))


def test_other_kinds_and_the_wrong_order_are_refused():
    with pytest.raises(PanelkitError, match="not a special case"):
        ratio(("pooled", "events ~ x", {}), ("poisson", "events ~ x + d", {}))
    with pytest.raises(PanelkitError, match="restricted model first"):
        ratio(("pooled", "y ~ x + d", {}), ("pooled", "y ~ x", {}))

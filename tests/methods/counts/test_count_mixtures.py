"""Negative binomial, random-effects and excess-zero likelihoods, against brute force."""

import numpy as np
import pytest
from scipy import special, stats

import panelkit
from panelkit.numerics.count_likelihoods import rising_excess
from tests.methods.count_panels import (
    assert_maximises,
    assert_same,
    changed,
    counts,
    warned,
    wide,
)
from tests.support import errors_of, open_panel, panel_of

PANEL = counts(noise=0.5)
Y, X, W = wide(PANEL, "y", "x", "w")
EXPOSED = {"formula": "y ~ x", "exposure": "w"}
# Binomial counts vary less than Poisson ones, and these have no entity effect.
REGULAR = changed(PANEL, y=np.random.default_rng(2).binomial(6, special.expit(X.ravel() / 2 - 1)))


def mean_at(point):
    return W * np.exp(point[0] + point[1] * X)


def negative_binomial(y, mean, shape):
    return stats.nbinom.logpmf(y, shape, shape / (shape + mean))


@pytest.mark.parametrize("base", [1e-6, 0.7, 29.9, 30.1, 1e4, 1e9])
def test_rising_factorials_stay_accurate(base):
    shares = np.arange(40) / (base + np.arange(40))
    exact = [np.log1p(np.arange(40) / base).sum(), -shares.sum(), shares @ (1 - shares)]
    assert rising_excess(np.array([base]), 40.0)[:, 0] == pytest.approx(exact, abs=1e-11)


@pytest.mark.parametrize("variance", ["nb1", "nb2"])
def test_negative_binomial(variance):
    def by_entity(point):
        shape = np.exp(-point[2]) * (mean_at(point) if variance == "nb1" else 1)
        return negative_binomial(Y, mean_at(point), shape).sum(axis=1)

    options = {"method": "negative_binomial", "variance": variance, **EXPOSED}
    result, point = assert_maximises(PANEL, by_entity, [0, 0, 0], **options)
    assert result.statistics["alpha"] == pytest.approx(np.exp(point[2]), rel=1e-4)


def test_a_gamma_effect_on_single_rows_is_the_negative_binomial():
    one, other = (
        panelkit.fit(PANEL, method=method, where="t == 1", vcov="cluster", **EXPOSED)
        for method in ("negative_binomial", "random_effects_poisson")
    )
    assert_same(one, other, ("Intercept", "x"))
    assert one.statistics["alpha_std_error"] == pytest.approx(other.statistics["alpha_std_error"])


@pytest.mark.parametrize("distribution", ["gamma", "normal"])
def test_random_effects_poisson_against_a_fine_grid(distribution):
    logs = np.linspace(-14, 5, 300)

    def by_entity(point):
        spread = np.exp(point[2])
        density = stats.norm.logpdf(logs, scale=spread)
        if distribution == "gamma":
            density = stats.gamma.logpdf(np.exp(logs), 1 / spread, scale=spread) + logs
        given = np.outer(Y.sum(axis=1), logs) - np.outer(mean_at(point).sum(axis=1), np.exp(logs))
        rest = (Y * np.log(mean_at(point)) - special.gammaln(Y + 1)).sum(axis=1)
        return rest + special.logsumexp(given + density, axis=1) + np.log(logs[1] - logs[0])

    options = {"method": "random_effects_poisson", "distribution": distribution, **EXPOSED}
    result, point = assert_maximises(PANEL, by_entity, [0.5, 0.5, -0.5], **options)
    name = "alpha" if distribution == "gamma" else "sigma_entity"
    assert result.statistics[name] == pytest.approx(np.exp(point[2]), rel=1e-3)


@pytest.mark.parametrize("level", [6, 10, 14])
def test_large_counts_reveal_each_normal_effect(level):
    draw = np.random.default_rng(1)
    effects, x = level + draw.normal(size=(80, 1)), draw.normal(size=(80, 4))
    panel = panel_of(y=draw.poisson(np.exp(effects + 0.5 * x)), x=x)
    options = {"distribution": "normal", "nodes": 12}
    result = panelkit.fit(panel, method="random_effects_poisson", formula="y ~ x", **options)
    assert result.converged
    assert result.statistics["nodes"] == 12
    assert result.estimate["Intercept"] == pytest.approx(effects.mean(), abs=0.01)
    assert result.statistics["sigma_entity"] == pytest.approx(effects.std(), abs=0.01)
    assert result.std_error["Intercept"] == pytest.approx(effects.std() / 80**0.5, rel=0.02)


def test_means_and_initial_add_their_columns():
    panel = changed(PANEL, m=X[:, 1:].mean(axis=1).repeat(4), first=Y[:, 0].repeat(4))
    formula, method = "y ~ x + log(lag(y, 1) + 1)", "random_effects_poisson"
    result = panelkit.fit(panel, method=method, formula=formula, means=["x"], initial="wooldridge")
    by_hand = panelkit.fit(panel, method=method, formula=f"{formula} + m + first")
    assert result.terms[-2:] == ["mean(x)", "initial(y)"]
    assert result.coefficients == pytest.approx(by_hand.coefficients)
    assert warned(by_hand, "lagged outcome is correlated")
    assert not warned(result, "outcome")


def rows_term(shape):
    return (special.gammaln(shape + Y) - special.gammaln(shape) - special.gammaln(Y + 1)).sum(1)


def test_conditional_negative_binomial():
    def by_entity(point):
        total, count = mean_at(point).sum(axis=1), Y.sum(axis=1)
        own = special.gammaln(total) + special.gammaln(count + 1) - special.gammaln(total + count)
        return (rows_term(mean_at(point)) + own)[count > 0]

    method = "conditional_negative_binomial"
    result, _ = assert_maximises(PANEL, by_entity, [0, 0], method=method, **EXPOSED)
    assert warned(result, "not a true fixed-effects estimator")


def test_random_effects_negative_binomial():
    def by_entity(point):
        a, b = np.exp(point[2:])
        own = special.betaln(a + mean_at(point).sum(axis=1), b + Y.sum(axis=1))
        return rows_term(mean_at(point)) + own - special.betaln(a, b)

    method = "random_effects_negative_binomial"
    result, point = assert_maximises(PANEL, by_entity, [0, 0, 1, 1], method=method, **EXPOSED)
    assert [result.statistics[key] for key in "ab"] == pytest.approx(np.exp(point[2:]), rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "negative_binomial"},
        {"method": "negative_binomial", "variance": "nb1"},
        {"method": "random_effects_poisson"},
        {"method": "random_effects_poisson", "distribution": "normal"},
        {"method": "random_effects_negative_binomial"},
    ],
)
def test_a_variance_at_zero_gives_the_poisson_fit(options):
    result = panelkit.fit(REGULAR, formula="y ~ x", vcov="cluster", **options)
    assert warned(result, "boundary")
    assert result.converged
    assert_same(result, panelkit.fit(REGULAR, method="poisson", formula="y ~ x"))


def test_the_panel_negative_binomials_tend_to_their_poisson_counterparts():
    draw = np.random.default_rng(3)
    panel = changed(
        PANEL, y=draw.binomial(draw.poisson(draw.gamma(2, 5, (150, 1))), 0.5 + X / 10).ravel()
    )

    def fit(method, **options):
        return panelkit.fit(panel, method=method, formula="y ~ x", vcov="classical", **options)

    conditional = fit("conditional_negative_binomial")
    assert warned(conditional, "Poisson counterpart")
    assert np.isnan(conditional.estimate["Intercept"])
    assert conditional.converged
    assert_same(conditional, fit("poisson", effects="entity"))
    random = fit("random_effects_negative_binomial")
    assert warned(random, "gamma random-effects Poisson")
    assert_same(random, fit("random_effects_poisson"))


def test_without_an_entity_effect_the_random_negative_binomial_is_pooled():
    ordered = np.sort(np.random.default_rng(1).negative_binomial(2, 0.3, 600)).reshape(4, 150)
    ordered[1::2] = ordered[1::2, ::-1]  # entities' totals are then nearly equal
    panel, options = changed(PANEL, y=ordered.T.ravel()), {"formula": "y ~ x", "vcov": "cluster"}
    result = panelkit.fit(panel, method="random_effects_negative_binomial", **options)
    assert warned(result, "NB1")
    assert_same(result, panelkit.fit(panel, method="negative_binomial", variance="nb1", **options))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "negative_binomial"},
        {"method": "random_effects_poisson"},
        {"method": "random_effects_poisson", "distribution": "normal"},
        {"method": "conditional_negative_binomial"},
        {"method": "random_effects_negative_binomial"},
        {"method": "excess_zeros"},
        {"method": "excess_zeros", "form": "inflated"},
    ],
)
def test_separation_and_fractions_are_named(options):
    panel = changed(PANEL, z=1 * ((Y == 0) & (W > 1.7)).ravel())
    result = panelkit.fit(panel, formula="y ~ z + x", vcov="classical", **options)
    rest = panelkit.fit(panel, formula="y ~ x", where="z == 0", vcov="classical", **options)
    assert np.isnan(result.estimate["z"])
    assert warned(result, "no finite estimate for z:")
    assert result.converged
    assert_same(result, rest, ("Intercept", "x"), 1e-5)
    assert warned(panelkit.fit(panel, formula="I(1.5 * y) ~ x", **options), "non-integer")


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
@pytest.mark.parametrize("form", ["hurdle", "inflated"])
def test_excess_zeros(form, family):
    y = wide(counts(noise=0.3, effect=0, level=1.5), "y")[0]
    y = y * (np.random.default_rng(5).random(y.shape) > special.expit(X - 1))

    def by_entity(point):
        def count(values):
            if family == "poisson":
                return stats.poisson.pmf(values, mean_at(point))
            return np.exp(negative_binomial(values, mean_at(point), np.exp(-point[4])))

        zero = special.expit(point[2] + point[3] * X)
        drawn = count(y) if form == "inflated" else (y > 0) * count(y) / (1 - count(0))
        return np.log(zero * (y == 0) + (1 - zero) * drawn).sum(axis=1)

    start = [1.5, 0.5, -1, 1, -1][: 4 + (family != "poisson")]
    options = {"method": "excess_zeros", "form": form, "family": family, **EXPOSED}
    result, point = assert_maximises(changed(PANEL, y=y.ravel()), by_entity, start, **options)
    assert result.parts["zero"].coefficients == pytest.approx(point[2:4], abs=1e-4)
    assert result.rows["fitted"].mean() == pytest.approx(y.mean(), rel=0.05)


def test_errors_of_a_weakly_determined_inflation():
    """The values are from complex-step derivatives; glmmTMB's differences are 0.3% off."""
    result = panelkit.fit(
        open_panel("doctor_visits", "id", "year"),
        method="excess_zeros",
        formula="docvis ~ age + hhninc + female",
        form="inflated",
        family="negative_binomial",
        zero=["age", "kids"],
        vcov="classical",
    )
    assert errors_of(result.parts["zero"]) == pytest.approx([1.92204154, 0.06635946, 1.2283535])


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_no_inflation_gives_the_plain_count_model(family):
    options = {"form": "inflated", "family": family, "zero": []}
    result = panelkit.fit(REGULAR, method="excess_zeros", formula="y ~ x", **options)
    assert warned(result, "inflation probability tends to 0")
    assert np.isnan(result.parts["zero"].estimate["Intercept"])
    assert result.converged
    assert_same(result, panelkit.fit(REGULAR, method="poisson", formula="y ~ x"))


def test_the_hurdle_is_a_logit_on_the_terms_of_the_formula_and_needs_zeros():
    options = {"vcov": "classical"}
    result = panelkit.fit(
        PANEL, method="excess_zeros", formula="y ~ x", time_dummies=True, **options
    )
    assert result.terms == ["Intercept", "x", *(f"t[{t}]" for t in sorted(set(PANEL.frame.t))[1:])]
    logit = panelkit.fit(PANEL, method="discrete_pooled", formula="I(y == 0) ~ x", **options)
    assert_same(result.parts["zero"], logit, logit.terms)
    with pytest.raises(panelkit.PanelkitError, match="no zeros"):
        panelkit.fit(PANEL, method="excess_zeros", formula="y ~ x", where="y > 0")


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_a_group_whose_positive_counts_are_all_one_is_null_in_the_hurdle(family):
    panel = changed(PANEL, z=1 * ((Y <= 1) & (W > 1.7)).ravel())
    options = {"method": "excess_zeros", "family": family, "vcov": "classical"}
    result = panelkit.fit(panel, formula="y ~ z + x", **options)
    assert np.isnan(result.estimate["z"])
    assert np.isfinite(result.parts["zero"].estimate["z"])
    assert_same(result, panelkit.fit(panel, formula="y ~ x", where="z == 0", **options))

import numpy as np
import pytest

from panelkit import PanelkitError, fit, run_test
from tests.methods.linear.panels import FORMULA, arrays, changed, dummies, hat, simulated, warns
from tests.support import panel_of, with_frame

BY_FORMULA = [
    "homogeneity",
    "effects_f",
    "effects_lm",
    "wooldridge_serial",
    "baltagi_li",
    "durbin_watson",
]


@pytest.mark.parametrize("method", BY_FORMULA)
def test_a_model_stands_for_its_formula_and_rows(method):
    panel, options = simulated(), {"formula": FORMULA, "where": "t > 1 and id < 11"}
    result = run_test(panel, method, model=fit(panel, "within", **options))
    expected = run_test(panel, method, **options)
    assert (result.statistic, result.sample_key) == (expected.statistic, expected.sample_key)
    with pytest.raises(PanelkitError, match="either"):
        run_test(panel, method)


@pytest.mark.parametrize("method", BY_FORMULA[1:])
def test_a_model_brings_its_period_dummies(method):
    panel = simulated(time=1)
    result = run_test(panel, method, model=fit(panel, "within", formula=FORMULA, time_dummies=True))
    expected = run_test(panel, method, formula=f"{FORMULA} + C(t)")
    assert result.statistic == pytest.approx(expected.statistic)


def test_what_a_refit_leaves_out_is_named():
    panel = simulated()
    model = fit(panel, "within", formula=FORMULA, weights="weight", effects="twoway")
    assert warns(run_test(panel, "durbin_watson", model=model), "without the model's `weights`")


@pytest.mark.parametrize("method", BY_FORMULA[1:])
def test_the_adjusted_statistic_keeps_swept_period_effects(method):
    panel = simulated(time=1)
    result = run_test(panel, method, model=fit(panel, "within", formula=FORMULA, effects="twoway"))
    expected = run_test(panel, method, formula=f"{FORMULA} + C(t)")
    assert result.statistics["adjusted_statistic"] == pytest.approx(expected.statistic)
    assert result.statistic == run_test(panel, method, formula=FORMULA).statistic
    assert warns(result, "period effects")


@pytest.mark.parametrize("dated", [{"effects": "twoway"}, {"time_dummies": True}])
def test_homogeneity_keeps_period_effects_common_to_all_entities(dated):
    panel = simulated(time=1)
    (x, y), entities = arrays(panel), dummies(panel.frame["id"])
    separate = (entities[:, :, None] * x[:, None, :]).reshape(len(y), -1)
    small, large = (
        np.hstack([one, dummies(panel.frame["t"])]) for one in (np.hstack([x, entities]), separate)
    )
    (wide, narrow), (fewer, more) = (
        [np.sum((y - hat(one) @ y) ** 2) for one in (small, large)],
        [np.linalg.matrix_rank(one) for one in (small, large)],
    )
    result = run_test(panel, "homogeneity", model=fit(panel, "within", formula=FORMULA, **dated))
    expected = (wide - narrow) / (more - fewer) / (narrow / (len(y) - more))
    assert result.parts["slopes"].statistics["adjusted_statistic"] == pytest.approx(expected)
    assert warns(result, "period effects")


def test_the_effects_of_a_within_model_absorb_the_terms_that_it_dropped():
    panel = simulated()
    result = run_test(panel, "effects_f", model=fit(panel, "within", formula="y ~ x + z"))
    assert result.statistic == pytest.approx(
        run_test(panel, "effects_f", formula="y ~ x").statistic
    )


def test_homogeneity_counts_short_groups_by_their_rank():
    panel = simulated(missing=0.45)
    (x, y), entities = arrays(panel), dummies(panel.frame["id"])
    separate = (entities[:, :, None] * x[:, None, :]).reshape(len(y), -1)
    result = run_test(panel, "homogeneity", formula=FORMULA)
    rank = np.linalg.matrix_rank(separate)
    assert result.df == (rank - 3, len(y) - rank)
    assert result.statistics["rss_separate"] == pytest.approx(np.sum((y - hat(separate) @ y) ** 2))
    assert list(result.parts) == ["overall", "slopes", "intercepts"]
    assert warns(result, "own rank")


def test_a_time_invariant_term_takes_one_degree_of_freedom_from_the_effects():
    assert run_test(simulated(), "effects_f", formula="y ~ x + z").df == (10, 59)
    assert run_test(simulated(), "effects_f", formula="y ~ 1", given="time").df == (11, 55)


def test_the_mixture_gives_one_when_both_scores_are_negative():
    frame = simulated().frame
    for key in ("id", "t"):
        frame["y"] -= frame.groupby(key)["y"].transform("mean")
    options = {"effects": "twoway", "variant": "gourieroux_holly_monfort"}
    result = run_test(changed(simulated(), y=frame["y"]), "effects_lm", formula="y ~ 1", **options)
    assert (result.statistic, result.p_value) == (0, 1)


@pytest.mark.parametrize(
    ("method", "options", "null", "alternative"),
    [
        ("homogeneity", {}, {"effect": 0}, {}),
        ("effects_lm", {"variant": "king_wu"}, {"effect": 0, "missing": 0.2}, {}),
        ("effects_lm", {"variant": "wooldridge"}, {"effect": 0, "missing": 0.2}, {}),
        ("wooldridge_serial", {}, {"missing": 0.2}, {"rho": 0.6}),
        ("wooldridge_serial", {"variant": "within"}, {}, {"rho": 0.6}),
        ("baltagi_li", {"alternative": "greater"}, {}, {"rho": 0.6}),
    ],
)
def test_size_and_power(method, options, null, alternative):
    def p_value(seed, design):
        return run_test(simulated(seed, n=80, **design), method, formula=FORMULA, **options).p_value

    assert 0.015 <= np.mean([p_value(seed, null) < 0.05 for seed in range(200)]) <= 0.1
    assert p_value(0, alternative) < 0.01


def test_one_sided_baltagi_li_is_the_signed_root():
    panel = simulated(n=40, rho=-0.5)
    signed = run_test(panel, "baltagi_li", formula=FORMULA, alternative="less")
    squared = run_test(panel, "baltagi_li", formula=FORMULA)
    assert signed.statistic == pytest.approx(-np.sqrt(squared.statistic))
    assert signed.p_value == pytest.approx(squared.p_value / 2)
    assert warns(
        run_test(panel, "baltagi_li", formula=FORMULA, variant="joint", where="t != 3"), "gaps"
    )


def test_breusch_godfrey_uses_the_transformed_regression():
    panel = simulated(missing=0.1)
    direct, by_hand, within = (
        run_test(panel, "breusch_godfrey", model=fit(panel, method, formula=formula), order=2)
        for method, formula in (
            ("first_difference", FORMULA),
            ("pooled", "diff(y) ~ diff(x) + diff(w)"),
            ("within", FORMULA),
        )
    )
    assert direct.statistic == pytest.approx(by_hand.statistic)
    assert not direct.warnings
    assert warns(within, "wooldridge_serial")


@pytest.mark.parametrize(("n", "periods", "missing"), [(150, 5, 0.1), (8, 25, 0)])
def test_breusch_godfrey_after_within_is_adjusted_to_its_distribution(n, periods, missing):
    def adjusted(seed, **process):
        panel = simulated(seed, n=n, periods=periods, missing=missing, **process)
        model = fit(panel, "within", formula=FORMULA)
        return run_test(panel, "breusch_godfrey", model=model, order=2).statistics

    mean = np.mean([adjusted(seed)["adjusted_statistic"] for seed in range(100)])
    assert mean == pytest.approx(2, abs=0.6)  # three standard errors of a mean of χ²(2)
    assert adjusted(0, rho=0.6)["adjusted_p_value"] < 0.001


def test_groupwise_test_leaves_out_short_entities_and_warns_of_a_short_panel():
    panel = simulated()
    model = fit(panel, "pooled", formula=FORMULA, where="id > 2 or t <= 2")
    squares = (model.rows["residual"] ** 2).groupby(model.rows["id"])
    terms = (squares.mean() - np.mean(model.rows["residual"] ** 2)) ** 2 / squares.sem() ** 2
    result = run_test(panel, "groupwise_heteroscedasticity", model=model)
    assert (result.statistic, result.df) == (pytest.approx(terms.loc[3:].sum()), 10)
    assert warns(result, "2 entities")
    assert warns(result, "over-rejects")


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        ("homogeneity", {"where": "t <= 3"}, "degrees of freedom"),
        ("homogeneity", {"where": "id == 1"}, "nothing to test"),
        ("effects_f", {"given": "entity"}, "not being tested"),
        ("effects_f", {"formula": "z ~ x"}, "exactly"),
        ("effects_lm", {"where": "t == 1"}, "more than one row"),
        ("effects_lm", {"variant": "gourieroux_holly_monfort"}, "twoway"),
        ("effects_lm", {"variant": "wooldridge", "effects": "twoway"}, "one effect"),
        ("wooldridge_serial", {"where": "t <= 2"}, "three consecutive"),
        ("wooldridge_serial", {"variant": "within", "where": "id + t > 2"}, "balanced"),
        ("wooldridge_serial", {"variant": "within", "uncorrelated": "differences"}, "applies only"),
        ("baltagi_li", {"where": "t != 3"}, "gap"),
        ("baltagi_li", {"where": "t <= 2"}, "three periods"),
        ("baltagi_li", {"variant": "joint", "alternative": "greater"}, "applies only"),
        ("durbin_watson", {"where": "t in [1, 3, 5]"}, "consecutive"),
    ],
)
def test_refusals(method, options, words):
    with pytest.raises(PanelkitError, match=words):
        run_test(simulated(), method, **{"formula": FORMULA, **options})


def test_a_test_of_residuals_refuses_the_wrong_model_data_or_order():
    panel = simulated()
    model = fit(panel, "within", formula=FORMULA)
    with pytest.raises(PanelkitError, match="other data"):
        run_test(simulated(1), "breusch_godfrey", model=model)
    with pytest.raises(PanelkitError, match="Lower `order`"):
        run_test(panel, "breusch_godfrey", model=model, order=6)
    with pytest.raises(PanelkitError, match="uses between"):
        run_test(panel, "breusch_godfrey", model=fit(panel, "between", formula=FORMULA))


def test_a_model_of_another_family_lends_only_its_formula():
    panel = simulated(n=40)
    logit = fit(panel, "discrete_pooled", formula="I(y > 1) ~ x")
    assert warns(run_test(panel, "effects_lm", model=logit), "only the formula")


def test_baltagi_li_needs_several_entities():
    with pytest.raises(PanelkitError, match="several entities"):
        run_test(simulated(n=1, periods=12), "baltagi_li", formula=FORMULA, variant="joint")


@pytest.mark.slow
def test_breusch_godfrey_after_random_effects_is_chi_squared_once_adjusted():
    generator, statistics = np.random.default_rng(5), []
    for _ in range(500):
        x, errors = generator.normal(size=(2, 150, 4))
        panel = panel_of(y=x + errors + generator.normal(size=(150, 1)), x=x)
        panel = with_frame(panel, panel.frame[generator.random(600) > 0.15])
        model = fit(panel, "random_effects", formula="y ~ x")
        test = run_test(panel, "breusch_godfrey", model=model)
        statistics.append((test.statistic, test.statistics["adjusted_statistic"]))
    usual, adjusted = np.mean(statistics, axis=0)
    assert usual < 0.7
    assert adjusted == pytest.approx(1, abs=0.25)
    assert "too large" in test.warnings[0]

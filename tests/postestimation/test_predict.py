import numpy as np
import pytest

import panelkit
from panelkit import PanelkitError, fit, predict
from panelkit.methods.predicting import outcome_draws
from tests.postestimation.panels import PANEL, TERMS, changed
from tests.support import with_frame

FRAME = PANEL.frame


def test_errors_are_those_of_the_linear_combination():
    model = fit(PANEL, "pooled", formula="y ~ x + d", vcov="cluster")
    x = np.column_stack([np.ones(len(FRAME)), FRAME["x"], FRAME["d"]])
    table = predict(model, with_frame(PANEL, FRAME.drop(columns="y")))
    assert list(table) == ["id", "t", "prediction", "std_error"]
    np.testing.assert_allclose(table["prediction"], x @ model.coefficients)
    np.testing.assert_allclose(table["std_error"] ** 2, np.diag(x @ model.covariance_matrix @ x.T))


@pytest.mark.parametrize("vcov", [{}, {"vcov": "bootstrap", "replications": 10}])
def test_a_row_has_the_error_of_its_own_margin(vcov):
    model = fit(PANEL, "discrete_pooled", formula="grade ~ x", family="ordered_probit", **vcov)
    row = predict(model, PANEL).head(3)
    expected = fit(PANEL, "margins", model=model, quantity="prediction", at={"x": FRAME["x"][0]})
    assert list(row["part"]) == ["grade=0", "grade=1", "grade=2"]
    np.testing.assert_allclose(row["prediction"], expected.coefficients)
    np.testing.assert_allclose(row["std_error"], list(expected.std_error.values()))


def test_new_rows_get_the_levels_bases_and_centres_of_the_fit():
    formula = "y ~ group*x + spline(w, 2) + I((x - mean(x, by=[]))^2) + mean(w, by=[t]):d"
    model = fit(PANEL, "pooled", formula=formula)
    chosen = (FRAME["group"] == "c") & (FRAME["x"] > 0)
    strangers = with_frame(PANEL, FRAME[chosen].assign(id=FRAME["id"] + 1000))
    np.testing.assert_allclose(
        predict(model, strangers)["prediction"], model.rows["fitted"][chosen]
    )


def test_a_new_entity_gets_its_own_means():
    model = fit(PANEL, "mundlak", formula="y ~ x + group")
    found = predict(model, changed(id=FRAME["id"] + 1000))
    np.testing.assert_allclose(found["prediction"], model.rows["fitted"])


def test_a_level_that_the_fit_never_saw_is_missing_with_a_warning():
    model = fit(PANEL, "pooled", formula="y ~ x + group", where='group != "c"')
    with pytest.warns(UserWarning, match=r"never saw the level\(s\) c of group"):
        table = predict(model, PANEL)
    assert (table["prediction"].isna() == (FRAME["group"] == "c")).all()


def test_fixed_effects_reach_the_rows_that_they_determine():
    left_out = "not (id <= 10 and t == 3) and id < 150"
    options = {"formula": "y ~ x", "where": left_out}
    absorb = [{"by": "group", "slopes": ["w"]}]
    model = fit(PANEL, "within", effects="twoway", absorb=absorb, **options)
    dummies = fit(PANEL, "pooled", formula="y ~ x + C(id) + C(t) + group*w", where=left_out)
    with pytest.warns(UserWarning, match="never saw"):
        found, expected = predict(model, PANEL), predict(dummies, PANEL)
    np.testing.assert_allclose(found["prediction"], expected["prediction"], rtol=1e-6)
    assert found["prediction"].isna().sum() == 5
    assert found["std_error"].isna().all()
    assert "estimated effects" in found.attrs["notes"][0]
    at_mean = predict(model, PANEL, effects="zero")["prediction"]
    np.testing.assert_allclose(
        at_mean, model.statistics["intercept"] + model.estimate["x"] * FRAME["x"]
    )


def test_effects_that_nothing_connects_give_no_prediction():
    model = fit(PANEL, "within", formula="y ~ x", effects="twoway", where="(id <= 70) == (t <= 2)")
    with pytest.warns(UserWarning, match="effect"):
        table = predict(model, PANEL)
    assert (table["prediction"].notna() == ((FRAME["id"] <= 70) == (FRAME["t"] <= 2))).all()


def test_a_unit_has_its_own_slopes():
    model = fit(PANEL, "mean_group", formula="y ~ x")
    change = predict(model, changed(x=FRAME["x"] + 1))["prediction"] - model.rows["fitted"]
    np.testing.assert_allclose(change[:5], model.parts["id[1]"].estimate["x"])


def test_an_estimated_random_effect_is_the_best_linear_prediction():
    model = fit(PANEL, "random_effects", formula="y ~ x")
    effect, error = (model.statistics[key] ** 2 for key in ("sigma_entity", "sigma_error"))
    residuals = model.rows["residual"][:5]
    expected = effect * np.linalg.solve(effect + error * np.eye(5), residuals).sum()
    gain = predict(model, PANEL, "estimated")["prediction"] - model.rows["fitted"]
    np.testing.assert_allclose(gain[:5], expected)


def test_an_outcome_of_two_labels_keeps_its_lag():
    worded = changed(yes=np.where(FRAME["yes"], "yes", "no"))
    found, expected = (
        fit(panel, "discrete_dynamic", formula="yes ~ x", partial_effects=True)
        for panel in (worded, PANEL)
    )
    parts = [one.parts["partial_effects"].estimate for one in (found, expected)]
    assert parts[0] == pytest.approx(parts[1])
    np.testing.assert_allclose(
        *(predict(*pair)["prediction"] for pair in ((found, worded), (expected, PANEL)))
    )


def test_a_panel_without_keys_takes_its_effects_by_group():
    rows = FRAME[["y", "x", "group"]]
    model = fit(panelkit.Panel(rows), "within", formula="y ~ x", effects="none", absorb="group")
    found = predict(model, panelkit.Panel(rows[::-1]))
    np.testing.assert_allclose(found["prediction"], model.rows["fitted"][::-1])


def test_a_result_without_a_recipe_says_to_fit_again():
    document = fit(PANEL, "pooled", formula="y ~ x").to_dict()
    old = panelkit.ModelResult.from_dict({k: v for k, v in document.items() if k != "recipe"})
    with pytest.raises(PanelkitError, match="Fit it again"):
        predict(old, PANEL)
    with pytest.raises(PanelkitError, match="Fit it again"):
        fit(PANEL, "margins", model=old)
    assert (
        fit(PANEL, "combine", model=old, expressions={"b": "x"}).estimate["b"] == old.estimate["x"]
    )


def test_a_result_without_its_joint_covariance_says_so_too():
    document = fit(PANEL, "tobit", formula="max(y, 0) ~ x").to_dict()
    later = ("recipe", "ancillary", "parameter_covariance")
    old = panelkit.ModelResult.from_dict({k: v for k, v in document.items() if k not in later})
    with pytest.raises(PanelkitError, match="Fit it again"):
        fit(PANEL, "combine", model=old, expressions={"b": "x / sigma_error"})


def test_effects_need_the_keys_of_the_fit():
    renamed = panelkit.Panel(FRAME.rename(columns={"id": "firm"}), entity="firm", time="t")
    with pytest.raises(PanelkitError, match="other keys"):
        predict(fit(PANEL, "within", formula="y ~ x"), renamed)


def test_bad_arguments_are_refused():
    model = fit(PANEL, "pooled", formula="y ~ x")
    for arguments, words in (
        ((model, FRAME), "Panel"),
        ((model, PANEL, "mean"), "Unknown choice"),
        ((model, with_frame(PANEL, FRAME.drop(columns="x"))), "Unknown column 'x'"),
    ):
        with pytest.raises(PanelkitError, match=words):
            predict(*arguments)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("within", {"formula": f"y ~ {TERMS}"}),
        ("random_effects", {"formula": "y ~ x"}),
        ("discrete_random_effects", {"formula": "yes ~ x"}),
        ("discrete_pooled", {"formula": "grade ~ x", "family": "ordered_logit"}),
        ("discrete_pooled", {"formula": "grade ~ x", "family": "multinomial_logit"}),
        ("negative_binomial", {"formula": "events ~ x", "variance": "nb1"}),
        ("random_effects_poisson", {"formula": "events ~ x", "exposure": "w"}),
        ("excess_zeros", {"formula": "events ~ x", "family": "negative_binomial"}),
        ("excess_zeros", {"formula": "events ~ x", "form": "inflated"}),
        ("random_effects_tobit", {"formula": "min(max(y, 0), 3) ~ x", "right": 3}),
        ("tobit", {"formula": "y ~ x", "where": "y > 0", "sample": "truncated"}),
    ],
)
def test_draws_average_to_the_mean(method, options):
    model = fit(PANEL, method, **options)
    draws, generator = outcome_draws(PANEL, model), np.random.default_rng(1)
    means = np.array([draws.draw(generator).mean() for _ in range(100)])
    expected = fit(PANEL, "margins", model=model, quantity="prediction").coefficients
    mean = expected @ np.arange(len(expected)) if len(expected) > 1 else expected[0]
    assert means.mean() == pytest.approx(mean, abs=4 * means.std() / 10)

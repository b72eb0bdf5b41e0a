import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from panelkit import Panel, PanelkitError, fit, predict, run_test
from tests.postestimation.panels import PANEL, TERMS, changed, mixed_panel
from tests.support import with_frame

FRAME = PANEL.frame
LOGIT = fit(PANEL, "discrete_pooled", formula=f"yes ~ {TERMS}")


def margins(model, panel=PANEL, **options):
    return fit(panel, "margins", model=model, **options)


def mean_prediction(model, **columns):
    return predict(model, changed(**columns))["prediction"].mean()


def test_a_variable_moves_with_its_powers_logs_and_interactions():
    expected = {
        name: (
            mean_prediction(LOGIT, **{name: FRAME[name] + 1e-5})
            - mean_prediction(LOGIT, **{name: FRAME[name] - 1e-5})
        )
        / 2e-5
        for name in ("x", "w")
    }
    expected["d"] = mean_prediction(LOGIT, d=1) - mean_prediction(LOGIT, d=0)
    for level in "bc":
        expected[f"group[{level}]"] = mean_prediction(LOGIT, group=level) - mean_prediction(
            LOGIT, group="a"
        )
    assert margins(LOGIT).estimate == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "terms",
    [
        "sqrt(w) + exp(w / 3) + asinh(w):x",
        "spline(w, [1.5, 2.5]) + abs(w - 2)",
        "log10(w) + log1p(w^2) + I(1 / w) + I(2^w)",
        "min(w, 2) + max(w, x) + ifelse(d == 1, log(w), -w)",
    ],
)
def test_every_function_has_its_derivative(terms):
    model = fit(PANEL, "pooled", formula=f"y ~ {terms}")
    up, down = (mean_prediction(model, w=FRAME["w"] + step) for step in (1e-7, -1e-7))
    assert margins(model, variables="w").estimate["w"] == pytest.approx(
        (up - down) / 2e-7, rel=1e-5
    )


def test_lags_and_group_means_are_other_variables():
    formula = "y ~ diff(x) + lag(x, 1) + lag(log(w), 1) + w + I(w - mean(w, by=[t]))"
    model = fit(PANEL, "pooled", formula=formula.replace(" + w + ", " + "))
    b, rows = model.estimate, FRAME["t"] < 5
    found = margins(model).estimate
    assert found["x"] == pytest.approx(b["diff(x)"])
    assert found["lag(x, 1)"] == pytest.approx(b["lag(x, 1)"] - b["diff(x)"])
    assert found["lag(w, 1)"] == pytest.approx((b["lag(log(w), 1)"] / FRAME["w"][rows]).mean())
    assert found["w"] == pytest.approx(b["I(w - mean(w, by=[t]))"])


def test_an_expression_stands_for_a_variable_that_enters_only_through_it():
    model = fit(PANEL, "pooled", formula="y ~ log(w)*d + I(x > 0)")
    found = margins(model, variables=["log(w)", "x"]).estimate
    b = model.estimate
    assert found["log(w)"] == pytest.approx(b["log(w)"] + b["log(w):d"] * FRAME["d"].mean())
    assert found["I(x > 0)"] == pytest.approx(b["I(x > 0)"])
    with pytest.raises(PanelkitError, match="cannot change alone"):
        margins(LOGIT, variables="I(x^2)")


def test_a_number_that_enters_by_comparisons_is_a_category():
    dummies = fit(PANEL, "discrete_pooled", formula="yes ~ x + I(number == 1) + I(number == 2)")
    coded = fit(PANEL, "discrete_pooled", formula="yes ~ x + C(number)")
    assert margins(dummies).estimate == pytest.approx(margins(coded).estimate)


def test_letter_case_does_not_split_a_variable():
    mixed, plain = (fit(PANEL, "pooled", formula=f"y ~ {x} + I(x^2)") for x in "Xx")
    assert margins(mixed, variables="x").estimate == {"X": margins(plain).estimate["x"]}


def test_a_named_base_is_the_base_of_the_changes():
    model = fit(PANEL, "pooled", formula='y ~ C(group, "c")')
    assert margins(model).estimate == pytest.approx(
        {term: model.estimate[term] for term in ("group[a]", "group[b]")}
    )


def test_period_dummies_on_dates_are_a_category():
    frame = FRAME.assign(t=pd.to_datetime("2000-01-01") + pd.to_timedelta(FRAME["t"] * 7, "D"))
    dated = Panel(frame, entity="id", time="t")
    for options in ({"formula": "yes ~ x", "time_dummies": True}, {"formula": "yes ~ x + C(t)"}):
        found, plain = (
            margins(fit(panel, "discrete_pooled", **options), panel) for panel in (dated, PANEL)
        )
        np.testing.assert_allclose(found.coefficients, plain.coefficients)


def test_at_and_by_make_parts_that_can_be_compared():
    result = margins(LOGIT, variables="x", at={"w": [1.5, 2, 2.5]}, by="d")
    assert list(result.parts)[:2] == ["w=1.5,d=0", "w=1.5,d=1"]
    rows = with_frame(PANEL, FRAME[FRAME["d"] == 1].assign(w=2.0))
    up, down = (
        predict(LOGIT, changed(rows, x=rows.frame["x"] + step))["prediction"].mean()
        for step in (1e-5, -1e-5)
    )
    assert result.parts["w=2,d=1"].estimate["x"] == pytest.approx((up - down) / 2e-5, rel=1e-6)
    (figure,) = result.figures
    assert [one.label for one in figure.series] == ["d=0", "d=1"]
    assert figure.series[1].x == (1.5, 2, 2.5)
    assert figure.series[1].lower[1] == result.parts["w=2,d=1"].intervals()["x"][0]


def test_a_contrast_of_predictions_is_the_change():
    levels = margins(LOGIT, quantity="prediction", at={"d": [0, 1]})
    gap = {"d": "d=1.prediction - d=0.prediction"}
    found, change = (
        fit(PANEL, "combine", model=levels, expressions=gap),
        margins(LOGIT, variables="d"),
    )
    assert found.estimate == pytest.approx(change.estimate)
    assert found.std_error == pytest.approx(change.std_error)
    test = run_test(PANEL, "wald", model=levels, restrictions="d=1.prediction = d=0.prediction")
    assert test.p_value == pytest.approx(change.p_value["d"])


def test_frequency_weights_equal_repeated_rows():
    options = {"formula": f"yes ~ {TERMS}", "vcov": "classical"}
    weighted = fit(PANEL, "discrete_pooled", weights="copies", weight_type="frequency", **options)
    frame = FRAME.loc[FRAME.index.repeat(FRAME["copies"])]
    long = with_frame(PANEL, frame.assign(id=np.arange(len(frame))))
    found, expected = (
        margins(weighted, by="d"),
        margins(fit(long, "discrete_pooled", **options), long, by="d"),
    )
    assert found.estimate == pytest.approx(expected.estimate, rel=1e-6)
    assert found.std_error == pytest.approx(expected.std_error, rel=1e-5)


@pytest.mark.parametrize("family", ["ordered_logit", "ordered_probit", "multinomial_logit"])
def test_the_levels_of_a_choice_share_the_probability(family):
    model = fit(PANEL, "discrete_pooled", formula="grade ~ x + d", family=family)
    slopes, shares = margins(model), margins(model, quantity="prediction")
    assert list(slopes.parts) == ["grade=0", "grade=1", "grade=2"]
    assert sum(part.coefficients for part in slopes.parts.values()) == pytest.approx(0, abs=1e-9)
    observed = FRAME["grade"].value_counts(normalize=True).sort_index()
    np.testing.assert_allclose(shares.coefficients, observed, atol=0.01)
    assert shares.covariance_matrix.sum() == pytest.approx(0, abs=1e-12)


def test_a_random_effect_is_integrated_estimated_or_zero():
    model = fit(PANEL, "discrete_random_effects", formula="yes ~ x")
    (constant, slope), sigma = model.coefficients, model.statistics["sigma_entity"]
    found = {
        choice: margins(model, quantity="prediction", at={"x": 1}, effects=choice)
        for choice in ("integrated", "zero", "estimated")
    }
    exact = integrate.quad(
        lambda z: special.expit(constant + slope + sigma * z) * stats.norm.pdf(z), -9, 9
    )[0]
    own = special.expit(constant + slope + model.rows["entity_effect"]).mean()
    assert [one.coefficients[0] for one in found.values()] == pytest.approx(
        [exact, special.expit(constant + slope), own]
    )
    assert found["estimated"].covariance is None
    assert "estimated effects" in " ".join(found["estimated"].notes)


def test_an_exposure_is_in_the_mean_and_can_be_set():
    model = fit(PANEL, "poisson", formula="events ~ x", exposure="w")
    assert margins(model).terms == ["x"]
    assert margins(model).estimate["x"] == pytest.approx(
        model.estimate["x"] * FRAME["events"].mean()
    )
    once, twice = margins(model, quantity="prediction", at={"w": [1, 2]}).coefficients
    assert twice == pytest.approx(2 * once)


def test_a_bootstrap_gives_the_spread_over_its_samples():
    model = fit(PANEL, "discrete_pooled", formula="yes ~ x", vcov="bootstrap", replications=20)
    x = np.column_stack([np.ones(len(FRAME)), FRAME["x"]])
    drawn = [(stats.logistic.pdf(x @ draw) * draw[1]).mean() for draw in model.draws]
    result = margins(model)
    assert result.std_error["x"] == pytest.approx(np.std(drawn, ddof=1), rel=1e-6)
    squared = fit(PANEL, "combine", model=result, expressions={"square": "x^2"})
    assert squared.std_error["square"] == pytest.approx(np.std(np.square(drawn), ddof=1), rel=1e-6)


def test_what_the_effects_absorb_has_no_margin():
    model = fit(PANEL, "within", formula="y ~ x*fixed + x:t", effects="twoway")
    result = margins(model)
    assert result.terms == ["x"]
    assert {text.split()[0] for text in result.warnings} == {"fixed", "t"}
    with pytest.raises(PanelkitError, match="no estimate for fixed"):
        margins(model, variables="fixed")
    with pytest.raises(PanelkitError, match="cannot set fixed"):
        margins(model, quantity="prediction", at={"fixed": 1})
    slopes = margins(model, variables="x", at={"fixed": [0, 1]}).coefficients
    assert np.diff(slopes)[0] == pytest.approx(model.estimate["x:fixed"])


def test_what_a_slope_misses_draws_a_warning():
    panel = changed(square=FRAME["w"] ** 2 / 100, product=FRAME["x"] * FRAME["d"])
    model = fit(panel, "pooled", formula="y ~ w + square + x + d + product + I(x > 1)")
    text = " ".join(margins(model, panel).warnings)
    assert "square is a function of w" in text
    assert "product is a function of x" in text
    assert "jumps of I(x > 1)" in text
    assert not margins(LOGIT).warnings
    linear = fit(PANEL, "pooled", formula="y ~ x")
    assert "changes sign" in margins(linear, quantity="elasticity").warnings[0]


def test_restricted_estimates_have_margins():
    model = fit(PANEL, "discrete_pooled", formula="yes ~ x + d", vcov="classical")
    tied = fit(PANEL, "restricted", model=model, restrictions="d = 0")
    assert margins(tied).estimate["d"] == pytest.approx(0, abs=1e-12)
    short = fit(PANEL, "discrete_pooled", formula="yes ~ x", vcov="classical")
    assert margins(tied).estimate["x"] == pytest.approx(margins(short).estimate["x"], rel=0.05)


def test_partial_effects_are_margins_and_keep_the_terms_that_move_alone():
    model = fit(PANEL, "discrete_pooled", formula=f"yes ~ {TERMS}", partial_effects=True)
    part, expected = model.parts["partial_effects"], margins(LOGIT, variables=["log(w)"])
    assert part.estimate == pytest.approx(margins(LOGIT).estimate | expected.estimate)
    assert part.std_error == pytest.approx(margins(LOGIT).std_error | expected.std_error)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"variables": "xx"}, "no variable 'xx'"),
        ({"variables": "d", "quantity": "elasticity"}, "not continuous"),
        ({"variables": "x", "quantity": "prediction"}, "applies only"),
        ({"at": {"group": "z"}}, "never 'z'"),
        ({"at": {"x": "high"}}, "holds numbers"),
        ({"at": {"w": -1}}, "undefined"),
        ({"at": {"y": 1}}, "no variable 'y'"),
        ({"at": {"x": []}}, "at least 1"),
        ({"by": "nothing"}, "Unknown column"),
        ({"effects": "estimated"}, "no estimates of effects"),
        ({"weights": "w"}, "follows those of its model"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(PanelkitError, match=words):
        margins(LOGIT, **options)


def test_a_system_sets_a_variable_in_the_equations_that_have_it():
    model = fit(PANEL, "sur", equations={"one": "y ~ x*d", "two": "w ~ x"})
    found = margins(model, variables="x", at={"d": 1}).estimate
    b = model.estimate
    assert found == pytest.approx({"d=1,one.x": b["one.x"] + b["one.x:d"], "d=1,two.x": b["two.x"]})
    with pytest.raises(PanelkitError, match="no variable 'copies'"):
        margins(model, at={"copies": 1})


def test_models_without_a_mean_and_other_data_are_refused():
    with pytest.raises(PanelkitError, match="conditions the entity effects away"):
        margins(fit(PANEL, "conditional_ml", formula="yes ~ x"))
    counts = fit(PANEL, "poisson", formula="events ~ x", effects="entity")
    with pytest.raises(PanelkitError, match="no distribution"):
        margins(counts, effects="integrated")
    for model in (LOGIT, counts):
        with pytest.raises(PanelkitError, match="other data"):
            margins(model, changed(x=2 * FRAME["x"]))


@pytest.mark.slow
def test_errors_from_which_the_effects_cancel_cover_the_truth():
    """The mean slope of x in a within model, and the elasticity to w in a Poisson one."""
    covered = []
    for seed in range(400):
        panel = mixed_panel(seed, entities=100)
        x, d = panel.frame["x"], panel.frame["d"]
        linear = fit(panel, "within", formula=f"y ~ {TERMS}", vcov="cluster")
        counts = fit(panel, "poisson", formula=f"events ~ {TERMS}", effects="entity")
        slope = margins(linear, panel, variables="x").intervals()["x"]
        elasticity = margins(counts, panel, variables="w", quantity="elasticity").intervals()["w"]
        truth = (0.5 - 0.4 * x + 0.3 * d).mean()
        covered.append([slope[0] < truth < slope[1], elasticity[0] < 1.3 < elasticity[1]])
    assert np.mean(covered, axis=0) == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize("values", ["0(1)8", "-1 (.5) 1", "seq(0, 8)", [0, "2(2)8"]])
def test_a_range_in_another_program_s_words_is_refused_with_the_options(values):
    with pytest.raises(PanelkitError, match=r"at\.x: .* List the values"):
        margins(LOGIT, at={"x": values})

import numpy as np
import pytest

from panelkit import PanelkitError, fit, run_test
from panelkit.inference.estimates import with_covariance
from panelkit.methods.registry import get_method, method_families
from tests.methods.examples import example
from tests.methods.linear.panels import FORMULA, changed, simulated, warns
from tests.support import panel_of

PANEL = changed(simulated(), **{"x-rate": lambda frame: frame["weight"] ** 2})
AWKWARD = "y ~ x + w + lag(x, 1) + x:w + I(x^2) + `x-rate` + C(region) + I(2 * w)"


def wald(model, **options):
    return run_test(PANEL, "wald", model=model, **options)


@pytest.mark.parametrize(
    ("text", "weights", "constant"),
    [
        ("x = 1", {"x": 1}, 1),
        ("x:w - x == w", {"x:w": 1, "x": -1, "w": -1}, 0),
        ("lag(x,1) / 4 = -2 * (x - 1e-1)", {"lag(x, 1)": 0.25, "x": 2}, 0.2),
        ("I(x ^ 2) * 3 + region[2] = .5", {"I(x^2)": 3, "region[2]": 1}, 0.5),
        ("`x-rate`-x = Intercept", {"x-rate": 1, "x": -1, "Intercept": -1}, 0),
    ],
)
def test_a_restriction_is_read_in_the_term_names(text, weights, constant):
    model = fit(PANEL, "pooled", formula=AWKWARD)
    weights = {name.replace(" ", ""): value for name, value in weights.items()}
    row = np.array([weights.get(term.replace(" ", ""), 0) for term in model.terms])
    gap, error = row @ model.coefficients - constant, np.sqrt(row @ model.covariance_matrix @ row)
    result = wald(model, restrictions=[text])
    assert result.statistics == pytest.approx({"estimate": gap, "std_error": error})
    assert result.statistic == pytest.approx((gap / error) ** 2)


def test_terms_give_the_f_test_of_nested_models():
    large, small = (fit(PANEL, "pooled", formula=one) for one in ("y ~ x + C(id)", "y ~ x"))
    result, expected = wald(large, terms=["C(id)"]), run_test(PANEL, "effects_f", model=small)
    assert result.statistic == pytest.approx(expected.statistic)
    assert result.df == expected.df


def test_redundant_and_chained_restrictions_count_once():
    model = fit(PANEL, "within", formula=FORMULA)
    expected = wald(model, restrictions=["x = 1", "w = 1"])
    for restrictions in ("x = w = 1", ["x = 1", "x + w = 2", "w = x", "x = x"]):
        result = wald(model, restrictions=restrictions)
        assert (result.statistic, result.df) == (pytest.approx(expected.statistic), expected.df)


def test_units_do_not_make_restrictions_singular():
    model = fit(changed(PANEL, w=PANEL.frame["w"] * 1e9), "within", formula=FORMULA)
    result = wald(model, restrictions=["x = 0", "x + w = 0"])
    assert result.statistic == pytest.approx(wald(model, terms=["x", "w"]).statistic)


def test_the_distribution_follows_the_model():
    random = fit(PANEL, "random_effects", formula=FORMULA, vcov="cluster")
    assert wald(random, terms="w").p_value == pytest.approx(random.p_value["w"])
    assert wald(random, terms="w", distribution="f").df == (1, 11)
    logit = fit(PANEL, "conditional_ml", formula="I(y > 1) ~ w")
    assert wald(logit, terms="w").p_value == pytest.approx(logit.p_value["w"])
    with pytest.raises(PanelkitError, match="distribution: chi2"):
        wald(fit(PANEL, "feasible_gls", formula=FORMULA), terms="w", distribution="f")


def test_a_wild_bootstrap_model_draws_a_warning():
    model = fit(PANEL, "within", formula=FORMULA, vcov="wild_bootstrap", replications=99)
    assert warns(wald(model, terms="x"), "not the wild bootstrap")


@pytest.mark.parametrize(
    ("restrictions", "words"),
    [
        (["x = 1", "2 * x = 3"], "contradictory"),
        (["1 = 2"], "contradictory"),
        (["x = x"], "whatever"),
        (["log(-exp(x)) = 1"], "undefined"),
        (["tan(x) = 1"], "unknown term"),
        (["xx = 0"], "unknown term 'xx'"),
        (["I(2 * w) = 0"], "dropped"),
        (["x + w"], "not an equation"),
        (["x w = 1"], "not an equation"),
        (["x = "], "lacks a term"),
        (["(x = 1"], "closing bracket"),
        (["x > 0"], "no place"),
        (["x / 0 = 1"], "divides by zero"),
        (["(" * 5000 + "x"], "too deeply"),
        ([], "either"),
    ],
)
def test_bad_restrictions_are_refused(restrictions, words):
    with pytest.raises(PanelkitError, match=words):
        wald(fit(PANEL, "pooled", formula=AWKWARD), restrictions=restrictions)


def test_more_restrictions_than_clusters_are_refused():
    model = fit(PANEL, "pooled", formula=FORMULA, vcov="cluster", where="id <= 2")
    with pytest.raises(PanelkitError, match="singular"):
        wald(model, terms=["x", "w"])


def test_a_term_without_a_standard_error_is_refused_alone_and_named_with_others():
    model = fit(PANEL, "pooled", formula="y ~ x + w")
    model = with_covariance(model, model.covariance_matrix * np.outer([1, 0, 1], [1, 0, 1]))
    with pytest.raises(PanelkitError, match="no standard error for x"):
        wald(model, terms=["x"])
    assert warns(wald(model, restrictions=["x = w"]), "no standard error for x")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in method_families() if get_method(name).kind == "model"]
)
def test_every_model_gives_its_own_p_value_or_a_refusal(name):
    panel, model = example(name).panel, example(name).result
    for term in model.terms:
        options = {"model": model, "restrictions": [f"{term} = 0"]}
        if model.std_error[term] > 0:
            assert run_test(panel, "wald", **options).p_value == pytest.approx(model.p_value[term])
        else:
            with pytest.raises(PanelkitError, match=r"no (standard error|covariance)"):
                run_test(panel, "wald", **options)


def test_stata_drops_the_restrictions_that_the_clusters_cannot_bear():
    model = fit(PANEL, "pooled", formula=FORMULA, vcov="cluster", where="id <= 2")
    result = wald(model, terms=["x", "w"], conventions="stata")
    kept = max(("x", "w"), key=model.std_error.get)
    assert result.statistic == pytest.approx(wald(model, terms=[kept]).statistic)
    assert warns(result, "only 1 of 2")


def test_many_restrictions_on_few_clusters_get_hotellings_p_value():
    rng, found = np.random.default_rng(1), []
    terms = [f"x{number}" for number in range(6)]
    for _ in range(300):
        columns = {name: rng.normal(size=(15, 10)) for name in ("y", *terms)}
        panel = panel_of(**columns)
        model = fit(panel, "pooled", formula=f"y ~ {' + '.join(terms)}", vcov="cluster")
        result = run_test(panel, "wald", model=model, terms=terms)
        found.append([result.p_value, result.statistics["adjusted_p_value"]])
    usual, adjusted = np.mean(np.array(found) < 0.05, axis=0)
    assert usual > 0.15
    assert 0.02 < adjusted < 0.09

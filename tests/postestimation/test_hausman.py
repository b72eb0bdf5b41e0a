import numpy as np
import pytest

from panelkit import PanelkitError, fit, run_test
from tests.methods.linear.panels import FORMULA, simulated, warns
from tests.support import open_panel


def pair(panel, **options):
    options = {"formula": FORMULA, **options}
    return [fit(panel, method, **options) for method in ("within", "random_effects")]


def test_both_variants_have_the_right_size_and_detect_correlated_effects():
    def rejections(seed, tied):
        panel = simulated(seed, n=100, periods=4, missing=0.1, tied=tied)
        models = pair(panel)
        variants = ({"common_variance": True}, {"variant": "regression"})
        return [run_test(panel, "hausman", models=models, **one).p_value < 0.05 for one in variants]

    sizes = np.mean([rejections(seed, 0) for seed in range(200)], axis=0)
    assert ((sizes >= 0.015) & (sizes <= 0.1)).all()
    assert all(rejections(0, 1))


@pytest.mark.parametrize("variance", ["swamy_arora", "ml"])
def test_a_common_variance_makes_the_difference_definite(variance):
    panel, formula = open_panel("cigar", "state", "year"), "sales ~ price + ndi + pimin"
    random = fit(panel, "random_effects", formula=formula, variance=variance)
    models = [fit(panel, "within", formula=formula), random]
    result = run_test(panel, "hausman", models=models, common_variance=True)
    assert result.statistic > 0
    assert not result.warnings


@pytest.mark.parametrize("effects", ["entity", "time"])
def test_classical_regression_is_within_against_between(effects):
    panel = simulated(periods=10, time=2, effect=2)
    within, random = pair(panel, effects=effects)
    between = fit(panel, "between", formula=FORMULA, effects=effects)
    for terms in ([], ["w"]):
        options = {"variant": "regression", "vcov": "classical", "terms": terms}
        result = run_test(panel, "hausman", models=[within, random], **options)
        expected = run_test(panel, "hausman", models=[within, between], terms=terms)
        assert result.statistic == pytest.approx(expected.statistic)
        assert result.df == expected.df == 2 - len(terms)


@pytest.mark.parametrize("variant", ["classical", "regression"])
@pytest.mark.parametrize("missing", [0, 0.2])
def test_period_dummies_and_time_invariant_terms_are_not_compared(variant, missing):
    panel = simulated(n=40, missing=missing)
    models = pair(panel, formula="y ~ x + z + w", time_dummies=True)
    result = run_test(panel, "hausman", models=models, variant=variant)
    assert (result.df, result.details["compared"]) == (2, "x, w")


def test_models_of_another_family_can_be_compared():
    panel, options = simulated(n=200), {"formula": "I(y > 1) ~ x + w", "vcov": "classical"}
    conditional = fit(panel, "conditional_ml", **options)
    random = fit(panel, "discrete_random_effects", family="logit", **options)
    gap = conditional.coefficients - random.coefficients[1:3]
    difference = conditional.covariance_matrix - random.covariance_matrix[1:3, 1:3]
    result = run_test(panel, "hausman", models=[conditional, random])
    assert result.statistic == pytest.approx(gap @ np.linalg.solve(difference, gap))


def test_a_common_variance_counts_the_surplus_instruments_of_hausman_taylor():
    panel, formula = simulated(n=100), "y ~ x + w + weight + z"
    instrumented = fit(panel, "hausman_taylor", formula=formula, endogenous=["z"])
    models = [fit(panel, "within", formula=formula), instrumented]
    assert run_test(panel, "hausman", models=models, common_variance=True).df == 3 - 1


@pytest.mark.parametrize("formulas", [(FORMULA, "y ~ x"), ("y ~ x", "y ~ x + w + z")])
def test_the_regression_names_terms_that_one_model_lacks(formulas):
    panel = simulated()
    models = [pair(panel, formula=formula)[index] for index, formula in enumerate(formulas)]
    assert warns(run_test(panel, "hausman", models=models, variant="regression"), "models has w.")


def test_a_negative_statistic_has_a_verdict():
    panel = open_panel("cigar", "state", "year")
    result = run_test(panel, "hausman", models=pair(panel, formula="sales ~ price + ndi + pimin"))
    assert "negative" in result.verdict
    assert warns(result, "variant: regression")


@pytest.mark.parametrize(
    ("first", "second", "options", "words"),
    [
        ({"where": "id > 1"}, {}, {}, "same rows"),
        ({"where": "id > 1"}, {"where": "id < 12"}, {}, "same rows"),
        ({"method": "first_difference"}, {}, {}, "same rows"),
        ({"formula": "weight ~ x"}, {}, {}, "different outcomes"),
        ({"vcov": "cluster"}, {}, {}, "variant: regression"),
        ({"formula": "y ~ weight"}, {}, {}, "no term to compare"),
        ({}, {"method": "within"}, {}, "same covariance"),
        ({"method": "random_effects"}, {"method": "within"}, {}, "Swap"),
        ({"method": "between"}, {"method": "mundlak"}, {}, "`within` in its place"),
        ({}, {"method": "between", "effects": "time"}, {}, "same `effects`"),
        ({}, {"method": "between"}, {"common_variance": True}, "own error variance"),
        ({"effects": "twoway"}, {}, {"variant": "regression"}, "one-way"),
        ({}, {}, {"variant": "regression", "vcov": "bootstrap"}, "Choose the covariance"),
        ({}, {}, {"vcov": "cluster"}, "applies only"),
        ({}, {}, {"terms": ["Intercept"]}, "no term 'Intercept'"),
    ],
)
def test_refusals(first, second, options, words):
    panel = simulated()
    models = [
        fit(panel, **{"method": method, "formula": FORMULA, **own})
        for method, own in (("within", first), ("random_effects", second))
    ]
    with pytest.raises(PanelkitError, match=words):
        run_test(panel, "hausman", models=models, **options)


def test_estimates_that_agree_by_construction_give_zero_with_a_warning():
    panel = simulated(missing=0.2)
    models = [fit(panel, method, formula=FORMULA) for method in ("within", "mundlak")]
    result = run_test(panel, "hausman", models=models)
    assert result.statistic == 0
    assert warns(result, "by construction")

"""What every registered model owes after its fit, checked on its example and on variants of it."""

import copy
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import panelkit
from panelkit import PanelkitError, fit, predict
from panelkit.methods.predicting import predictors
from panelkit.methods.registry import get_method, method_families
from panelkit.responses.catalogue import RESPONSES
from panelkit.storage import write_result
from tests.methods.examples import Example, example
from tests.support import with_frame

MODELS = [name for name in method_families() if get_method(name).kind == "model"]
WITH_A_MEAN = [name for name in MODELS if get_method(name).response in RESPONSES]
# Options that change how the mean is made; None removes a key of the example.
VARIANTS = [
    ("within", {"effects": "twoway"}),
    ("within", {"time_dummies": True, "weights": "capital"}),
    ("within", {"absorb": [{"by": "firm", "slopes": ["year"]}]}),
    ("within", {"effects": "none", "absorb": ["year"]}),
    ("discrete_pooled", {"absorb": ["year"]}),
    ("tobit", {"absorb": ["year"]}),
    ("negative_binomial", {"absorb": ["year"]}),
    ("first_difference", {"time_dummies": True}),
    ("random_effects", {"effects": "twoway"}),
    ("feasible_gls", {"effects": "entity"}),
    ("ar1_errors", {"estimator": "within"}),
    ("fixed_effects_filtered", {"effects": "twoway"}),
    *(("panel_iv", {"estimator": one, "effects": None}) for one in ("pooled", "between", "g2sls")),
    ("panel_iv", {"estimator": "first_difference", "effects": None}),
    ("sur", {"estimator": "within"}),
    ("difference_gmm", {"transformation": "orthogonal"}),
    ("discrete_pooled", {"family": "probit", "time_dummies": True}),
    ("discrete_random_effects", {"correlated": "chamberlain"}),
    ("discrete_dynamic", {"initial": "heckman"}),
    ("discrete_fixed_effects", {"bias_correction": "analytical"}),
    ("heckman_selection", {"estimator": "ml"}),
    ("tobit", {"effects": "entity"}),
    ("tobit", {"right": 100}),
    ("random_effects_tobit", {"means": ["lemploy"]}),
    ("poisson", {"effects": "none"}),
    ("excess_zeros", {"form": "inflated"}),
    ("excess_zeros", {"form": "hurdle", "family": "negative_binomial"}),
    ("random_effects_poisson", {"distribution": "normal"}),
    ("parametric_hazard", {"frailty": "lognormal"}),
    ("mean_group", {"trend": True}),
    ("mean_group", {"demean": True}),
    ("cce", {"estimator": "pooled"}),
    ("unit_regressions", {"by": "time"}),
    ("twoway_coefficients", {"coefficients": "fixed"}),
    ("quantile_regression", {"effects": "none"}),
]
# Their fitted values are neither levels nor first differences.
OTHERWISE_FITTED = ("transformed_likelihood", "long_difference")
CASES = [(name, None) for name in WITH_A_MEAN] + [
    pytest.param(name, place, marks=pytest.mark.slow) for place, (name, _) in enumerate(VARIANTS)
]
every_case = pytest.mark.parametrize(("name", "variant"), CASES)
pytestmark = pytest.mark.filterwarnings("ignore:.*no prediction for")


@cache
def fitted(name, variant):
    case = example(name)
    if variant is None:
        return case.panel, case.result
    changed = Example(name)
    changed.values = copy.deepcopy(case.values)
    key = case.entry.job.name
    entry = changed.values["models"][key] | VARIANTS[variant][1]
    changed.values["models"] = {key: {k: v for k, v in entry.items() if v is not None}}
    changed.values.pop("tests", None)
    return case.panel, changed.run(case.panel)


def on_own_rows(table, model, panel):
    keys = [key for key in (panel.entity, panel.time) if key in table]
    first = table[table["part"] == table["part"].iloc[0]] if "part" in table else table
    return model.rows[keys].merge(first, how="left") if keys else first


@pytest.mark.parametrize("name", MODELS)
def test_a_model_names_its_response_or_says_why_it_has_none(name):
    method = get_method(name)
    assert bool(method.response) != bool(method.no_response)
    assert method.response in (*RESPONSES, "inherited", "")
    if not method.response:
        with pytest.raises(PanelkitError, match=method.no_response[:30]):
            predict(panelkit.ModelResult(method=name), example("pooled").panel)


def test_at_least_fifty_models_have_a_mean():
    assert len(WITH_A_MEAN) >= 50


@every_case
def test_prediction_on_the_sample_gives_the_fitted_values(name, variant):
    panel, model = fitted(name, variant)
    response = predictors(panel, model)[0].response
    found = on_own_rows(predict(model, panel, response.fitted_with), model, panel)["prediction"]
    expected = model.rows.get(f"fitted{response.suffix}")
    known = np.ones(len(found), bool) if expected is None else expected.notna()
    assert found[known].notna().all()
    if expected is None:
        return
    if response.source == "levels":
        if model.options.get("transformation") == "orthogonal" or name in OTHERWISE_FITTED:
            return
        # The fitted values are those of the differences.
        found = found.groupby(model.rows[panel.entity]).diff()
        known = model.rows.groupby(panel.entity)[panel.time].diff() == 1
    elif response.fitted_with is None:
        found = found.groupby(model.rows[panel.entity]).transform("mean")
    np.testing.assert_allclose(found[known], expected[known], rtol=1e-6, atol=1e-8)


@every_case
def test_a_subset_gives_the_subset_and_so_does_a_result_from_disk(name, variant, tmp_path):
    panel, model = fitted(name, variant)
    whole = predict(model, panel)
    write_result(tmp_path / "model.json", model)
    stored = panelkit.read_result(tmp_path / "model.json")
    frame = panel.frame
    chosen = frame[panel.entity].unique()[1::3]
    # Later rows go too, so that an entity's means cannot be had from the subset.
    early = frame[panel.time] <= frame[panel.time].quantile(0.8, interpolation="lower")
    kept = frame[frame[panel.entity].isin(chosen) & early]
    part = predict(stored, with_frame(panel, kept))
    expected = part[[panel.entity, panel.time]].drop_duplicates().merge(whole)
    used = expected.set_index([panel.entity, panel.time]).index.isin(
        model.rows.set_index([panel.entity, panel.time]).index
    )
    assert part["prediction"][used].notna().any()
    pd.testing.assert_frame_equal(part[used], expected[used], rtol=1e-7, check_dtype=False)


@every_case
def test_margins_are_those_of_the_predictions(name, variant):
    panel, model = fitted(name, variant)
    slopes = fit(panel, "margins", model=model)
    assert np.isfinite(slopes.coefficients).all()
    predictor = predictors(panel, model)[0]
    assert (slopes.covariance is not None) == (
        model.covariance is not None
        and (not predictor.uses_effects or predictor.family.form == "linear")
    )
    own = next(iter(slopes.parts.values()), slopes)
    frame = panel.frame
    column = next((one for one in own.terms if one in frame and frame[one].nunique() > 2), None)
    if column is not None:
        value, step = frame[column].median(), 1e-4 * frame[column].std()
        below, above = (
            fit(panel, "margins", model=model, quantity="prediction", at={column: one})
            for one in (value - step, value + step)
        )
        here = fit(panel, "margins", model=model, variables=[column], at={column: value})
        change = (above.coefficients[0] - below.coefficients[0]) / (2 * step)
        assert here.coefficients[0] == pytest.approx(change, rel=1e-5, abs=1e-9)


@pytest.mark.slow
@every_case
def test_errors_of_margins_follow_from_the_joint_covariance(name, variant):
    panel, model = fitted(name, variant)
    slopes, form = fit(panel, "margins", model=model), predictors(panel, model)[0].family.form
    if slopes.covariance is None or model.draws is not None or form == "linear":
        pytest.skip("the errors are withheld, bootstrapped or those of the coefficients")
    assert slopes.std_error == pytest.approx(by_hand(panel, model), rel=1e-4)


def by_hand(panel, model):
    """Errors from margins that are computed afresh as each parameter moves."""
    bare = model.rows.drop(columns=["fitted", "prediction"], errors="ignore")
    covariance, columns = np.nan_to_num(model.parameter_covariance_matrix), []
    for (name, value), variance in zip(model.parameters.items(), np.diag(covariance), strict=True):
        step, sides = 1e-4 * np.sqrt(variance) or 1e-6, []
        for moved in (value + step, value - step):
            key = "estimate" if name in model.estimate else "ancillary"
            changed = replace(model, **{key: {**getattr(model, key), name: moved}})
            sides.append(fit(panel, "margins", model=replace(changed, _load_rows=lambda: bare)))
        columns.append((sides[0].coefficients - sides[1].coefficients) / (2 * step))
    jacobian = np.column_stack(columns)
    return dict(
        zip(sides[0].terms, np.sqrt(np.diag(jacobian @ covariance @ jacobian.T)), strict=True)
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_any_estimate_can_be_combined_and_restricted(name):
    panel, model = example(name).panel, example(name).result
    term = next((one for one in model.terms if model.std_error[one] > 0), model.terms[0])
    doubled = fit(panel, "combine", model=model, expressions={"twice": f"2 * {term}"})
    assert doubled.estimate["twice"] == 2 * model.estimate[term]
    assert doubled.std_error["twice"] == pytest.approx(2 * model.std_error[term], nan_ok=True)
    if model.std_error[term] > 0:
        result = fit(panel, "restricted", model=model, restrictions=f"{term} = 0")
        ratio = model.estimate[term] / model.std_error[term]
        assert result.parts["distance"].statistic == pytest.approx(ratio**2)
        assert abs(result.estimate[term]) <= 1e-9 * abs(model.estimate[term])


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in MODELS if "time_dummies" in get_method(name).options.model_fields]
)
def test_a_term_that_varies_only_over_time_has_no_coefficient_beside_period_dummies(name):
    case = example(name)
    written, panel = case.entry.written, case.panel
    if "formula" not in written:
        pytest.skip("the example has no formula")
    frame = panel.frame
    frame["macro"] = np.sin(pd.factorize(frame[panel.time], sort=True)[0] + 1.0)
    options = written | {"formula": written["formula"] + " + macro", "time_dummies": True}
    try:
        result = fit(with_frame(panel, frame), **options)
    except PanelkitError as error:
        pytest.skip(str(error))
    assert "macro" not in result.estimate
    assert any("macro" in warning for warning in result.warnings)
